"""The mean home's load that no device reports, by the hour of the day and the outdoor temperature."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Floats

GUESS_KW = 0.8
"""Before any meter is read. A Texas home's mean is about 0.75 kW, without its heating and cooling."""
GUESS_DEVIATION_SHARE = 0.15
USUAL_COOLING_KW, USUAL_HEATING_KW = 4.0, 10.0

_HOURS = 24
_OTHER_KIND_OF_DAY = 0.15
"""The weight of a workday for a weekend, and the reverse."""
_SHRINK_DEGREES2 = 20.0
"""Pulls the slopes toward zero until temperatures have differed from day to day."""
_FIRST_DEVIATION_SHARE = 0.2
"""Of an hour's load, until its days can be compared."""
_DEVIATION_SHARE_PER_HOUR = 0.15
"""Added for each hour between one that has not been read, and the nearest that has."""


class Lesson(NamedTuple):
    local_hour: int
    weekend: bool
    temperature_c: float
    home_kw: float
    weight: float


class OtherLoad(Struct, frozen=True):
    """The tables have a row for workdays and one for weekends, and a column for each local hour."""

    level_kw: Floats
    """At a temperature that needs neither heating nor cooling."""
    deviation_kw: Floats
    slopes_kw_c: Floats
    """For degrees of cooling, and of heating."""

    def predict(self, hour: float, weekend: bool, temperature_c: float) -> tuple[float, float]:
        """The load at a local time of day, and the standard deviation of its error."""
        before, later_share = divmod(hour - 0.5, 1)
        hours = [int(before) % _HOURS, int(before + 1) % _HOURS]
        weights = np.array([1 - later_share, later_share])
        level_kw = (self.level_kw[int(weekend), hours] * weights).sum()
        weather_kw = (_degrees(np.array([temperature_c]))[0] * self.slopes_kw_c).sum()
        return float(level_kw + weather_kw), float((self.deviation_kw[int(weekend), hours] * weights).sum())


def typical_hvac_kw(cooling_kw: float, heating_kw: float, temperature_c: float) -> float:
    """What units of these ratings draw on their own thermostats. Meters correct it, as other load."""
    cooling_share = min(max((temperature_c - 20) / 26, 0), 1)
    heating_share = min(max((15 - temperature_c) / 35, 0), 1)
    return cooling_kw * cooling_share + heating_kw * heating_share


def fit(lessons: Sequence[Lesson]) -> OtherLoad:
    """A level for each hour, and slopes from how each hour differed between warmer and cooler days."""
    hour, weekend, temperature_c, home_kw, weight = (
        np.array(column) for column in zip(*lessons, strict=True)
    )
    degrees = _degrees(temperature_c)
    hours_apart = np.abs((np.arange(_HOURS)[:, None] - hour + _HOURS // 2) % _HOURS - _HOURS // 2)
    gap_hours = hours_apart.min(axis=1)
    nearest = (hours_apart == gap_hours[:, None]) * weight

    def means(weights: Floats, values: Floats) -> Floats:
        return np.asarray((weights * values).sum(axis=1) / weights.sum(axis=1))

    unusual_kw = home_kw - means(nearest, home_kw)[hour]
    slopes_kw_c = np.zeros(2)
    for number, column in enumerate(degrees.T):
        unusual_c = column - means(nearest, column)[hour]
        slope = (weight * unusual_c * unusual_kw).sum() / ((weight * unusual_c**2).sum() + _SHRINK_DEGREES2)
        slopes_kw_c[number] = max(slope, 0.0)

    mild_kw = home_kw - (degrees * slopes_kw_c).sum(axis=1)
    size_kw = means(nearest, np.abs(home_kw))
    levels, deviations = [], []
    for kind in (False, True):
        weights = nearest * np.where(weekend == kind, 1.0, _OTHER_KIND_OF_DAY)
        level_kw = means(weights, mild_kw)
        days = weights.sum(axis=1)
        squares = (weights * (mild_kw - level_kw[:, None]) ** 2).sum(axis=1)
        # The first deviation counts as one more day. The last factor is for the error of the level itself.
        variance = (squares + (_FIRST_DEVIATION_SHARE * size_kw) ** 2 / (1 + days)) / np.maximum(days, 1)
        variance *= 1 + 1 / np.maximum(days, 0.5)
        levels.append(level_kw)
        deviations.append(np.sqrt(variance) + _DEVIATION_SHARE_PER_HOUR * gap_hours * size_kw)
    return OtherLoad(np.array(levels), np.array(deviations), slopes_kw_c)


def _degrees(temperature_c: Floats) -> Floats:
    return np.column_stack([np.maximum(temperature_c - 20, 0), np.maximum(15 - temperature_c, 0)])
