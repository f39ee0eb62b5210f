"""What a gateway knows. All of it comes from the topics, so any number of gateways know the same."""

import asyncio
import logging

from gridloop.contracts import topics
from gridloop.contracts.audit import Change
from gridloop.contracts.clock import Deadline, Mark, Tick
from gridloop.contracts.credentials import Credential
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.household import Consent, Invitation, InvitationClaim
from gridloop.contracts.message import Effective, Message
from gridloop.contracts.set_aside import FeederFault
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.contracts.topics import Topic
from gridloop.gateway.bus import Refusal
from gridloop.gateway.household.invitation_book import InvitationBook
from gridloop.runtime.homes.directory import Directory, SystemTime
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import SignalRules, expiry
from gridloop.signals.home import FeederSignals, HomeSignal
from gridloop.signals.setpoints import WriteBudget

FOLLOWS = (*topics.ENROLMENT, topics.CREDENTIALS, topics.AUDIT, topics.TICKS, *topics.DECISIONS)
RECENT_CHANGES = 500

log = logging.getLogger(__name__)


class GatewayState:
    def __init__(self, rules: SignalRules) -> None:
        self._rules = rules
        self.time = SystemTime()
        self.directory = Directory()
        self.credentials: dict[str, Credential] = {}
        self.invitations = InvitationBook()
        self.changes: dict[str, Change] = {}
        """The most recent, by their keys."""
        self.faults: dict[str, FeederFault] = {}
        """The feeders that are set aside or catching up, by the messages' keys."""
        self.closed = False
        self._decisions: dict[str, list[Message]] = {}
        self._signals: dict[str, FeederSignals] = {}
        self._budgets: dict[str, WriteBudget] = {}
        self._news: dict[str | None, asyncio.Event] = {}
        self._changed: set[str] = set()

    def take(self, message: Message, written_at: float) -> None:
        """Nobody sees the effect before ``refresh``."""
        if isinstance(message, Mark):
            return
        if isinstance(message, Tick | Deadline):
            self.time.hear(message, written_at)
        elif isinstance(message, Effective):
            self.directory.take(message)
        elif isinstance(message, Credential):
            self.credentials[message.client_id] = message
            self._changed.add(message.on_feeder or "")
        elif isinstance(message, Invitation | InvitationClaim):
            self.invitations.take(message)
        elif isinstance(message, Change):
            self.changes[message.key] = message
            if len(self.changes) > 2 * RECENT_CHANGES:
                self.changes = {change.key: change for change in self.recent_changes()}
        elif isinstance(message, FeederFault):
            self.faults[message.key] = message
            if message.status == "recovered":
                del self.faults[message.key]
        elif message.topic in topics.DECISIONS:
            self._decisions.setdefault(message.feeder_id, []).append(message)
            self._changed.add(message.feeder_id)

    def forget(self, topic: Topic, key: str) -> None:
        self.directory.forget(topic, key)
        if topic is topics.AUDIT:
            self.changes.pop(key, None)
        elif topic is topics.CREDENTIALS and (gone := self.credentials.pop(key, None)):
            self._changed.add(gone.on_feeder or "")
        elif topic is topics.CREDENTIALS:
            self.invitations.forget(key)

    def refresh(self) -> None:
        """Call it after each lot of messages, and every second: signals also change as time passes."""
        now = self.time.now()
        self.directory.settle(now)
        changed, self._changed = self._changed, set()
        for feeder_id in changed & self._decisions.keys():
            self._decisions[feeder_id] = [
                d for d in self._decisions[feeder_id] if expiry(d) > now - INTERVAL_S
            ]
        for feeder_id in self.directory.feeders:
            roster, old = self.directory.roster(feeder_id, now), self._signals.get(feeder_id)
            if roster and (
                not old or feeder_id in changed or old.roster is not roster or old.stale_at <= now
            ):
                self._signals[feeder_id] = self._signals_of(roster, now)
                changed.add(feeder_id)
        for name in (*changed, None) if changed else ():
            if event := self._news.pop(name, None):
                event.set()

    def news(self, feeder_id: str | None = None) -> asyncio.Event:
        """Is set when the signals or clients of a feeder, or of any, may have changed."""
        return self._news.get(feeder_id) or self._news.setdefault(feeder_id, asyncio.Event())

    def close(self) -> None:
        self.closed = True
        for event in self._news.values():
            event.set()

    def recent_changes(self) -> list[Change]:
        return sorted(self.changes.values(), key=lambda change: change.change_id)[-RECENT_CHANGES:]

    def feeder(self, feeder_id: str) -> Feeder:
        if (feeder := self.directory.feeders.get(feeder_id)) is None:
            raise Refusal(404, f"no feeder {feeder_id!r:.80} is enrolled")
        return feeder

    def home(self, feeder_id: str, home_id: str) -> Home:
        if (home := self.directory.home(feeder_id, home_id)) is None:
            raise Refusal(404, f"no home {home_id!r:.80} is enrolled on feeder {feeder_id!r:.80}")
        return home

    def clients_of(self, home: Home) -> list[Credential]:
        own = (home.feeder_id, home.home_id)
        return [client for client in self.credentials.values() if (client.on_feeder, client.home_id) == own]

    def consent(self, home: Home) -> Consent | None:
        """The household's last answer, if it has given one."""
        signals = self._signals.get(home.feeder_id)
        return signals.roster.consents.get(home.home_id) if signals else None

    def in_effect(self) -> dict[str, FeederSignals]:
        """By feeder. A value is replaced whenever it may have changed."""
        return self._signals

    def signals(self, feeder_id: str) -> FeederSignals:
        self.feeder(feeder_id)
        if feeder_id not in self._signals:
            raise Refusal(409, "the feeder's enrolment has not yet taken effect")
        return self._signals[feeder_id]

    def signal(self, feeder_id: str, home_id: str) -> HomeSignal:
        return self.signals_with(feeder_id, home_id).of(home_id)

    def signals_with(self, feeder_id: str, home_id: str) -> FeederSignals:
        """The feeder's signals, if this home's is among them."""
        self.home(feeder_id, home_id)
        signals = self.signals(feeder_id)
        if home_id not in signals.roster.row_of:
            raise Refusal(409, "the home's enrolment has not yet taken effect")
        return signals

    def _signals_of(self, roster: Roster, now: int) -> FeederSignals:
        feeder_id = roster.feeder.feeder_id
        budget = self._budgets.setdefault(feeder_id, WriteBudget())
        try:
            return FeederSignals(self._rules, self._decisions.get(feeder_id, ()), roster, now, budget)
        except (ValueError, IndexError, KeyError):
            # No signal is the safe signal, and one feeder's bad decision must not silence the others.
            log.exception("decisions could not be turned into signals", extra={"feeder": feeder_id})
            self._decisions.pop(feeder_id, None)
            return FeederSignals(self._rules, (), roster, now)
