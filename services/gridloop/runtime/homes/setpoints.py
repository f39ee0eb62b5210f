"""What is common to all thermostats that take setpoints: their steps, their limits and their writes.

A pair of setpoints is an array with a row for heating and one for cooling, and a column for each home.
In a pair that is held, NaN stands for the household's own.
"""

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.timegrid import DAY_S
from gridloop.runtime.homes.roster import HvacColumns

HEATING, COOLING = 0, 1
"""The rows of a pair."""
LEAK_DUTY = 0.03
"""The share of running time that is saved for good by each degree of setback."""
LEAST_WRITES = 2.0
"""A setpoint is only moved while a second write is left to give it back."""
MODES_APART_C = 1.0
"""The least gap between the setpoints for heating and cooling."""
_SWING_C = 0.25
"""A thermostat lets the air pass its setpoint by about this much."""
_ZERO_F_C = -160 / 9
_SLACK = 0.02
"""Of a step. A whole degree Fahrenheit that was sent in hundredths of a degree Celsius is still whole."""


class Steps:
    """The setpoints that each thermostat can take."""

    def __init__(self, hvac: HvacColumns) -> None:
        self.step_c: Floats = np.where(hvac.in_fahrenheit, 5 / 9, 0.5)
        self._origin_c = np.where(hvac.in_fahrenheit, _ZERO_F_C, 0.0)
        self.lowest_c = self.above(hvac.min_temperature_c + _SWING_C)
        self.highest_c = self.below(hvac.max_temperature_c - _SWING_C)

    def nearest(self, value_c: Floats) -> Floats:
        return self._celsius(np.rint(self._count(value_c)))

    def above(self, value_c: Floats) -> Floats:
        return self._celsius(np.ceil(self._count(value_c) - _SLACK))

    def below(self, value_c: Floats) -> Floats:
        return self._celsius(np.floor(self._count(value_c) + _SLACK))

    def _count(self, value_c: Floats) -> Floats:
        return (value_c - self._origin_c) / self.step_c

    def _celsius(self, count: Floats) -> Floats:
        return (self._origin_c + count * self.step_c).round(2)


def set_back(own_c: Floats, setback_c: Floats, hvac: HvacColumns) -> Floats:
    """The pair to hold. A setback stops at the home's limits, and leaves gas heat alone."""
    steps = Steps(hvac)
    heating_c = np.maximum(steps.nearest(own_c[HEATING] - setback_c[HEATING]), steps.lowest_c)
    cooling_c = np.minimum(steps.nearest(own_c[COOLING] + setback_c[COOLING]), steps.highest_c)
    held_c = np.stack([np.where(hvac.gas, np.nan, heating_c), cooling_c])
    moved_c = np.stack([own_c[HEATING] - heating_c, cooling_c - own_c[COOLING]])
    return np.where((setback_c > 0) & (moved_c > steps.step_c / 4), held_c, np.nan)


def holds(held_c: Floats) -> Bools:
    """The homes that are not at their own setpoints."""
    return np.asarray(~np.isnan(held_c).all(axis=0))


def differs(first_c: Floats, second_c: Floats) -> Bools:
    """The homes for which going from one held pair to the other is a write."""
    same = (first_c == second_c) | (np.isnan(first_c) & np.isnan(second_c))
    return np.asarray(~same.all(axis=0))


def refilled(writes: Floats, elapsed_s: int, hvac: HvacColumns) -> Floats:
    """Writes that are not used are saved, up to one day's. NaN marks a new home, which starts with half."""
    saved = np.minimum(writes + hvac.writes_per_day * elapsed_s / DAY_S, hvac.writes_per_day)
    return np.where(np.isnan(saved), hvac.writes_per_day / 2, saved)


def cooled_ahead(own_c: Floats, precool_c: Floats, hvac: HvacColumns) -> Floats:
    """The cooling setpoint to hold. It stays a degree above the heating setpoint, and within the limits."""
    steps = Steps(hvac)
    lowest_c = np.maximum(steps.above(own_c[HEATING] + MODES_APART_C), steps.lowest_c)
    cooling_c = np.maximum(steps.nearest(own_c[COOLING] - precool_c), lowest_c)
    return np.where(own_c[COOLING] - cooling_c > steps.step_c / 4, cooling_c, np.nan)
