"""The next interval's unresponsive load, and the margin that its own errors call for."""

import math
from functools import cache
from statistics import NormalDist

from msgspec import Struct, field

from gridloop.contracts.timegrid import DAY_S, INTERVAL_S

_SLOTS = DAY_S // INTERVAL_S
_GAINS = (0.2, 0.5, 1.0)
"""How fast each candidate follows the last reading. Noise favors a slow one, and cycling loads a fast one."""
_SHAPE_GAIN = 0.02
_ERROR_GAIN = 0.02
_FACTOR_STEP = 0.1
_FIRST_ERROR_SHARE = 0.05


class LoadModel(Struct):
    """A level that moves as the load usually does at this time of day, and is pulled toward each reading."""

    last_interval: int = -1
    last_kw: float = 0.0
    levels_kw: list[float] = field(default_factory=list)
    squared_errors: list[float] = field(default_factory=list)
    change_kw: list[float] = field(default_factory=lambda: [0.0] * 48)
    """The usual change from one interval to the next, for each half hour of the day."""
    extra_deviations: float = 0.0
    """Added to the normal distribution's factor, so that the margin fails as often as is allowed."""

    def forecast(self, interval_start: int, risk: float) -> tuple[float, float]:
        """The expected load and its margin, in kW."""
        best = self.squared_errors.index(min(self.squared_errors))
        steps = min((interval_start - self.last_interval) // INTERVAL_S, _SLOTS)
        change_kw = 0.0
        for moment in range(interval_start, interval_start - steps * INTERVAL_S, -INTERVAL_S):
            change_kw += self.change_kw[_half_hour(moment)]
        deviations = max(normal_factor(risk) + self.extra_deviations, 0.0)
        return self.levels_kw[best] + change_kw, deviations * math.sqrt(self.squared_errors[best] * steps)

    def learn(self, interval_start: int, load_kw: float, risk: float) -> None:
        if interval_start <= self.last_interval:
            return
        if not self.squared_errors:
            self.squared_errors = [(_FIRST_ERROR_SHARE * load_kw) ** 2] * len(_GAINS)
        if not self.levels_kw or interval_start - self.last_interval > INTERVAL_S:
            self.levels_kw = [load_kw] * len(_GAINS)
        else:
            expected_kw, margin_kw = self.forecast(interval_start, risk)
            margin_failed = 1.0 if load_kw > expected_kw + margin_kw else 0.0
            extra = self.extra_deviations + _FACTOR_STEP * (margin_failed - risk)
            self.extra_deviations = min(max(extra, -1.0), 5.0)
            slot = _half_hour(interval_start)
            change_kw = self.change_kw[slot]
            levels_kw, squares = self.levels_kw, self.squared_errors
            for number, gain in enumerate(_GAINS):
                error_kw = load_kw - levels_kw[number] - change_kw
                levels_kw[number] += change_kw + gain * error_kw
                squares[number] += _ERROR_GAIN * (error_kw * error_kw - squares[number])
            self.change_kw[slot] += _SHAPE_GAIN * (load_kw - self.last_kw - change_kw)
        self.last_interval, self.last_kw = interval_start, load_kw


def _half_hour(moment: int) -> int:
    return moment % DAY_S // 1800


@cache
def normal_factor(risk: float) -> float:
    return NormalDist().inv_cdf(1 - risk)
