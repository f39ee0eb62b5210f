"""The input of a feeder that has been set aside, kept so that its steps can be taken later."""

import zlib

from msgspec import Struct, field

from gridloop.contracts.added import trimmed
from gridloop.contracts.clock import Tick
from gridloop.contracts.message import Effective
from gridloop.contracts.registry import AnyMessage
from gridloop.contracts.topics import ENROLMENT
from gridloop.runtime.homes.enrolments import Enrolments, EnrolmentState
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.hosts.feeders import Latest
from gridloop.runtime.saving.packing import pack, unpack
from gridloop.runtime.saving.state import rebuild


class IntervalInput(Struct):
    """All that one feeder's step is made from, but for its roster."""

    tick: Tick
    messages: list[AnyMessage]
    latest: Latest
    missing: tuple[str, ...]


class Compressed(Struct, frozen=True):
    """Frozen, so that it is saved once."""

    data: bytes


class KeptState(Struct):
    enrolments: EnrolmentState
    """As they stood in the oldest kept interval. The partition's own go on changing."""
    intervals: dict[int, Compressed] = field(default_factory=dict)
    """By their starts, oldest first."""


class KeptInput:
    """A queue of intervals, which knows the roster of the oldest."""

    def __init__(self, state: KeptState) -> None:
        self._intervals = state.intervals
        self._enrolments = Enrolments(state.enrolments)
        self.size_bytes = sum(len(kept.data) for kept in state.intervals.values())

    def __len__(self) -> int:
        return len(self._intervals)

    def append(self, interval: IntervalInput) -> None:
        data = zlib.compress(pack(trimmed(interval)), level=1)
        self._intervals[interval.tick.interval_start] = Compressed(data)
        self.size_bytes += len(data)

    def oldest(self) -> IntervalInput:
        kept = next(iter(self._intervals.values()))
        return rebuild(unpack(zlib.decompress(kept.data)), IntervalInput)

    def oldest_roster(self) -> Roster:
        return self._enrolments.roster(next(iter(self._intervals)))

    def remove_oldest(self) -> None:
        self.size_bytes -= len(self._intervals.pop(next(iter(self._intervals))).data)
        if not self._intervals:
            return
        for message in self.oldest().messages:
            if message.topic in ENROLMENT and isinstance(message, Effective):
                self._enrolments.take(message)
        self.oldest_roster()  # Only this puts changed homes into the state that is saved.
