"""Holds a partition's input back until an interval may be decided, then releases it in one fixed order."""

from collections import Counter
from collections.abc import Iterable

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
_RANK = {topic: rank - len(TOPICS) * topic.zone_wide for rank, topic in enumerate(TOPICS.values())}

Wait = tuple[str, bool, bool]
"""The key of a mark, whether the previous tick's mark is enough, and whether its writer sends any."""


class BufferState(Struct):
    ticks: list[Tick] = field(default_factory=list)
    held: dict[int, list[AnyMessage]] = field(default_factory=dict)
    unvouched: list[AnyMessage] = field(default_factory=list)
    marks: list[tuple[str, int]] = field(default_factory=list)
    done: int = NEVER
    forced: int = NEVER
    now: int = NEVER
    live: bool = False


class InputBuffer:
    def __init__(self, service: Service, state: BufferState) -> None:
        self._state = state
        self._service = service
        self._stage = STAGES.index(service.stage)
        self._marks = dict(state.marks)
        self._holds_strays = True
        self._driver_until = NEVER
        self.driver_waits = self.waits_for([DRIVER])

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
        state = self._state
        if isinstance(message, Mark):
            if state.live and message.interval_start > state.now + FAR_FUTURE_S:
                return "it marks an interval far in the future"
            key = f"{message.on}/{message.writer}"
            self._marks[key] = max(self._marks.get(key, NEVER), message.interval_start)
            return None
        if isinstance(message, Tick | Deadline):
            return self._admit_time(message)
        topic = message.topic
        marked = self._marks.get(f"{topic.name}/{message.writer}")
        if marked is not None and message.known_at <= marked + INTERVAL_S * topic.trails:
            return None  # Its writer has closed that interval, so this is a repeat.
        vouched = not state.live and message.writer != GATEWAY and message.writer in topic.writers
        if not vouched and message.known_at > state.now + FAR_FUTURE_S:
            # The ticks that make it timely may yet arrive, so it is judged when the next interval is.
            state.unvouched.append(message)
        else:
            self._hold(message)
        return None

    def _hold(self, message: Message) -> None:
        state, due = self._state, message.due
        if due in state.held:
            state.held[due].append(message)
        else:
            state.held[due] = [message]
        if due <= state.done:
            self._holds_strays = True

    def waits_for(self, writers: Iterable[str]) -> list[Wait]:
        listed = set(writers)
        return [
            (f"{topic.name}/{writer}", topic.trails, writer != GATEWAY)
            for topic in self._service.reads
            for writer in topic.writers
            if writer in listed
        ]

    def unmet(self, tick: Tick, waits: list[Wait]) -> list[str]:
        """The keys of the marks that the tick still lacks."""
        marks, previous = self._marks, self._state.done
        unmet = []
        for key, lags, comes in waits:
            if not comes or marks.get(key, NEVER) < (previous if lags else tick.interval_start):
                unmet.append(key)
        return unmet

    def unmet_by_driver(self, tick: Tick) -> list[str]:
        if tick.interval_start <= self._driver_until:
            return []
        self._driver_until = min(self._marks.get(key, NEVER) for key, _, _ in self.driver_waits)
        return self.unmet(tick, self.driver_waits)

    def is_forced(self, tick: Tick) -> bool:
        return self._state.forced >= tick.interval_start

    def far_future(self) -> list[Message]:
        """Remove the messages that the clock is still far from."""
        state = self._state
        if not state.unvouched:
            return []
        doubtful, state.unvouched = state.unvouched, []
        for message in doubtful:
            if message.known_at <= state.now + FAR_FUTURE_S:
                self._hold(message)
        return [message for message in doubtful if message.known_at > state.now + FAR_FUTURE_S]

    def held(self, topic: Topic) -> list[Message]:
        """What is held back on one topic, soonest first."""
        state = self._state
        piles = [*(state.held[due] for due in sorted(state.held)), state.unvouched]
        return [message for pile in piles for message in pile if message.topic is topic]

    def release(self, tick: Tick) -> list[Message]:
        state = self._state
        del state.ticks[0]
        start = tick.interval_start
        messages: list[Message] = []
        if self._holds_strays or start != state.done + INTERVAL_S:
            for due in sorted(due for due in state.held if due < start):
                messages += state.held.pop(due)
        messages += state.held.pop(start, ())
        state.done, self._holds_strays = start, False
        if len(messages) < 2:
            return messages
        messages.sort(key=release_order)
        return _without_repeats(messages)

    def _admit_time(self, message: Tick | Deadline) -> str | None:
        state, start = self._state, message.interval_start
        if start > message.known_at + INTERVAL_S:
            return "its interval lies in the future of known_at"
        if isinstance(message, Deadline):
            if start > (state.ticks[-1].interval_start if state.ticks else state.done):
                return "no tick has opened its interval"
            if STAGES.index(message.stage) >= self._stage:
                state.forced = max(state.forced, start)
        elif start > (state.ticks[-1].interval_start if state.ticks else state.done):
            state.ticks.append(message)
            state.live = message.writer != DRIVER
            if state.live:
                state.forced = max(state.forced, start - 1)
        state.now = max(state.now, message.known_at)
        return None


def release_order(message: Message) -> tuple[int, int, str]:
    """For a stable sort: one writer's messages on one topic arrive in the order of writing."""
    return _RANK[message.topic], message.known_at, message.writer


def _without_repeats(messages: list[Message]) -> list[Message]:
    if len(set(map(type, messages))) == len(messages):
        return messages
    outlines = [(type(m), m.feeder_id, m.known_at, m.subject) for m in messages]
    alike = Counter(outlines)
    # Only messages that look alike are encoded and compared in full.
    unique: dict[object, Message] = {}
    for outline, message in zip(outlines, messages, strict=True):
        unique.setdefault(pack(message) if alike[outline] > 1 else outline, message)
    return list(unique.values())
