"""What a program says of its homes' part in scheduled events, which know no program by name."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from gridloop.contracts.arrays import Bools
from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.events import EventTerms
from gridloop.contracts.message import Message
from gridloop.runtime.homes.roster import Roster


class Group(NamedTuple):
    """Called homes that are alike but for the event, and the homes that they are measured against."""

    name: str
    called: Bools
    controls: Bools
    earns_wholesale: bool
    """False if their own tariff already gives them the wholesale value of what they shift."""


class OwnEvent(NamedTuple):
    """An event that a program has called by itself, as the ledger tells of it."""

    retailer: str
    started_at: int
    ended_at: int | None = None
    """Known once it has been measured."""
    parties: tuple[str, ...] = ()
    """Some of the homes that it called."""


class EventRule:
    setbacks: ClassVar[tuple[type[Message], ...]] = ()
    """Its decisions that show that a day was no ordinary one, and so can be no baseline."""
    credit_kind: ClassVar[str | None] = None
    """Of the postings that pay for a day's events of its own."""

    def groups(self, roster: Roster, terms: EventTerms, chosen: Bools) -> Sequence[Group]:
        """Its homes among the ``chosen``. Opt-outs must play no part, so that they change no draw."""
        return ()

    def fault(
        self,
        roster: Roster,
        terms: EventTerms,
        retailer: str,
        others: Sequence[EventTerms],
        own_starts: Sequence[int],
    ) -> str | None:
        """Which promise to a retailer's customers the event breaks, given their other events."""
        return None

    def counts_own_events(self, roster: Roster) -> bool:
        """Whether ``fault`` needs the starts of its own events, which are costly to look up."""
        return False

    def own_event(self, message: Message) -> OwnEvent | None:
        return None

    def overruled(self, roster: Roster, now: int) -> Bools:
        """The homes that it holds, and credits, under an emergency order of its own."""
        return np.zeros(roster.size, dtype=bool)


EventRules = Mapping[ProgramName, EventRule]
