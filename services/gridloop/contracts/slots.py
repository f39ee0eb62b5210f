"""Slots: the equal steps, counted from local midnight, in which a day is forecast and planned."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Annotated, Literal, get_args

import numpy as np
from msgspec import Meta

from gridloop.contracts.arrays import Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DAY_S, HOUR_S, day_bounds, local_time

SlotMinutes = Literal[5, 10, 15, 20, 30, 60]
SLOT_MINUTES: tuple[int, ...] = get_args(SlotMinutes)
SlotSeconds = Annotated[int, Meta(ge=300, le=3600, multiple_of=300)]

MOST_SLOTS = 25 * 12

# Two tables of this many values in thousandths, with the longest ids, stay under Kafka's default 1 MB.
_BLOCK_CELLS = 24_000
_BLOCK_HOMES = 1000


@dataclass(frozen=True)
class Slots:
    """``clock`` numbers each slot by the local time of day, so a day of 25 hours repeats some numbers.

    ``weekday`` is 0 for Monday.
    """

    start: Ints
    clock: Ints
    weekday: Ints
    step_s: int

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, part: slice) -> "Slots":
        return Slots(self.start[part], self.clock[part], self.weekday[part], self.step_s)


def slot_seconds(minutes: int) -> int:
    if minutes not in SLOT_MINUTES:
        raise InputError(f"a slot cannot last {minutes} minutes; use {', '.join(map(str, SLOT_MINUTES))}")
    return minutes * 60


def slots_between(start: int, end: int, timezone: str, step_s: int = HOUR_S) -> Slots:
    starts = np.arange(start, end, step_s)
    times = [local_time(moment, timezone) for moment in starts.tolist()]
    clock = [(time.hour * HOUR_S + time.minute * 60) % DAY_S // step_s for time in times]
    return Slots(starts, np.array(clock, np.int64), np.array([t.weekday() for t in times], np.int64), step_s)


@lru_cache(maxsize=16)
def day_slots(day: date, timezone: str, step_s: int = HOUR_S) -> Slots:
    return slots_between(*day_bounds(day, timezone), timezone, step_s)


def home_blocks(homes: int, slots: int) -> list[slice]:
    """Parts of a table of homes by slots that each fit in a message."""
    size = min(_BLOCK_CELLS // slots, _BLOCK_HOMES)
    return [slice(at, at + size) for at in range(0, homes, size)]
