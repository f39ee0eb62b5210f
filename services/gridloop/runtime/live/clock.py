"""What the live clock says, and when. It has no I/O: ``runtime.kafka.clock`` sends it."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct

from gridloop.contracts import timegrid
from gridloop.contracts.clock import STAGES, Deadline, Tick
from gridloop.contracts.timegrid import INTERVAL_S

CLOCK = "clock"


class ClockSettings(Struct, frozen=True, kw_only=True):
    speed: Annotated[float, Meta(ge=1, le=3000)] = 1
    """Above 1 only for simulated homes."""
    start: date | None = None
    """The day on which a fast clock begins if it has never ticked."""
    start_hour: Annotated[int, Meta(ge=0, le=23)] = 0
    """The hour of that day, in UTC."""
    deadlines_s: tuple[int, ...] = (30, 55, 80, 105, 200)
    """Seconds into the interval, for each stage in turn."""

    def __post_init__(self) -> None:
        moments = (0, *self.deadlines_s, INTERVAL_S)
        if len(self.deadlines_s) != len(STAGES) or any(a >= b for a, b in pairwise(moments)):
            raise ValueError(f"deadlines_s must be rising seconds from 1 to 299 for {', '.join(STAGES)}")
        if self.start and self.speed == 1:
            raise ValueError("start needs a speed above 1, for a clock at speed 1 tells the real time")

    @property
    def shortest_gap_s(self) -> int:
        return min(b - a for a, b in pairwise(self.deadlines_s))


class Schedule:
    """Ticks are never skipped. An interval that has ended needs no deadlines: the next tick forces it."""

    def __init__(self, deadlines_s: tuple[int, ...], first: int) -> None:
        self._deadlines_s = deadlines_s
        self._start = timegrid.floor(first)
        self._stage = -1

    @property
    def next_at(self) -> int:
        return self._start + (self._deadlines_s[self._stage] if self._stage >= 0 else 0)

    def due(self, now: int) -> Iterator[Tick | Deadline]:
        """Each is known at ``now``, so that whatever is decided on a late one shows as late."""
        while self.next_at <= now:
            start, stage = self._start, self._stage
            ended = now >= start + INTERVAL_S
            if ended or stage == len(STAGES) - 1:
                self._start, self._stage = start + INTERVAL_S, -1
            else:
                self._stage += 1
            if stage < 0:
                yield Tick(writer=CLOCK, known_at=now, interval_start=start)
            elif not ended:
                yield Deadline(writer=CLOCK, known_at=now, interval_start=start, stage=STAGES[stage])
