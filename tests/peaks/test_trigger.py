from datetime import date

import numpy as np
import pytest

from gridloop.contracts.peaks import PeakSettings
from gridloop.contracts.series import SystemLoadSeries
from gridloop.peaks.calls import decide, decide_days
from gridloop.peaks.load import coincident_peaks
from tests.peaks.loads import DAYS, load_with, moment, summer_peaks_mw, without

USUAL = PeakSettings()
JULY_20 = date(2030, 7, 20)


def with_july_20(peak_mw, **shape):
    return load_with([70_000] * 80 + [peak_mw], **shape)


def on_july_20(load, forecast=None):
    return decide(load, forecast, JULY_20, USUAL, days_used=0)


@pytest.mark.parametrize("step_s", [900, 3600])
def test_changing_later_load_changes_no_earlier_call(step_s):
    load = load_with(summer_peaks_mw(), step_s=step_s)
    days = decide_days(load, None, USUAL)
    calls = [row for row, day in enumerate(days) if day.called]
    assert len(calls) > 10
    for row, factor in zip(calls[::4], [1.1, 0.5] * 5, strict=False):
        later = load.interval_start >= days[row].window.decided_at
        changed = SystemLoadSeries(load.interval_start, np.where(later, factor, 1) * load.load_mw, step_s)
        others = decide_days(changed, None, USUAL)
        assert others[: row + 1] == days[: row + 1]
        assert others[row + 1 :] != days[row + 1 :]


def test_a_larger_system_gets_the_same_calls():
    small, large = (decide_days(load_with(summer_peaks_mw() * size), None, USUAL) for size in (1, 1.6))
    assert [day.outlook.chance for day in small] == [day.outlook.chance for day in large]


@pytest.mark.parametrize(("peak_hour", "start_hour"), [(16.5, 15), (17.25, 15.75), (18.5, 17)])
def test_the_event_moves_with_the_peaks_and_gives_notice(peak_hour, start_hour):
    window = on_july_20(with_july_20(75_000, peak_hour=peak_hour)).window
    assert (window.start, window.end) == (moment(JULY_20, start_hour), moment(JULY_20, start_hour + 3))
    assert 45 * 60 <= window.start - window.decided_at < 105 * 60


def test_a_day_that_will_beat_the_month_is_called_and_a_cooler_one_is_not():
    hot, cool = on_july_20(with_july_20(73_000)), on_july_20(with_july_20(67_000))
    assert (hot.called, cool.called) == (True, False)
    assert (hot.outlook.estimate_mw, hot.outlook.month_high_mw) == (73_000, 70_000)


def test_on_the_months_last_day_a_sure_record_is_a_sure_peak():
    load = load_with([70_000] * 91 + [77_000])
    assert decide(load, None, date(2030, 7, 31), USUAL, days_used=0).outlook.chance == 1


def test_last_months_peak_does_not_count_against_the_first_of_the_next():
    load = load_with([80_000] * 123 + [78_000])
    day = decide(load, None, date(2030, 9, 1), USUAL, days_used=0)
    assert (day.called, day.outlook.month_high_mw) == (True, 0)


def test_a_forecast_of_a_hotter_tomorrow_lowers_the_chance():
    def chance(tomorrow_mw):
        forecast = load_with([70_000] * 80 + [71_000, tomorrow_mw])
        return on_july_20(with_july_20(71_000), forecast).outlook.chance

    assert chance(75_000) < on_july_20(with_july_20(71_000)).outlook.chance < chance(67_000)


def test_stale_load_calls_no_event_however_hot_the_morning_was():
    day = on_july_20(without(with_july_20(80_000), moment(JULY_20, 13), moment(JULY_20, 14)))
    assert (day.called, day.outlook) == (False, None)


def test_an_hour_of_nonsense_does_not_pass_for_the_months_peak():
    load = with_july_20(73_000)
    load.load_mw[np.searchsorted(load.interval_start, moment(date(2030, 7, 5), 3))] = 700_000
    assert on_july_20(load).called


def test_with_no_history_it_still_calls_a_first_day():
    day = on_july_20(load_with([70_000], first=JULY_20))
    assert day.called
    assert day.outlook.estimate_mw == pytest.approx(70_000, rel=0.01)


def test_a_summer_of_records_keeps_to_its_allowance_and_has_events_left_for_september():
    days = decide_days(load_with(70_000 * 1.002 ** np.arange(DAYS)), None, USUAL)
    called = [day.window.day for day in days if day.called]
    assert 25 <= len(called) <= 30
    assert called[-1] >= date(2030, 9, 20)


def test_a_later_first_day_changes_no_call():
    load = load_with(70_000 * 1.002 ** np.arange(DAYS))
    assert decide_days(load, None, USUAL, first=date(2030, 9, 1)) == decide_days(load, None, USUAL)[-30:]


@pytest.mark.parametrize("step_s", [900, 3600])
def test_each_whole_months_peak_is_found_to_the_quarter_hour(step_s):
    peaks_mw = np.full(DAYS - 10, 70_000.0)
    peaks_mw[[10, 35, 80, 100, 130]] = 75_000
    found = coincident_peaks(load_with(peaks_mw, peak_hour=16.85, step_s=step_s))
    assert [peak.start for peak in found] == [
        moment(date(2030, month, day), 16.75) for month, day in ((6, 5), (7, 20), (8, 9))
    ]
