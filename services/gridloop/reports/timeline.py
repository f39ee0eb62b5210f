"""A replay's series on a time axis, thinned so that a year's report opens quickly."""

from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.enrolment import PROGRAM_NAMES
from gridloop.contracts.timegrid import DAY_S, INTERVAL_S
from gridloop.replay.mix import MIXED
from gridloop.replay.result import Result
from gridloop.reports.charts import BASELINE_COLOR, COLORS, Trace, line, local_times

_STEPS = {1: "", 12: "hour", 72: "6 hours", 288: "day"}
_MOST_POINTS = 2400


class Timeline:
    """Each point of a long run stands for several intervals. Skipped time breaks the line."""

    def __init__(self, result: Result, span: slice = slice(None)) -> None:
        self._span = span
        starts = result.inputs.interval_start[span]
        every = next((n for n in _STEPS if len(starts) / n <= _MOST_POINTS), max(_STEPS))
        bucket = (starts - starts[0]) // (every * INTERVAL_S)
        self._firsts = np.flatnonzero(np.diff(bucket, prepend=-1))
        self._breaks = np.flatnonzero(np.diff(bucket[self._firsts]) > 1) + 1
        moments = np.insert(starts[self._firsts], self._breaks, starts[self._firsts][self._breaks])
        self._times = local_times(moments, result.inputs.timezone)
        self._step = _STEPS[every]

    @classmethod
    def around(cls, result: Result, column: int) -> "Timeline":
        """Three days in full detail, with one interval in the middle."""
        starts, moment = result.inputs.interval_start, result.inputs.interval_start[column]
        first, last = np.searchsorted(starts, [moment - 1.5 * DAY_S, moment + 1.5 * DAY_S])
        return cls(result, slice(first, last))

    @property
    def thinned(self) -> bool:
        return bool(self._step)

    def title(self, title: str, kept: str = "highest") -> str:
        return f"{title} ({kept} of each {self._step})" if self._step else title

    def highest(self, name: str, values: Floats, **style: Any) -> Trace:
        return self._line(name, np.maximum.reduceat(values[self._span], self._firsts), style)

    def lowest(self, name: str, values: Floats, **style: Any) -> Trace:
        return self._line(name, np.minimum.reduceat(values[self._span], self._firsts), style)

    def mean(self, name: str, values: Floats, **style: Any) -> Trace:
        values = values[self._span]
        counts = np.diff(self._firsts, append=len(values))
        return self._line(name, np.add.reduceat(values, self._firsts) / counts, style)

    def _line(self, name: str, values: Floats, style: dict[str, Any]) -> Trace:
        return line(
            name, self._times, np.insert(values.astype(float).round(2), self._breaks, np.nan), **style
        )


def color_of(run: str) -> str:
    """The same for a run in every chart."""
    if run == "flat":
        return BASELINE_COLOR
    return (
        COLORS[(PROGRAM_NAMES.index(run) - 1) % len(COLORS)]
        if run in PROGRAM_NAMES
        else COLORS[4 + (run == MIXED)]
    )
