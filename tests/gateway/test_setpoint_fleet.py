"""A fleet of thermostats that take setpoints, on the market, through HTTP alone."""

import numpy as np

from gridloop.contracts.controls import OwnSetpoints
from gridloop.contracts.market import LocalPrice
from tests.gateway.setpoint_fleet import Fleet, celsius
from tests.gateway.site import HOME, OAK, WARM, ok, refusal

MARKET = {"bidding": "forward", "rebound_guard": True, "ramp_share": 0.1}
READING = {
    "indoor_c": 22.2,
    "heating_s": 0,
    "cooling_s": 200,
    "heating_setpoint_c": 18.33,
    "cooling_setpoint_c": 21.11,
}


def test_at_the_usual_price_homes_keep_their_own_setpoints_and_the_line_is_not_called_full(site):
    site.price_usd_mwh = 17.0
    fleet = Fleet(site, feeder={"limit_kw": 120, "market": MARKET})
    fleet.run(hours=4)
    prices = site.stored(LocalPrice)[-36:]
    assert max(fleet.load_kw) < 120
    assert not any(price.constrained for price in prices)
    assert {price.price_usd_mwh for price in prices} == {17.0}
    assert not fleet.writes.any()
    expected_kw = np.mean([price.unresponsive_kw + price.awarded_kw for price in prices])
    assert abs(expected_kw / np.mean(fleet.load_kw[-36:]) - 1) < 0.05


def test_a_spike_sets_homes_back_from_their_present_setpoints_and_they_get_them_back(site):
    fleet = Fleet(site, feeder={"market": MARKET})
    fleet.run(hours=2)
    usual_kw = np.mean(fleet.load_kw[-12:])
    site.price_usd_mwh = 2000.0
    fleet.run(hours=0.5)
    assert np.mean(fleet.load_kw[-5:]) < 0.4 * usual_kw
    assert (fleet.set_f > fleet.own_f).all()
    assert max(celsius(fleet.set_f)) < 28
    assert "your thermostat is set to cool to 81 °F" in fleet.signals["h0"]["reason"]
    site.price_usd_mwh = 40.0
    fleet.run(hours=2.5)
    assert (fleet.set_f == fleet.own_f).all()
    assert fleet.writes.max() <= 4


def test_a_limit_under_the_usual_load_is_held_on_average_with_few_writes(site):
    fleet = Fleet(site, feeder={"market": MARKET})
    fleet.run(hours=2)
    limit_kw = round(0.95 * np.mean(fleet.load_kw[-12:]))
    ok(site.operator.put(f"{OAK}/limit", json={"limit_kw": limit_kw}))
    fleet.run(hours=2)
    assert 0.6 * limit_kw < np.mean(fleet.load_kw[-22:]) < limit_kw
    assert fleet.writes.max() <= 7


def test_each_kind_of_thermostat_is_sent_to_its_own_route(site):
    site.enrol(["1"], hvac={"thermostat": "setpoint"}).enrol(["2"])
    assert "readings/thermostat" in refusal(site.operator.post(f"{HOME}/readings/hvac", json=WARM))[1]
    relay = site.operator.post(f"{OAK}/homes/2/readings/thermostat", json=READING)
    assert "readings/hvac" in refusal(relay)[1]
    in_fahrenheit = READING | {"cooling_setpoint_c": 70}
    assert "°F" in refusal(site.operator.post(f"{HOME}/readings/thermostat", json=in_fahrenheit))[1]
    assert not any("simulated" in path for path in site.gateway.parts.intakes)


def test_own_setpoints_are_recorded_only_when_they_change(site):
    site.enrol(["1"], hvac={"thermostat": "setpoint"})
    records = []
    for cooling_c in (21.11, 21.11, 23.33):
        ok(
            site.operator.post(
                f"{HOME}/readings/thermostat", json=READING | {"cooling_setpoint_c": cooling_c}
            )
        )
        site.clear()
        records += site.stored(OwnSetpoints)[-1:]
    assert [own.cooling_setpoint_c for own in records] == [21.11, 21.11, 23.33]
    assert records[0].known_at == records[1].known_at < records[2].known_at
