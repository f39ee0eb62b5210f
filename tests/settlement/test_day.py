import numpy as np
import pytest

from gridloop.contracts.devices import Battery
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.readings import FeederReading
from gridloop.settlement.journal import DEVICE_KW, METER_KWH, column
from tests.rosters import HEADER, roster
from tests.settlement.days import about, at, make_day

TWO_HOMES = roster({}, {})


def reading(series, interval, value, known_at=0, duration_s=300, row=0):
    return column(series, at(interval), duration_s, known_at, slice(row, row + 1), np.array([float(value)]))


def wholesale(market, interval, prices, step_s=300, known_at=0):
    header = HEADER | {"known_at": known_at}
    return WholesalePrices(
        **header, point="HB", market=market, interval_start=at(interval), step_s=step_s, price_usd_mwh=prices
    )


@pytest.mark.parametrize(("days_on", "hours"), [(0, 24), (86, 25), (-152, 23)])
def test_a_day_is_as_long_as_the_local_clock_makes_it(days_on, hours):
    assert make_day(TWO_HOMES, days_on=days_on).energy_kwh.shape == (hours * 12, 2)


def test_an_interval_that_was_not_read_has_no_energy_whatever_devices_report():
    day = make_day(TWO_HOMES, {0: [2.0]}, device_kw={"hvac": {0: [3, 3], 1: [3, 3]}})
    assert day.metered[:2].tolist() == [[True, False], [False, False]]
    assert day.energy_kwh.sum(axis=0) == about(2, 0)
    assert day.flexible_kwh.sum(axis=0) == about(0.25, 0)


def test_flexible_energy_is_that_of_all_devices_together():
    home = roster({"battery": Battery()})
    day = make_day(home, {0: [2], 1: [2]}, device_kw={"hvac": {0: [3]}, "battery": {0: [-1.2]}})
    assert day.flexible_kwh[:2, 0] == about(0.15, 0)
    assert make_day(home, {0: [2]}).flexible_kwh.sum() == 0


def test_the_reading_that_became_known_last_holds():
    corrected = [reading(METER_KWH, 3, 1, known_at=20), reading(METER_KWH, 3, 9, known_at=10)]
    assert make_day(TWO_HOMES, columns=corrected).energy_kwh[3] == about(1, 0)


def test_a_device_counts_for_at_most_a_quarter_more_than_its_rating():
    homes = roster(
        {"hvac": Hvac(cooling_kw=4.8)},
        {"hvac": Hvac(heating="resistance", heating_kw=9.6), "battery": Battery(power_kw=2.4)},
        {"hvac": None},
    )
    day = make_day(homes, device_kw={"hvac": {0: [99] * 3}, "battery": {0: [-99] * 3}, "car": {0: [7] * 3}})
    assert day.device_kwh["hvac"][0] == about(0.5, 1, 0)
    assert day.device_kwh["battery"][0] == about(0, -0.25, 0)
    assert day.device_kwh["car"][0] == about(0, 0, 0)


def test_a_quarter_hours_reading_follows_the_devices_and_the_rest_is_spread_evenly():
    quarter = column(METER_KWH, at(3), 900, 0, slice(0, 2), np.array([1.15, 0.6]))
    day = make_day(TWO_HOMES, columns=[quarter, reading(DEVICE_KW + "hvac", 4, 3)])
    assert day.energy_kwh[2:7, 0] == about(0, 0.3, 0.55, 0.3, 0)
    assert day.energy_kwh[2:7, 1] == about(0, 0.2, 0.2, 0.2, 0)
    assert make_day(TWO_HOMES, columns=[quarter]).energy_kwh[2:7, 1] == about(0, 0.2, 0.2, 0.2, 0)


def test_a_home_is_exempt_only_where_that_was_noted():
    day = make_day(TWO_HOMES, exempt={5: [0, 1]})
    assert np.argwhere(day.exempt).tolist() == [[5, 1]]


def test_the_meters_stand_in_where_the_feeders_head_was_not_read():
    heads = [
        FeederReading(**HEADER | {"known_at": known_at}, interval_start=at(1), power_kw=power_kw)
        for known_at, power_kw in ((20, 60), (10, 600))
    ]
    day = make_day(TWO_HOMES, {0: [1, 2], 1: [1, 2]}, messages=heads)
    assert day.head_kwh[:3] == about(3, 5, 0)


def test_the_wholesale_price_is_the_settled_one_else_the_dispatched_one_else_the_one_before():
    prices = [
        wholesale("settlement", 3, (50.0, 70.0), step_s=900),
        wholesale("dispatch", 1, (20.0, 30.0, 40.0), known_at=10),
    ]
    day = make_day(TWO_HOMES, messages=prices, price_before=10.0)
    assert day.wholesale_usd_mwh.tolist() == [10, 20, 30, 50, 50, 50] + [70] * 282
    assert make_day(TWO_HOMES, messages=prices[1:]).wholesale_usd_mwh[:5].tolist() == [0, 20, 30, 40, 40]


def test_a_decision_is_in_time_up_to_the_feeders_deadline():
    day = make_day(TWO_HOMES)
    assert [day.in_time(at(1), at(1) + late_s) for late_s in (0, 150, 151)] == [True, True, False]


def test_a_span_is_cut_to_the_day():
    day = make_day(TWO_HOMES)
    assert day.span(at(-5), at(2)) == slice(0, 2)
    assert day.span(at(280), at(300)) == slice(280, 288)
