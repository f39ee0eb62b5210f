"""The peak trigger: once a day, from the load so far, whether to call an event and for which hours.

The backtest and the live service both go through ``window`` and ``outlook``.
"""

import calendar
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.series import SystemLoadSeries
from gridloop.contracts.timegrid import HOUR_S, QUARTER_S, day_bounds, floor
from gridloop.peaks.chance import peak_chance
from gridloop.peaks.load import TIMEZONE, is_whole, peak_hour, summer_days_mw

RECENT_DAYS = 30
LEAST_NOTICE_S = 45 * 60

_FEWEST_DAYS = 3
_USUAL_PEAK_HOUR = 16.5
_EARLIEST_PEAK_HOUR = 15.0
_LATEST_PEAK_HOUR = 19.0
_USUAL_CURVE = 0.0064
"""With no history: load falls short of its peak by this times the square of the hours before it."""
_FORECAST_TRUST = 0.4


class Window(NamedTuple):
    """A day's event, if it is called. The call rests on the load up to ``decided_at``, a whole hour."""

    day: date
    decided_at: int
    start: int
    end: int
    peak_at: int


class Outlook(NamedTuple):
    chance: float
    estimate_mw: float
    """Today's likely peak."""
    month_high_mw: float


def window(load: SystemLoadSeries, day: date, length_s: int) -> Window:
    """Centred on the time at which the hotter half of the last 30 days peaked, so it moves as peaks do."""
    days_mw = summer_days_mw(load, day - timedelta(RECENT_DAYS), RECENT_DAYS)
    days_mw = days_mw[is_whole(days_mw)]
    hour = _USUAL_PEAK_HOUR
    if len(days_mw) >= _FEWEST_DAYS:
        peaks_mw = np.nanmax(days_mw, axis=1)
        hour = float(np.median([peak_hour(each) for each in days_mw[peaks_mw >= np.median(peaks_mw)]]))
    hour = min(max(hour, _EARLIEST_PEAK_HOUR), _LATEST_PEAK_HOUR)
    peak_at = day_bounds(day, TIMEZONE)[0] + round(hour * HOUR_S)
    start = floor(peak_at - length_s // 2 + QUARTER_S // 2, QUARTER_S)
    decided_at = floor(start - LEAST_NOTICE_S, HOUR_S)
    return Window(day, decided_at, start, start + length_s, floor(peak_at, QUARTER_S))


def outlook(load: SystemLoadSeries, forecast: SystemLoadSeries | None, when: Window) -> Outlook | None:
    """None if the load is stale: it lacks the hour that ends at ``decided_at``. No later load is used."""
    day = when.day
    first = day - timedelta(RECENT_DAYS)
    known = slice(np.searchsorted(load.interval_start, when.decided_at))
    past = SystemLoadSeries(load.interval_start[known], load.load_mw[known], load.step_s)
    days_mw = summer_days_mw(past, first, RECENT_DAYS + 1)
    forecast_mw = None if forecast is None else summer_days_mw(forecast, first, RECENT_DAYS + 2)
    hour = (when.decided_at - day_bounds(day, TIMEZONE)[0]) // HOUR_S - 1
    if np.isnan(days_mw[-1, hour]):
        return None
    estimate_mw = estimate_peak_mw(days_mw, forecast_mw, hour)
    highs_mw = np.nan_to_num(days_mw[:-1]).max(axis=1)
    month_high_mw = float(highs_mw[RECENT_DAYS + 1 - day.day :].max(initial=0))
    chance = peak_chance(
        day,
        calendar.monthrange(day.year, day.month)[1] - day.day,
        estimate_mw=estimate_mw,
        month_high_mw=month_high_mw,
        recent_high_mw=float(highs_mw.max()) or None,
        rise_tomorrow=None if forecast_mw is None else rise_tomorrow(forecast_mw[-2:]),
    )
    return Outlook(chance, round(estimate_mw), round(month_high_mw))


def estimate_peak_mw(days_mw: Floats, forecast_mw: Floats | None, hour: int) -> float:
    """The last day's peak: its load in ``hour``, times the rise that usually follows that hour.

    Where the forecast has more or less of a rise today than it usually has, part of that is believed.
    """
    rises = _rises(days_mw[:-1], hour)
    rises = rises[~np.isnan(rises)]
    rise = _USUAL_CURVE * max(_USUAL_PEAK_HOUR - hour - 0.5, 0) ** 2
    if len(rises) >= _FEWEST_DAYS:
        rise = float(np.median(rises))
    if forecast_mw is not None:
        *earlier, today = _rises(forecast_mw[: len(days_mw)], hour).tolist()
        earlier = [each for each in earlier if not np.isnan(each)]
        if len(earlier) >= _FEWEST_DAYS and not np.isnan(today):
            rise += _FORECAST_TRUST * (today - float(np.median(earlier)))
    return float(days_mw[-1, hour] * np.exp(rise))


def rise_tomorrow(two_days_mw: Floats) -> float | None:
    """The logarithm of the second day's peak over the first's."""
    if not is_whole(two_days_mw).all():
        return None
    today_mw, tomorrow_mw = np.nanmax(two_days_mw, axis=1)
    return float(np.log(tomorrow_mw / today_mw))


def _rises(days_mw: Floats, hour: int) -> Floats:
    """The logarithm of each day's peak over its load in ``hour``."""
    peaks_mw = np.where(is_whole(days_mw), np.nan_to_num(days_mw).max(axis=1), np.nan)
    return np.log(peaks_mw / days_mw[:, hour])
