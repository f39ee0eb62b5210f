from datetime import date

import numpy as np
import pytest

from gridloop.contracts.controls import FeederMode
from gridloop.contracts.hedge_messages import ControlGroup, HedgeDelivery, HedgeDeployment
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.readings import MeterReadings
from gridloop.settlement.baseline import Usage, from_controls, from_like_days
from gridloop.settlement.credits import share_credit
from gridloop.settlement.interval_table import IntervalTable, Values
from gridloop.settlement.like_days import is_workday
from tests.programs.hedge.feeder import HOUR, Live, header, homes, prices, spike, weather
from tests.programs.hedge.histories import JULY

DAY = 86_400
SERVICES = ("hedge", "settlement")


def readings(kw, start=JULY, known_at=None):
    """A table of hours by homes."""
    return [
        MeterReadings(
            **header(known_at or start + (hour + 1) * HOUR, "meter"),
            interval_start=start + hour * HOUR,
            duration_s=HOUR,
            home_ids=tuple(f"h{n}" for n in range(len(row))),
            energy_kwh=np.array(row, dtype=float),
        )
        for hour, row in enumerate(kw)
    ]


def credits_usd(live):
    postings = [each for each in live.of(Postings) if each.kind == "hedge_credit"]
    assert not any(each.imbalance_micro_usd() for each in postings)
    return -sum(int(each.amounts(CUSTOMER).sum()) for each in postings) / 1e6


def event_day(quiet_days, size=2, more=(), **settings):
    """Homes use 2 kW on workdays and 9 on others. The last day has an event from 15:00 to 16:00."""
    live, day = Live(homes(size), SERVICES, release_minutes=0, **settings), JULY + quiet_days * DAY
    usual = [2.0 if is_workday(date(2019, 7, 1 + n)) else 9.0 for n in range(quiet_days)]
    live.run(24 * quiet_days, readings(np.repeat(usual, 24)[:, None] * np.ones(size)), step_s=4 * HOUR)
    values = spike(59, 4, 33)
    settled = prices([1060.0], day + 63 * 900, known_at=day + 17 * HOUR)
    return live.run(18, [*prices(values, day), *settled, *weather(24, start=day), *more]), day


def responding(called):
    """A hot day at 3 kW, on which called homes drop to 1 kW for the event's hour and then take 4."""
    kw = np.full((24, len(called)), 3.0)
    kw[15, called], kw[16, called] = 1.0, 4.0
    return kw


def settle(live, day, kw):
    return live.run(9, readings(kw, day, known_at=day + DAY), step_s=HOUR).of(HedgeDelivery)


def test_like_days_measure_an_event_and_corrections_adjust_its_credit():
    live, day = event_day(15)
    early, delivery = settle(live, day, responding([True, True]))
    assert (early.status, delivery.revision) == ("no readings", 1)
    found = delivery.measurement
    assert (found.baseline, found.removed_kwh.value, found.recovered_kwh.value) == ("like_days", 4, 2)
    assert found.value_usd.value == pytest.approx(0.004 * 1000 + 0.002 * 40)
    assert credits_usd(live) == found.credit_usd == pytest.approx(4.08 / 4)

    corrected = readings([[3.0, 1.0]], day + 15 * HOUR, known_at=live.now)
    live.restart().run(2, corrected, step_s=HOUR)
    assert live.of(HedgeDelivery)[-1].measurement.removed_kwh.value == 2
    assert credits_usd(live) == pytest.approx(2.08 / 4)
    live.run(2, prices([60.0] * 4, day + 15 * HOUR, known_at=live.now), step_s=HOUR)
    assert credits_usd(live) == pytest.approx(0.08 / 4)
    assert len(live.run(30, step_s=HOUR).of(HedgeDelivery)) == 4


def test_nine_like_days_give_no_baseline_and_no_credit():
    live, day = event_day(14)
    delivery = settle(live, day, responding([True, True]))[-1]
    assert (delivery.status, delivery.measurement, credits_usd(live)) == ("no baseline", None, 0)


