"""Holds a partition's input back until an interval may be decided, then releases it in one fixed order."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from msgspec import Struct, field

from gridloop.contracts.clock import STAGES, Deadline, Mark, Tick
from gridloop.contracts.message import Message
from gridloop.contracts.registry import AnyMessage
from gridloop.contracts.timegrid import DAY_S, INTERVAL_S
from gridloop.contracts.topics import DRIVER, GATEWAY, TOPICS, Topic
from gridloop.runtime.processor import Service
from gridloop.runtime.saving.packing import pack

FAR_FUTURE_S = 2 * DAY_S
"""How far past the clock a message's ``known_at`` may lie."""

NEVER = -1

_ZONE_WIDE_FIRST = sorted(TOPICS.values(), key=lambda topic: not topic.zone_wide)
_RANK = {topic: rank for rank, topic in enumerate(_ZONE_WIDE_FIRST)}


class Source(NamedTuple):
    """One writer on one topic, whose marks a service waits for."""

    topic: Topic
    writer: str

    @property
    def key(self) -> str:
        return _mark_key(self.topic.name, self.writer)


class BufferState(Struct):
    ticks: list[Tick] = field(default_factory=list)
    """Those whose intervals are not yet decided, in order."""
    held: dict[int, list[AnyMessage]] = field(default_factory=dict)
    """Messages by the interval in which they are due."""
    unvouched: list[AnyMessage] = field(default_factory=list)
    """Messages from far in the future, unless ticks that are on their way show otherwise."""
    marks: list[tuple[str, int]] = field(default_factory=list)
    """The last interval that each source has marked, under its key."""
    done: int = NEVER
    """The last interval that was decided."""
    forced: int = NEVER
    """Intervals up to this one are decided without waiting for marks."""
    now: int = NEVER
    live: bool = False
    """Whether the ticks come from a clock, and not from a replay's driver."""


