"""A heat pump of 3 kW with 10 kW of strips, which are half on at -5.5 °C."""

import numpy as np
import pytest

from gridloop.contracts.enrolment import Feeder, Home, Hvac
from gridloop.contracts.market import Bids
from gridloop.contracts.outside import Weather
from gridloop.contracts.readings import HEAT, HvacReadings, SimulatedThermostats, ThermostatReadings
from gridloop.runtime.homes.ratings import most_believed_kw
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.homes.run_time import as_power
from tests.hosts import LiveFeeder

START = 1_547_532_000
PUMP = {"heating": "heat_pump", "cooling_kw": 3.0, "heating_kw": 3.0, "strips_kw": 10.0}
HEADER = {"writer": "w", "known_at": 0, "feeder_id": "f"}
ROSTER = Roster(Feeder(**HEADER, writers=()), [Home(**HEADER, home_id="a", account="a", hvac=Hvac(**PUMP))])


def cold_feeder(service, outdoor_c, **hvac):
    feeder = LiveFeeder(service, START, {"a": {"program": "market", "hvac": Hvac(**PUMP, **hvac)}})
    feeder.send(Weather(**feeder.header(feeder_id=""), place="default", time=START, temperature_c=outdoor_c))
    return feeder


@pytest.mark.parametrize(("outdoor_c", "power_kw"), [(5.0, 3.0), (-5.5, 8.0), (-20.0, 13.0)])
def test_a_unit_draws_what_it_bids_and_is_believed(outdoor_c, power_kw):
    home = cold_feeder("simulator", outdoor_c)
    for _ in range(24):
        home.tick()
    assert {float(readings.power_kw[0]) for readings in home.of(HvacReadings)} - {0.0} == {power_kw}

    bidding = cold_feeder("bidding", outdoor_c)
    cold = {"power_kw": np.zeros(1), "indoor_c": np.array([19.0]), "mode": np.zeros(1, dtype=np.int64)}
    bidding.send(HvacReadings(**bidding.header(), interval_start=START - 300, home_ids=("a",), **cold))
    bidding.tick()
    (bids,) = bidding.of(Bids)
    assert (bids.mode[0], bids.power_kw[0]) == (HEAT, power_kw)
    assert most_believed_kw(ROSTER, "hvac")[0] == 1.25 * 13


def test_run_time_with_strips_gives_the_true_energy():
    home = cold_feeder("simulator", -5.5, thermostat="setpoint")
    for _ in range(24):
        home.tick()
    reported = [part for readings in home.of(ThermostatReadings) for part in as_power(readings, ROSTER)]
    true_kw = sum(truth.power_kw[0] for truth in home.of(SimulatedThermostats))
    assert sum(part.power_kw[0] for part in reported) == pytest.approx(true_kw) != 0


def test_a_thermostat_far_below_its_setpoint_turns_on_all_strips_even_in_mild_weather():
    home = cold_feeder("simulator", 8.0, thermostat="setpoint", heating_setpoint_c=17.0)
    for _ in range(6):
        home.tick()
    assert max(truth.power_kw[0] for truth in home.of(SimulatedThermostats)) <= 3
    warmer = Hvac(**PUMP, thermostat="setpoint", heating_setpoint_c=22.0)
    home.send(Home(**home.header(), home_id="a", account="p-a", program="market", hvac=warmer))
    for _ in range(2):
        home.tick()
    assert home.of(SimulatedThermostats)[-1].power_kw[0] == 13


def test_strips_on_a_furnace_are_refused():
    home = Home(**HEADER, home_id="a", account="a", hvac=Hvac(heating="gas", strips_kw=5.0))
    assert "backup heat" in home.fault()