def test_a_control_group_stands_in_until_there_are_enough_like_days():
    live, day = event_day(0, 20, fallback_control_share=0.2)
    (controls,) = live.of(ControlGroup)
    called = [f"h{n}" not in controls.home_ids for n in range(20)]
    found = settle(live, day, responding(called) + np.arange(20))[-1].measurement
    assert (found.baseline, found.homes, found.removed_kwh.value) == ("control_group", 15, 30)
    assert live.of(HedgeDeployment)[0].parties == tuple(f"a{n}" for n in np.flatnonzero(called))
    later, _ = event_day(17, 20, fallback_control_share=0.2)
    assert later.events()
    assert not later.of(ControlGroup)


def test_an_event_in_shadow_mode_is_not_settled():
    live, day = event_day(0, 20, [FeederMode(**header(JULY), mode="shadow")], control_share=0.5)
    assert live.events()
    assert not settle(live, day, responding([True] * 20))
    assert not live.of(HedgeDeployment)


def test_the_baseline_is_the_highest_eight_of_the_last_ten_complete_days_shifted_to_the_day():
    def day(level):
        levels = np.array([level, np.nan if level == 5 else level, np.nan if level < 3 else level])
        return Usage(2 * levels[None, :], levels), levels

    today = Usage(np.zeros((1, 3)), np.full(3, 100.0))
    baseline = from_like_days(today, map(day, range(1, 12)))
    assert baseline.covered.tolist() == [True, True, False]
    assert baseline.power_kw[0] == pytest.approx([100 + 6.5, 100 + (3 + 4 + 6 + 7 + 8 + 9 + 10 + 11) / 8])


@pytest.mark.parametrize("method", ["controls", "like days"])
def test_the_standard_error_matches_the_spread_of_errors_when_nothing_happens(method):
    random = np.random.default_rng(0)

    def usage(size, shared=0.0):
        rise = random.normal(0, 1, (4, size)) + random.normal(0, 1, size) + random.normal(0, shared)
        return Usage(rise, np.zeros(size))

    misses, variances = [], []
    for _ in range(300):
        if method == "controls":
            baseline = from_controls(called := usage(60), usage(15))
        else:
            days = ((usage(60, 1), random.random(60)) for _ in range(10))
            baseline = from_like_days(called := usage(60, 1), days)
        misses.append((baseline.power_kw - called.during_kw).sum())
        variances.append(np.square(baseline.errors_kw.sum(axis=0)).sum())
    assert np.sqrt(np.mean(variances)) == pytest.approx(np.std(misses), rel=0.12)


def test_credits_share_the_net_value_and_charge_nobody():
    assert share_credit(np.array([6.0, 2.0, -4.0]), 0.25).tolist() == [750_000, 250_000, 0]
    assert share_credit(np.array([1.0, -2.0]), 0.25).tolist() == [0, 0]


def test_the_tape_keeps_the_value_known_last_and_forgets_old_days():
    tape = IntervalTable()
    tape.write([Values(0, 900, 2000, slice(0, 1), np.array([3.0]))], 1)
    tape.write([Values(0, 300, 1000, slice(0, 1), np.array([99.0]))], 1)
    tape.write([Values(300, 300, 3000, np.array([1, 0]), np.array([1.0, 6.0]))], 2)
    for _ in range(2):
        np.testing.assert_equal(tape.quarters(0, 1800, 2), [[4, np.nan], [np.nan, np.nan]])
        tape.trim(close_before=DAY, forget_before=0)
    tape.trim(DAY, DAY)
    assert not tape.pieces


def test_holidays_are_no_workdays():
    days = map(date.fromordinal, range(date(2021, 1, 1).toordinal(), date(2022, 1, 1).toordinal()))
    holidays = [f"{day:%m-%d}" for day in days if day.weekday() < 5 and not is_workday(day)]
    assert holidays == ["01-01", "05-31", "07-05", "09-06", "11-25"]
