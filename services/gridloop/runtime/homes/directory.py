"""Every feeder's enrolments and controls, and the time, for services that follow topics and take no steps."""

import time

from gridloop.contracts import timegrid, topics
from gridloop.contracts.clock import Deadline, Tick
from gridloop.contracts.controls import Erasure
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.erased import ErasedId
from gridloop.contracts.message import Effective
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S
from gridloop.contracts.topics import Topic
from gridloop.runtime.homes.enrolments import Enrolments, EnrolmentState
from gridloop.runtime.homes.erasures import Erasures
from gridloop.runtime.homes.roster import Roster


class SystemTime:
    """The real time, unless the ticks tell of a fast clock."""

    def __init__(self) -> None:
        self.heard_at: float | None = None
        """The real time at which the clock last spoke."""
        self._told = 0
        self._fast = False

    def hear(self, word: Tick | Deadline, written_at: float) -> None:
        self.heard_at = written_at
        self._told = word.known_at
        self._fast = abs(word.known_at - written_at) > INTERVAL_S

    def now(self) -> int:
        return self._told if self._fast else max(int(time.time()), self._told)


class Directory:
    """It applies the processors' own rules, but to each record as soon as it is due, not at the next step."""

    def __init__(self) -> None:
        self.feeders: dict[str, Feeder] = {}
        """The records last written, in effect or not, by their keys. So too ``homes``."""
        self.homes: dict[str, Home] = {}
        self.erasures = Erasures()
        self._enrolments: dict[str, Enrolments] = {}
        self._waiting: list[Effective] = []

    def take(self, message: Effective) -> None:
        if isinstance(message, Feeder):
            self.feeders[message.key] = message
        elif isinstance(message, Home):
            self.homes[message.key] = message
        elif isinstance(message, Erasure | ErasedId):
            self.erasures.take(message)
        self._waiting.append(message)

    def forget(self, topic: Topic, key: str) -> None:
        """Take a tombstone."""
        if topic is topics.HOMES:
            self.homes.pop(key, None)

    def settle(self, now: int) -> None:
        """Apply what is due. Topics interleave freely, so a control may have to wait for its home."""
        waiting = sorted(self._waiting, key=_order)
        self._waiting = []
        for message in waiting:
            early = timegrid.ceil(message.effective_from) > now or message.known_at > now + INTERVAL_S
            if early:
                self._waiting.append(message)
                continue
            applied = self._apply(message)
            if not applied and message.due > now - HOUR_S:
                self._waiting.append(message)

    def roster(self, feeder_id: str, now: int) -> Roster | None:
        enrolments = self._enrolments.get(feeder_id)
        return enrolments.roster(now) if enrolments else None

    def home(self, feeder_id: str, home_id: str) -> Home | None:
        """Its last record, unless it has been erased."""
        home = self.homes.get(f"{feeder_id}/{home_id}")
        return home if home and not self.erasures.is_blank(home) else None

    def erased_at(self, feeder_id: str, home_id: str) -> int:
        """What bears the id and dates from then or before is of an earlier household. -1 if none was."""
        erasure = self.erasures.last(feeder_id, home_id)
        return erasure.known_at if erasure else -1

    def _apply(self, message: Effective) -> bool:
        if isinstance(message, Feeder) and message.feeder_id not in self._enrolments:
            self._enrolments[message.feeder_id] = Enrolments(EnrolmentState(message))
        enrolments = self._enrolments.get(message.feeder_id)
        if enrolments is None:
            return False
        then = max(message.known_at, message.due)
        if isinstance(message, Home) and message.home_id in enrolments.state.at_midnight:
            enrolments.roster(then)  # While history is read, the midnights in between must pass.
        return enrolments.take(message) is None


def _order(message: Effective) -> int:
    """Feeders come before their homes, and homes before their controls."""
    return topics.ENROLMENT.index(message.topic)
