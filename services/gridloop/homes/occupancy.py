"""What the readings alone tell of a home: faulty values, solar panels, empty days, and a new occupant."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.homes.hours import Hours
from gridloop.homes.regression import Singles

_MOST_HOME_KW = 48.0
"""What a service of 200 A carries."""
_MOST_OVER_BUSY = 20
_SUNNY_W_M2 = 300
_EMPTY_RANGE_KW, _EMPTY_MOST_KW = 0.2, 0.5
"""A refrigerator and standby load stay within these for a whole day. A household does not."""
_LEAST_DAYS_EACH_SIDE = 28
_LEAST_CHANGE = 1.5
_LEAST_DEVIATIONS = 1.5
"""Of the days' own scatter. With less, the change may be the model's error in one season."""


def without_impossible(kwh: Floats, steps_an_hour: int) -> tuple[Floats, Ints]:
    """Readings such as 9999 become missing, and are counted for each home.

    They are beyond both a home's service and the meter's own busy times, so a large customer keeps its own.
    """
    most_kwh, counts = _MOST_HOME_KW / steps_an_hour, np.zeros(len(kwh), dtype=np.int64)
    largest_kwh = np.fmax(np.fmax.reduce(kwh, axis=1), -np.fmin.reduce(kwh, axis=1))
    rows = np.flatnonzero(largest_kwh > most_kwh)
    if not len(rows):
        return kwh, counts
    size_kwh = np.abs(kwh[rows])
    busy_kwh = np.nanquantile(size_kwh, 0.9, axis=1, keepdims=True)
    impossible = size_kwh > np.maximum(most_kwh, _MOST_OVER_BUSY * busy_kwh)
    kept_kwh = kwh.copy()
    kept_kwh[rows], counts[rows] = np.where(impossible, np.nan, kwh[rows]), impossible.sum(axis=1)
    return kept_kwh, counts


def has_solar(load_kw: Singles, hours: Hours) -> Bools:
    """It exports in the sun, or its meter, which counts only import, stands still then and not at night."""
    read = np.isfinite(load_kw)

    def share(found: Bools, when: Bools) -> Floats:
        return np.asarray((found & when).sum(axis=1) / (read & when).sum(axis=1).clip(1))

    sunny, dark = hours.sun_w_m2 > _SUNNY_W_M2, hours.sun_w_m2 == 0
    still = load_kw <= 0
    return (share(load_kw < -0.05, sunny) > 0.01) | (share(still, sunny) > 0.1 + 2 * share(still, dark))


def empty_days(load_kw: Singles, hours: Hours) -> Bools:
    """A column for each day. Only three days or more in a row count."""
    highest_kw = np.fmax.reduceat(load_kw, hours.day_starts, axis=1)
    lowest_kw = np.fmin.reduceat(load_kw, hours.day_starts, axis=1)
    quiet = (highest_kw - lowest_kw < _EMPTY_RANGE_KW) & (highest_kw < _EMPTY_MOST_KW)
    middle = np.zeros_like(quiet)
    middle[:, 1:-1] = quiet[:, :-2] & quiet[:, 1:-1] & quiet[:, 2:]
    return middle | np.roll(middle, 1, axis=1) | np.roll(middle, -1, axis=1)


@dataclass(frozen=True)
class Changes:
    """Each home's one lasting change of use that the weather does not explain."""

    day: Ints
    """The first day after it, or 0 if there is none."""
    ratio: Floats
    """Use after it over use before it."""


def lasting_changes(used_kwh: Floats, expected_kwh: Floats, counts: Bools) -> Changes:
    """The day that best splits each home's daily errors into two levels. Columns are days."""
    counts = counts & (used_kwh > 0) & (expected_kwh > 0)
    error = np.log(np.divide(used_kwh, expected_kwh, out=np.ones_like(used_kwh), where=counts))
    days_before, sum_before = counts.cumsum(axis=1), error.cumsum(axis=1)
    days_after, sum_after = days_before[:, -1:] - days_before, sum_before[:, -1:] - sum_before
    step = sum_after / days_after.clip(1) - sum_before / days_before.clip(1)
    days = days_before[:, -1].clip(1)
    explained = step**2 * days_before * days_after / days[:, None]
    explained[np.minimum(days_before, days_after) < _LEAST_DAYS_EACH_SIDE] = 0
    rows, last_before = np.arange(len(error)), explained.argmax(axis=1)
    step, explained = step[rows, last_before], explained[rows, last_before]
    left = (error**2).sum(axis=1) - sum_before[:, -1] ** 2 / days - explained
    least = np.maximum(np.log(_LEAST_CHANGE), _LEAST_DEVIATIONS * np.sqrt(left.clip(0) / days))
    found = (explained > 0) & (np.abs(step) > least)
    return Changes(np.where(found, last_before + 1, 0), np.where(found, np.exp(step).clip(0.1, 10), 1.0))
