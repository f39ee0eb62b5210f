"""What all live feeds share: when to poll, what to do after a failure, and how old the data is."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from gridloop.contracts.message import Message
from gridloop.contracts.timegrid import DAY_S, ceil
from gridloop.feeds.places import Place
from gridloop.feeds.remote.web import Clock

WRITER = "feeds"
LONGEST_GAP_S = 7 * DAY_S
"""How far back a gap is filled. ERCOT lists its single reports for about as long."""

_FIRST_RETRY_S = 100

Publish = Callable[[Sequence[Message]], Awaitable[None]]
"""Returns once the messages are stored, however long that takes."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Subjects:
    points: tuple[str, ...] = ()
    places: tuple[Place, ...] = ()


@dataclass(frozen=True)
class Age:
    """``age_s`` is None where a feed has never had anything for the point or place."""

    feed: str
    subject: str
    age_s: int | None
    stale: bool

    @classmethod
    def of(cls, feed: str, subject: str, moment: int | None, now: int, stale_after_s: int) -> "Age":
        age_s = None if moment is None else max(now - moment, 0)
        return cls(feed, subject, age_s, age_s is None or age_s > stale_after_s)


@dataclass(frozen=True)
class Schedule:
    """Polls fall ``after_s`` into each period, which is just after the source usually has news."""

    period_s: int
    after_s: int

    def next_after(self, now: int) -> int:
        return ceil(now + 1 - self.after_s, self.period_s) + self.after_s


@dataclass(frozen=True)
class Polled:
    """What one poll got. A poll can have both news and a problem."""

    messages: Sequence[Message] = ()
    problem: str | None = None
    more: bool = False
    """There is a backlog, so the next poll follows at once."""


class Feed(ABC):
    def __init__(self, name: str, schedule: Schedule, clock: Clock) -> None:
        self.name = name
        self.problem: str | None = None
        self.failures = 0
        self._schedule, self._clock = schedule, clock
        self._due_at = 0
        self._failures_in_a_row = 0
        self._polled: Subjects | None = None
        self._stale: set[Age] = set()

    @abstractmethod
    def remember(self, message: Message) -> None:
        """Take note of a message that was published before this process started."""

    @abstractmethod
    def ages(self, subjects: Subjects) -> list[Age]: ...

    @abstractmethod
    def _poll(self, subjects: Subjects) -> Polled: ...

    def is_due(self, subjects: Subjects) -> bool:
        return self._now() >= self._due_at or subjects != self._polled

    def poll(self, subjects: Subjects) -> Sequence[Message]:
        """The messages that are new. They count as published from here on. This blocks."""
        polled = self._poll(subjects)
        now, self._polled = self._now(), subjects
        self._due_at = now if polled.more else self._schedule.next_after(now)
        if polled.problem:
            self._due_at = min(self._due_at, now + _FIRST_RETRY_S * 2 ** min(self._failures_in_a_row, 10))
            self._failures_in_a_row += 1
            self.failures += 1
            if polled.problem != self.problem:
                log.warning("%s: %s", self.name, polled.problem)
        elif self.problem:
            self._failures_in_a_row = 0
            log.info("%s: the source answers again", self.name)
        self.problem = polled.problem
        return polled.messages

    def log_staleness(self, subjects: Subjects) -> None:
        stale = {Age(age.feed, age.subject, None, True) for age in self.ages(subjects) if age.stale}
        for age in stale - self._stale:
            log.warning("%s of %s is missing or out of date", age.feed, age.subject)
        self._stale = stale

    def _now(self) -> int:
        return int(self._clock.now())


async def follow(feed: Feed, subjects: Callable[[], Subjects], publish: Publish) -> None:
    """Poll for ever. Each feed has a thread while it polls, so a slow one holds up no other."""
    while True:
        wanted = subjects()
        if not feed.is_due(wanted):
            await asyncio.sleep(0.5)
            continue
        if messages := await asyncio.to_thread(feed.poll, wanted):
            await publish(messages)
        feed.log_staleness(wanted)
