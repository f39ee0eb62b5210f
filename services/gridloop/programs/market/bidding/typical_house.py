"""How a feeder's houses answer a change of setpoint, learned from all their thermostats together.

Whole degrees are too coarse to fit one house. But when a price moves many setpoints at once, the homes' mean
shows how much running it takes to move the air, and how much more goes into walls and floors.
"""

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Floats, total

_FIRST = np.array([1 / 0.6, 0.2])
_LEAST, _MOST = np.array([1.0, 0.04]), np.array([3.5, 0.45])
_FIRST_WEIGHT = np.array([0.1, 0.5])
"""The first values count about as much as one small setback."""
_KEPT = 0.998
"""Of earlier lessons at each new one."""
_MASS_DUTY_S = 1620
"""How long a unit runs to move the mass by a degree. Houses differ less in this than in how fast it goes."""
_MOVED_C = 0.2
"""A smaller common move cannot be told from the weather's."""
_FEWEST_HOMES = 5


class TypicalHouse(Struct):
    """A regression of the duty that was spared on the air's rise and on its distance from the mass."""

    duties: Floats = field(default_factory=_FIRST.copy)
    """For each degree that the air rises in an interval, and for each degree that it is above the mass."""
    products: Floats = field(default_factory=lambda: np.zeros((2, 3)))
    sums: Floats = field(default_factory=lambda: np.zeros(3))
    homes: int = 0
    """Those whose reports are in the sums, which wait for the end of the quarter-hour."""
    means: list[Floats] = field(default_factory=list)
    """Of the last three quarter-hours."""

    @property
    def run_c(self) -> float:
        """How far one interval of running moves the air."""
        return float(1 / self.duties[0])

    @property
    def mass_duty(self) -> float:
        """The share of time that a unit must run for each degree between the air and the mass."""
        return float(self.duties[1])

    @property
    def mass_s(self) -> float:
        """How long the mass takes to follow the air."""
        return _MASS_DUTY_S / self.mass_duty

    def take(self, changes: Floats) -> None:
        """A column for each home: how far its rise, its distance and its duty are from their recent means."""
        self.sums = self.sums + np.array([total(row) for row in changes])
        self.homes += changes.shape[1]

    def learn(self) -> None:
        """Call it once in each quarter-hour."""
        if self.homes < _FEWEST_HOMES:
            return
        self.means = [*self.means[-2:], self.sums / self.homes]
        self.sums, self.homes = np.zeros(3), 0
        # Prices rise with the heat of the day. Its steady trend drops out of a difference over half an hour.
        rise_c, above_c, duty = self.means[-1] - self.means[0]
        if abs(above_c) < _MOVED_C:
            return
        self.products = _KEPT * self.products + np.outer([rise_c, above_c], [rise_c, above_c, -duty])
        (a, b), (_, d) = self.products[:, :2] + np.diag(_FIRST_WEIGHT)
        first, second = self.products[:, 2] + _FIRST_WEIGHT * _FIRST
        solved = np.array([d * first - b * second, a * second - b * first]) / (a * d - b * b)
        self.duties = solved.clip(_LEAST, _MOST)
