"""The order in which records reach a ``Partition``. There is no I/O here, so it is tested without a broker.

A live tick or deadline forces a decision, so it is handed over only when the other topics have been delivered
up to the last stable offsets that they had after it was fetched.
"""

import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from gridloop.contracts.clock import Deadline, Tick
from gridloop.contracts.message import Message
from gridloop.contracts.topics import CONTROLS, DRIVER, GATEWAY, TICKS, Topic
from gridloop.runtime.hosts.input_buffer import FAR_FUTURE_S
from gridloop.runtime.hosts.partition import Partition
from gridloop.runtime.kafka.broker import partition_of
from gridloop.runtime.kafka.follower import Record

_TURN_S = 0.5
"""A turn ends after this long, so that a service that is catching up commits as it goes."""

Queues = Mapping[Topic, deque[Record]]


@dataclass
class Turn:
    outputs: list[Message] = field(default_factory=list)
    decide_s: list[float] = field(default_factory=list)
    taken: int = 0
    cut_short: bool = False


class Feed:
    def __init__(
        self, partition: Partition, partitions: int, most_held: int, clock_ahead_s: float | None = None
    ) -> None:
        self.partition = partition
        self.clock_ahead_s = clock_ahead_s
        """How far the live clock was ahead of real time when it last spoke. None in a replay."""
        self._partitions, self._most_held = partitions, most_held
        self._ends: Mapping[Topic, int] = {}
        self._ends_cover = -1
        self._previewed = -1
        self._live: set[int] = set()
        self._too_early: set[int] = set()
        self._told = partition.now

    def preview(self, ticks: deque[Record]) -> bool:
        """Read the time from ticks that have not had their turn. True if they need ``set_ends``."""
        for record in ticks:
            if record.offset <= self._previewed:
                continue
            self._previewed = record.offset
            message = record.message()
            if not isinstance(message, Tick | Deadline):
                continue
            leaps = self._told >= 0 and message.known_at > max(self._told, record.written_at) + FAR_FUTURE_S
            if leaps and (message.writer != DRIVER or self.clock_ahead_s is not None):
                self._too_early.add(record.offset)
            elif message.writer != DRIVER:
                self._live.add(record.offset)
                if message.known_at >= self._told:
                    self._told = message.known_at
                    self.clock_ahead_s = message.known_at - record.written_at
        return bool(self._live) and min(self._live) > self._ends_cover

    def set_ends(self, ends: Mapping[Topic, int]) -> None:
        """The last stable offsets, asked for after the last ``preview``."""
        self._ends, self._ends_cover = ends, self._previewed

    def turn(
        self, queues: Queues, fetched: Mapping[Topic, int], clock: Callable[[], float] = time.time
    ) -> Turn:
        """Take records off the queues and decide what can be decided."""
        turn, ends_at = Turn(), time.monotonic() + _TURN_S
        while True:
            moved = self._hand_over_ticks(queues, fetched, turn)
            moved |= self._deliver(queues, turn)
            if self.partition.can_advance():
                if self.clock_ahead_s is not None:
                    self.partition.tell_time(int(clock() + self.clock_ahead_s))
                began = time.perf_counter()
                turn.outputs += self.partition.advance()
                turn.decide_s.append(time.perf_counter() - began)
            elif not moved:
                return turn
            if time.monotonic() > ends_at:
                turn.cut_short = True
                return turn

    def _hand_over_ticks(self, queues: Queues, fetched: Mapping[Topic, int], turn: Turn) -> bool:
        ticks, before = queues[TICKS], turn.taken
        while ticks and ticks[0].offset <= self._previewed:
            offset = ticks[0].offset
            if offset in self._live:
                # One at a time, so that each interval is decided before the next is forced.
                if (
                    turn.taken > before
                    or self.partition.can_advance()
                    or self.partition.is_full()
                    or not self._may_force(queues, fetched)
                ):
                    break
                self._live.remove(offset)
            self._take(ticks.popleft(), turn)
        return turn.taken > before

    def _may_force(self, queues: Queues, fetched: Mapping[Topic, int]) -> bool:
        tick = queues[TICKS][0]
        if tick.offset > self._ends_cover:
            return False
        full = self.partition.backlog() >= self._most_held
        for topic, queue in queues.items():
            reached = queue[0].offset if queue else fetched[topic]
            put_off = full and queue and queue[0].written_at > tick.written_at
            if topic is not TICKS and reached < self._ends[topic] and not put_off:
                return False
        return True

    def _deliver(self, queues: Queues, turn: Turn) -> bool:
        """With no room left, only what a decision waits for or what was written before a waiting tick."""
        before, ticks = turn.taken, queues[TICKS]
        room = self._most_held - self.partition.backlog()
        horizon = ticks[0].written_at if ticks and ticks[0].offset in self._live else 0
        awaited = None
        for topic, queue in queues.items():
            while queue and topic is not TICKS:
                if room <= 0 and queue[0].written_at > horizon:
                    if awaited is None:
                        awaited = self._awaited()
                    if topic.name not in awaited:
                        break
                self._take(queue.popleft(), turn)
                room -= 1
        return turn.taken > before

    def _awaited(self) -> set[str]:
        if self.partition.is_full():
            return {CONTROLS.name}  # The order to resume comes there.
        if self.clock_ahead_s is not None and self.partition.can_advance():
            return set()
        return {key.partition("/")[0] for key in self.partition.waiting_for() if not key.endswith(GATEWAY)}

    def _take(self, record: Record, turn: Turn) -> None:
        turn.taken += 1
        topic, key, value = record.topic, record.key or b"", record.value
        if value is None and topic.compacted:
            return  # A tombstone erases a record from the topic, and tells a service nothing.
        feeder_id = key.partition(b"/")[0]
        own = (
            record.partition
            if topic.zone_wide or not feeder_id
            else partition_of(feeder_id, self._partitions)
        )
        if topic is TICKS and record.offset in self._too_early:
            self._too_early.remove(record.offset)
            turn.outputs.append(self.partition.refuse(topic, "known_at lies far in the future", value or b""))
        elif own != record.partition and record.message():
            reason = f"wrong partition {record.partition}: its feeder's is {own}"
            turn.outputs.append(self.partition.refuse(topic, reason, value or b""))
        else:
            turn.outputs += self.partition.receive_bytes(topic, key, value or b"")
