"""The chance that today holds the month's peak: that it beats the days before it, and those after it.

Every input is a ratio of loads within 30 days, so nothing here depends on how large the system has grown.
``python -m benchmarks.peaks --fit`` works out the constants, from the summers of 2016 to 2019.
"""

from datetime import date
from typing import NamedTuple

import numpy as np

from gridloop.contracts.arrays import Floats


class Error(NamedTuple):
    """How a hot day's peak differs from its estimate, in logarithms. Storms make the lower side long."""

    median: float
    spread_below: float
    spread_above: float


ERROR = Error(-0.0044, 0.0154, 0.0104)
WEIGHTS = (1.091, -0.793, 0.662, 0.212, 0.0)
WEIGHTS_WITH_FORECAST = (1.122, -0.879, 0.724, 0.21, -0.762)

_DEVIATIONS = np.linspace(-4, 4, 161)
_LIKELIHOOD = np.exp(-(_DEVIATIONS**2) / 2) / np.exp(-(_DEVIATIONS**2) / 2).sum()


def signs(day: date, days_left: int, over_recent: Floats, rise_tomorrow: float | None) -> Floats:
    """The inputs of the logistic regression of whether no later day is higher, with a row for each peak.

    ``over_recent`` is the logarithm of today's peak over the highest of the last 30 days, and
    ``rise_tomorrow`` that of tomorrow's forecast peak over today's.
    """
    season = (day - date(day.year, 8, 1)).days / 60
    columns = np.broadcast_arrays(
        1.0,
        np.log(days_left),
        season * np.log(days_left),
        100 * np.clip(over_recent, -0.08, 0.04),
        100 * np.clip(rise_tomorrow or 0.0, -0.1, 0.1) / np.sqrt(days_left),
    )
    return np.column_stack(columns)


def peak_chance(
    day: date,
    days_left: int,
    *,
    estimate_mw: float,
    month_high_mw: float,
    recent_high_mw: float | None,
    rise_tomorrow: float | None,
) -> float:
    """Sums over the peaks that today may still reach."""
    spread = np.where(_DEVIATIONS < 0, ERROR.spread_below, ERROR.spread_above)
    peaks_mw = estimate_mw * np.exp(ERROR.median + spread * _DEVIATIONS)
    chances = np.where(peaks_mw > month_high_mw, _LIKELIHOOD, 0.0)
    if days_left:
        weights = WEIGHTS if rise_tomorrow is None else WEIGHTS_WITH_FORECAST
        over_recent = np.log(peaks_mw / (recent_high_mw or estimate_mw))
        chances = chances / (1 + np.exp(-signs(day, days_left, over_recent, rise_tomorrow) @ weights))
    # Rounded, so that hosts whose exponentials differ in the last bit call the same events.
    return round(float(chances.sum()), 4)
