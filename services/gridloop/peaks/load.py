"""ERCOT's load by the hour, and the four coincident peaks in it."""

import calendar
from dataclasses import dataclass
from datetime import date

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.errors import InputError
from gridloop.contracts.series import SystemLoadSeries
from gridloop.contracts.timegrid import HOUR_S, QUARTER_S, day_bounds, floor, local_date

TIMEZONE = "America/Chicago"
PEAK_MONTHS = (6, 7, 8, 9)
AFTERNOON = slice(13, 20)
"""The local hours that a summer day must have for its peak to be known."""

_SPIKE = 1.15
_MOST_DAYS_MISSING = 2


@dataclass(frozen=True)
class CoincidentPeak:
    """The quarter-hour of a month's highest load."""

    start: int
    load_mw: float

    @property
    def day(self) -> date:
        return local_date(self.start, TIMEZONE)


def hourly_mw(load: SystemLoadSeries, start: int, hours: int) -> Floats:
    """The mean of each hour from ``start``. It is NaN unless the whole hour is there, and above zero."""
    if HOUR_S % load.step_s:
        raise InputError(f"the system load is {load.step_s / 60:g} minutes apart; it must be hourly or finer")
    rows = slice(*np.searchsorted(load.interval_start, [start, start + hours * HOUR_S]))
    if (load.interval_start[rows] % load.step_s).any():
        raise InputError(f"the system load's intervals must start on marks of {load.step_s / 60:g} minutes")
    present = load.load_mw[rows] > 0
    hour = (load.interval_start[rows][present] - start) // HOUR_S
    count = np.bincount(hour, minlength=hours)
    total = np.bincount(hour, load.load_mw[rows][present], hours)
    return np.where(count >= HOUR_S // load.step_s, total / np.maximum(count, 1), np.nan)


def summer_days_mw(load: SystemLoadSeries, first: date, days: int) -> Floats:
    """A row for each local day and a column for each hour, for days with no clock change between them.

    An hour far above both its neighbours is a fault of the data, and would pass for the month's peak.
    """
    grid = hourly_mw(load, day_bounds(first, TIMEZONE)[0], 24 * days).reshape(days, 24)
    inner = grid[:, 1:-1]
    inner[inner > _SPIKE * np.maximum(grid[:, :-2], grid[:, 2:])] = np.nan
    return grid


def is_whole(days_mw: Floats) -> Bools:
    """Which days have all of their afternoon."""
    return np.asarray(~np.isnan(days_mw[:, AFTERNOON]).any(axis=1))


def peak_hour(day_mw: Floats) -> float:
    """When a day's load was highest, in hours: the top of a parabola through the three highest hours."""
    hour = int(np.nanargmax(day_mw[1:-1])) + 1
    before, top, after = day_mw[hour - 1 : hour + 2].tolist()
    bend = before - 2 * top + after
    shift = (before - after) / (2 * bend) if bend < 0 else 0.0
    return float(hour + 0.5 + min(max(shift, -0.5), 0.499))


def coincident_peaks(load: SystemLoadSeries) -> list[CoincidentPeak]:
    """The peak of each month from June to September that lacks at most two afternoons.

    ERCOT's official peaks come from settled meters, and can fall in another quarter-hour or on another day.
    """
    if not len(load.interval_start):
        return []
    first, last = (local_date(int(load.interval_start[end]), TIMEZONE) for end in (0, -1))
    peaks = []
    for month in (date(year, m, 1) for year in range(first.year, last.year + 1) for m in PEAK_MONTHS):
        days_mw = summer_days_mw(load, month, calendar.monthrange(month.year, month.month)[1])
        if (~is_whole(days_mw)).sum() <= _MOST_DAYS_MISSING:
            row = int(np.nanargmax(days_mw)) // 24
            peaks.append(_peak_of_day(load, month.replace(day=row + 1), days_mw[row]))
    return peaks


def _peak_of_day(load: SystemLoadSeries, day: date, day_mw: Floats) -> CoincidentPeak:
    midnight = day_bounds(day, TIMEZONE)[0]
    moment = midnight + int(peak_hour(day_mw) * HOUR_S)
    if load.step_s > QUARTER_S:
        return CoincidentPeak(floor(moment, QUARTER_S), float(np.nanmax(day_mw)))
    near = slice(*np.searchsorted(load.interval_start, [moment - 2 * HOUR_S, moment + 2 * HOUR_S]))
    row = near.start + int(np.nanargmax(load.load_mw[near]))
    return CoincidentPeak(floor(int(load.interval_start[row]), QUARTER_S), float(load.load_mw[row]))
