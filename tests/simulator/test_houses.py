import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gridloop.contracts.chance import hash_names
from gridloop.contracts.controls import OptOut
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.market import Awards, LocalPrice
from gridloop.contracts.outside import Weather
from gridloop.contracts.readings import COOL, HvacReadings
from gridloop.simulator.household import Households
from gridloop.simulator.houses import Physics, draw_buildings
from gridloop.simulator.stock import M2_PER_FT2, Stock, draw_homes
from gridloop.sunshine import clear_sky_w_m2
from tests.hosts import LiveFeeder

START = 1_565_892_000


@pytest.mark.parametrize(("kind", "sun_to_air", "walls"), [("paper", 0.5, 0.0), ("texas", 0.32, 0.32)])
def test_a_step_equals_the_integrated_heat_balance(kind, sun_to_air, walls):
    b = draw_buildings(hash_names(["a"]), 0, np.array([200.0]), kind)
    sun_kw = b.aperture_m2[0] * 0.8

    def slopes(_, temperatures):
        air, mass = temperatures
        between = b.coupling_kw_c[0] * (mass - air)
        to_air = (1 - walls) * b.envelope_kw_c[0] * (36 - air) + between - 9 + sun_to_air * sun_kw
        to_mass = walls * b.envelope_kw_c[0] * (36 - mass) - between + (1 - sun_to_air) * sun_kw
        return to_air / b.air_kwh_c[0], to_mass / b.mass_kwh_c[0]

    expected = solve_ivp(slopes, (0, 1 / 12), [24, 25], rtol=1e-11, atol=1e-11).y[:, -1]
    stepped = Physics(b).step(np.array([[24.0], [25.0]]), 36.0, 800.0, np.array([-9.0]))
    assert stepped[:, 0] == pytest.approx(expected, abs=1e-8)


def test_the_stock_follows_the_papers_tables():
    homes = draw_homes({"writer": "w", "known_at": 0, "feeder_id": "f"}, range(1500), 1, Stock())
    small = [ft2 for home in homes if (ft2 := home.floor_area_m2 / M2_PER_FT2) < 2300]
    assert len(small) / 1500 == pytest.approx(0.7209, abs=0.03)
    assert np.mean(small) == pytest.approx(1976.96, abs=5)
    for heating, share in {"gas": 0.3454, "resistance": 0.4118, "heat_pump": 0.2427}.items():
        assert np.mean([home.hvac.heating == heating for home in homes]) == pytest.approx(share, abs=0.035)
    assert all(home.fault() is None for home in homes)


def test_other_load_peaks_in_the_evening_and_is_higher_in_winter():
    households = Households(hash_names(map(str, range(300))), 0, np.full(300, 215.0), "America/Chicago")
    summer, winter = (
        np.array([households.power_kw(midnight + hour * 3600).mean() for hour in range(24)])
        for midnight in (1_563_253_200, 1_547_532_000)
    )
    assert 18 <= summer.argmax() <= 20
    assert winter.mean() > 1.15 * summer.mean()
    assert (summer.mean() + winter.mean()) / 2 * 8760 == pytest.approx(4_608_000 * 0.25 / 437, rel=0.05)


def test_the_clear_sky_peaks_at_solar_noon_in_austin():
    solstice = 1_466_467_200
    sun = [clear_sky_w_m2(solstice + minute * 60, 30.27, -97.74) for minute in range(1440)]
    assert np.argmax(sun) == pytest.approx(18 * 60 + 33, abs=3)
    assert 950 < max(sun) < 1080
    assert np.count_nonzero(sun) / 60 == pytest.approx(14, abs=0.15)


def hot_feeder(homes):
    feeder = LiveFeeder("simulator", START, homes)
    feeder.send(Weather(**feeder.header(feeder_id=""), place="default", time=START, temperature_c=38.0))
    return feeder


def order(feeder, home_ids, kw):
    """One interval under an award, and its readings."""
    when, size = {"interval_start": feeder.now}, len(home_ids)
    figures = dict.fromkeys(("price_usd_mwh", "supply_price_usd_mwh", "unresponsive_kw", "margin_kw"), 0.0)
    more = {"decided_at": feeder.now, "wholesale_age_s": 0, "limit_kw": None, "constrained": False}
    feeder.send(LocalPrice(**feeder.header(), **when, **figures, **more, awarded_kw=0.0, excess_kw=0.0))
    feeder.send(
        Awards(
            **feeder.header(), **when, home_ids=home_ids, power_kw=np.full(size, kw), mode=np.full(size, COOL)
        )
    )
    feeder.tick()
    return feeder.of(HvacReadings)[-1]


def test_an_order_to_wait_yields_to_the_temperature_limit_protection_and_an_opt_out():
    market = {"program": "market", "hvac": Hvac(cooling_kw=6.0)}
    feeder = hot_feeder({"waits": market, "protected": market | {"protected": True}, "out": market})
    feeder.send(OptOut(**feeder.header(), home_id="out", until=START + 86_400))
    warmest_c = np.max(
        [order(feeder, ("waits", "protected", "out"), 0.0).indoor_c for _ in range(100)], axis=0
    )
    assert 28 < warmest_c[0] < 28.5
    assert (warmest_c[1:] < 25).all()


def test_a_compressor_keeps_its_least_times_on_and_off():
    feeder = hot_feeder({"a": {"program": "market", "hvac": Hvac(min_on_s=900, min_off_s=600)}})
    modes = [int(order(feeder, ("a",), kw).mode[0]) for kw in (4.0, 0.0, 0.0, 0.0, 4.0, 4.0)]
    assert modes == [COOL, COOL, COOL, 0, 0, COOL]


def test_after_an_outage_waiting_units_resume_one_by_one():
    ids = tuple(f"h{number}" for number in range(90))
    feeder = hot_feeder({home: {"program": "market"} for home in ids})
    for _ in range(8):
        order(feeder, ids, 0.0)
    for _ in range(4):
        feeder.tick()
    running = [int((readings.mode == COOL).sum()) for readings in feeder.of(HvacReadings)[-4:]]
    assert max(np.diff([0, *running])) <= 45
    assert running[-1] == 90
