import numpy as np
import pytest

from gridloop.comfort import thermal
from gridloop.comfort.preferences import preferences, willingness_to_pay
from gridloop.contracts.controls import ComfortSetting
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.market import Bids
from gridloop.contracts.readings import COOL, HEAT, HvacReadings
from gridloop.runtime.homes.roster import HvacColumns
from tests.hosts import LiveFeeder

UNIT = Hvac(heating="heat_pump", heating_kw=5.0, heating_setpoint_c=20.0, cooling_setpoint_c=24.0)
HVAC = HvacColumns([UNIT])
MODEL = thermal.ThermalModel(*np.array([[0.02], [0.6], [0.9], [0.03]]))


def test_the_fit_finds_a_known_house_through_gaps_in_its_readings():
    chance, count = np.random.default_rng(0), 6000
    mode, outdoor_c = chance.integers(-1, 2, (count, 1)), chance.uniform(0, 40, count)
    power_kw = np.where(mode == HEAT, 5.0, 4.0) * (mode != 0)
    indoor_c = np.full((count + 1, 1), 22.0)
    for n in range(count):
        effect = (0.6 if mode[n] == HEAT else -0.9) * power_kw[n] / 12
        indoor_c[n + 1] = 0.98 * indoor_c[n] + 0.02 * outdoor_c[n] + effect + 0.03
    indoor_c[chance.random(count + 1) < 0.1] = np.nan
    model = thermal.fit(thermal.moments(indoor_c, outdoor_c, mode, power_kw, HVAC), HVAC)
    found = np.concatenate([model.leak, model.heating_c_kwh, model.cooling_c_kwh])
    assert found == pytest.approx([0.02, 0.6, 0.9], rel=0.02)


def test_preferences_match_a_worked_example_and_bid_the_flat_rate_at_each_setpoint():
    tastes = preferences(MODEL, HVAC, 50.0, np.array([0.5]))
    assert tastes.discomfort_usd == pytest.approx(0.02 * 0.05 * (1 / 0.9 + 1 / 0.6) / 8)
    assert tastes.comfort_c == pytest.approx(22.4)
    for gap_c, effect in ((24 - 22.4, MODEL.cooling_c_kwh), (22.4 - 20, MODEL.heating_c_kwh)):
        assert willingness_to_pay(gap_c, effect, MODEL.leak, tastes.discomfort_usd) == pytest.approx(50)


def bid(indoor_c, mode=0, unchanged_s=9000, unit=UNIT, slider=None, age_s=0):
    start = 1_565_892_000
    feeder = LiveFeeder("bidding", start, {"a": {"program": "market", "hvac": unit}})
    if slider is not None:
        feeder.send(ComfortSetting(**feeder.header(), home_id="a", comfort=slider))
    columns = {
        "power_kw": [4.0 * abs(mode)],
        "indoor_c": [indoor_c],
        "mode": [mode],
        "unchanged_s": [unchanged_s],
    }
    arrays = {name: np.array(column) for name, column in columns.items()}
    feeder.send(
        HvacReadings(**feeder.header(), interval_start=start - 300 - age_s, home_ids=("a",), **arrays)
    )
    feeder.tick()
    return next(((b.price_usd_mwh[0], b.power_kw[0], b.mode[0]) for b in feeder.of(Bids)), None)


def test_a_new_home_bids_about_the_flat_rate_near_its_setpoint_and_more_with_the_slider_up():
    price, power_kw, mode = bid(24.2)
    assert (price, power_kw, mode) == (pytest.approx(60, rel=0.05), 4, COOL)
    assert bid(24.2, slider=1.0)[0] == pytest.approx(10 * price)
    assert bid(24.2, slider=0.0)[0] == pytest.approx(price / 10)


def test_a_home_past_comfort_runs_on_only_at_a_negative_price():
    price, _, mode = bid(21.5, mode=COOL, unchanged_s=600)
    assert price < 0
    assert mode == COOL


def test_beyond_its_limits_a_home_bids_the_cap_but_gas_heat_asks_for_no_power():
    assert bid(28.1) == (10_000, 4, COOL)
    assert bid(15.9) == (10_000, 5, HEAT)
    assert bid(15.9, unit=Hvac(heating="gas"))[1] == 0


def test_a_unit_locked_on_must_be_served_and_one_locked_off_does_not_bid():
    slow = Hvac(min_on_s=900, min_off_s=900)
    assert bid(23.0, COOL, 300, slow)[:2] == (10_000, 4)
    assert bid(26.0, 0, 300, slow)[1] == 0


def test_a_home_that_has_gone_silent_is_left_to_its_thermostat():
    assert bid(26.0, age_s=1200) is None