class InputBuffer:
    def __init__(self, service: Service, state: BufferState) -> None:
        self._state = state
        self._service = service
        self._marks = dict(state.marks)
        self._deadline: Deadline | None = None
        """The latest. It is not saved, so after a restart a quick partition waits for the next one."""

    def snapshot(self) -> BufferState:
        self._state.marks = sorted(self._marks.items())
        return self._state

    @property
    def now(self) -> int:
        return self._state.now

    @property
    def done(self) -> int:
        return self._state.done

    @property
    def next_tick(self) -> Tick | None:
        return self._state.ticks[0] if self._state.ticks else None

    def tell_time(self, now: int) -> None:
        self._state.now = max(self._state.now, now)

    def backlog(self) -> int:
        state = self._state
        return len(state.ticks) + len(state.unvouched) + sum(map(len, state.held.values()))

    def admit(self, message: Message) -> str | None:
        """Take a message in. Returns the reason if it is refused."""
        if isinstance(message, Mark):
            return self._admit_mark(message)
        if isinstance(message, Tick | Deadline):
            return self._admit_time(message)
        if self._is_repeat(message):
            return None
        if self._is_far_future(message) and not self._is_from_replay(message):
            # The ticks that make it timely may yet arrive, so it is judged when the next interval is.
            self._state.unvouched.append(message)
        else:
            self._hold(message)
        return None

    def sources(self, writers: Iterable[str]) -> list[Source]:
        """Where these writers write something that the service reads."""
        listed = set(writers)
        return [
            Source(topic, writer)
            for topic in self._service.reads
            for writer in topic.writers
            if writer in listed
        ]

    def unmarked(self, tick: Tick, sources: list[Source]) -> list[Source]:
        """Those of the sources whose marks the tick still lacks."""
        return [source for source in sources if not self._has_marked(source, tick)]

    def is_forced(self, tick: Tick) -> bool:
        return self._state.forced >= tick.interval_start

    def deadlines_passed(self, tick: Tick) -> int:
        """How many of the stages' deadlines have come for the tick's interval."""
        if self._deadline is None or self._deadline.interval_start != tick.interval_start:
            return 0
        return STAGES.index(self._deadline.stage) + 1

    def remove_far_future(self) -> list[Message]:
        """Judge the unvouched messages. Returns those that the clock is still far from."""
        doubtful, self._state.unvouched = self._state.unvouched, []
        refused = []
        for message in doubtful:
            if self._is_far_future(message):
                refused.append(message)
            else:
                self._hold(message)
        return refused

    def held(self, topic: Topic) -> list[Message]:
        """What is held back on one topic, soonest first."""
        state = self._state
        piles = [*(state.held[due] for due in sorted(state.held)), state.unvouched]
        return [message for pile in piles for message in pile if message.topic is topic]

    def release(self) -> list[Message]:
        """Close the next tick's interval, and give the messages that are due by then."""
        state = self._state
        state.done = state.ticks.pop(0).interval_start
        messages: list[Message] = []
        for due in sorted(due for due in state.held if due <= state.done):
            messages += state.held.pop(due)
        messages.sort(key=release_order)
        return _without_repeats(messages)

    def _hold(self, message: Message) -> None:
        self._state.held.setdefault(message.due, []).append(message)

    def _is_far_future(self, message: Message) -> bool:
        return message.known_at > self._state.now + FAR_FUTURE_S

    def _is_from_replay(self, message: Message) -> bool:
        """A replay's own writers may be any distance ahead of the ticks."""
        return not self._state.live and message.writer != GATEWAY and message.writer in message.topic.writers

    def _is_repeat(self, message: Message) -> bool:
        """Whether its writer has already closed the interval in which it was written."""
        marked = self._marks.get(_mark_key(message.topic.name, message.writer))
        if marked is None:
            return False
        return message.known_at <= (marked + INTERVAL_S if message.topic.trails else marked)

    def _has_marked(self, source: Source, tick: Tick) -> bool:
        if source.writer == GATEWAY:
            return False  # Real devices send no marks, so only a deadline ends the wait.
        needed = self._state.done if source.topic.trails else tick.interval_start
        return self._marks.get(source.key, NEVER) >= needed

    def _admit_mark(self, mark: Mark) -> str | None:
        if self._state.live and mark.interval_start > self._state.now + FAR_FUTURE_S:
            return "it marks an interval far in the future"
        key = _mark_key(mark.on, mark.writer)
        self._marks[key] = max(self._marks.get(key, NEVER), mark.interval_start)
        return None

    def _admit_time(self, message: Tick | Deadline) -> str | None:
        state, start = self._state, message.interval_start
        if start > message.known_at + INTERVAL_S:
            return "its interval lies in the future of known_at"
        last_opened = state.ticks[-1].interval_start if state.ticks else state.done
        if isinstance(message, Deadline):
            if start > last_opened:
                return "no tick has opened its interval"
            self._deadline = max(self._deadline or message, message, key=_deadline_order)
            if STAGES.index(message.stage) >= STAGES.index(self._service.stage):
                state.forced = max(state.forced, start)
        elif start > last_opened:
            state.ticks.append(message)
            state.live = message.writer != DRIVER
            if state.live:  # A live tick is the last deadline of every interval before it.
                state.forced = max(state.forced, start - 1)
        self.tell_time(message.known_at)
        return None


def release_order(message: Message) -> tuple[int, int, str]:
    """For a stable sort: one writer's messages on one topic arrive in the order of writing."""
    return _RANK[message.topic], message.known_at, message.writer


def _deadline_order(deadline: Deadline) -> tuple[int, int]:
    """A second copy of the clock may repeat an earlier one."""
    return deadline.interval_start, STAGES.index(deadline.stage)


def _mark_key(topic_name: str, writer: str) -> str:
    return f"{topic_name}/{writer}"


def _without_repeats(messages: list[Message]) -> list[Message]:
    """Encoding is slow, so only messages that look alike are encoded and compared in full."""
    outlines = [(type(m), m.feeder_id, m.known_at, m.subject) for m in messages]
    alike = Counter(outlines)
    unique: dict[object, Message] = {}
    for outline, message in zip(outlines, messages, strict=True):
        unique.setdefault(pack(message) if alike[outline] > 1 else outline, message)
    return list(unique.values())
