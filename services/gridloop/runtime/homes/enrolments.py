"""One feeder's enrolments and controls, kept up to date as they take effect."""

from typing import Any, Self

import msgspec
from msgspec import Struct, field

from gridloop.contracts import timegrid
from gridloop.contracts.controls import Control, Erasure, HomeControl, OptOut
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.erased import ErasedId
from gridloop.contracts.events import KEPT_S, EventOrder
from gridloop.contracts.message import Batch, Effective, of_kind
from gridloop.contracts.registry import AnyMessage
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.saving.columns import as_columns, from_columns
from gridloop.runtime.saving.state import Condensed

_HOMES_PER_BLOCK = 256
_END_OF_TIME = 2**62
_FOR_WHOLE_DAYS = ("program", "billing", "subscription")
"""A change of these waits for midnight, since a day is billed as a whole."""


class HomeBlock(Condensed, frozen=True):
    homes: tuple[Home, ...]

    def condensed(self) -> Any:
        return as_columns(self.homes)

    @classmethod
    def expanded(cls, saved: Any) -> Self:
        return cls(tuple(from_columns(saved, Home)))


class EnrolmentState(Struct):
    feeder: Feeder
    blocks: dict[int, HomeBlock] = field(default_factory=dict)
    """The homes in the order of their rows, in blocks so that a change saves only one."""
    controls: dict[str, AnyMessage] = field(default_factory=dict)
    """Those that hold, each under ``type/subject``."""
    at_midnight: dict[str, Home] = field(default_factory=dict)
    """The records that wait for the next midnight, by the home's id."""


class Enrolments:
    def __init__(self, state: EnrolmentState) -> None:
        self.state = state
        self._homes = [home for block in state.blocks.values() for home in block.homes]
        self._row_of = {home.home_id: row for row, home in enumerate(self._homes)}
        self._index_is_shared = False
        """Whether a roster holds ``_row_of``, and so must see no change in it."""
        self._changed_blocks: set[int] = set()
        self._roster: Roster | None = None
        self._stale_at = 0

    def take(self, message: Effective) -> str | None:
        """Apply an enrolment or a control that is due. Returns the reason if it is refused."""
        state = self.state
        if isinstance(message, ErasedId):
            return None  # It is for those who enrol, and is kept in no more places than it must be.
        if isinstance(message, Feeder):
            if message.timezone != state.feeder.timezone:
                return "a feeder's time zone cannot change, for its ledger's days follow from it"
            if _replaces(message, state.feeder):
                state.feeder = message
        elif isinstance(message, Home):
            if refusal := self._take_home(message):
                return refusal
        elif isinstance(message, HomeControl) and message.home_id not in self._row_of:
            return f"unknown home {message.home_id!r}"
        else:
            subject = f"{message.__struct_config__.tag}/{message.subject}"
            if _replaces(message, state.controls.get(subject)):
                if isinstance(message, Erasure):
                    self._drop_controls(message.home_id)
                state.controls[subject] = message
        self._roster = None
        return None

    def roster(self, now: int) -> Roster:
        """The feeder as it stands at a moment. The same object comes back until something changes."""
        if self._roster is not None and now < self._stale_at:
            return self._roster
        self._apply_scheduled(now)
        self._store_changed_blocks()
        self._stale_at = self._next_change(now)
        controls = of_kind(self.state.controls.values(), Control)
        self._roster = Roster(self.state.feeder, tuple(self._homes), controls, since=now)
        self._roster.row_of = self._row_of
        self._index_is_shared = True
        return self._roster

    def with_own_ids(self, batch: Batch) -> Batch:
        """An equal batch. Its ids are most of its memory while it waits, and the homes hold them already."""
        homes, row_of = self._homes, self._row_of
        own = [homes[row_of[name]].home_id if name in row_of else name for name in batch.home_ids]
        return msgspec.structs.replace(batch, home_ids=tuple(own))

    def _apply_scheduled(self, now: int) -> None:
        state = self.state
        for home in list(state.at_midnight.values()):
            if home.effective_from <= now:
                self._place(state.at_midnight.pop(home.home_id))
        for erasure in of_kind(state.controls.values(), Erasure):
            if erasure.forgotten_from <= now:
                self._forget(erasure.home_id)
        for order in of_kind(state.controls.values(), EventOrder):
            if order.terms.end + KEPT_S <= now:
                del state.controls[f"{order.type}/{order.subject}"]

    def _store_changed_blocks(self) -> None:
        for number in sorted(self._changed_blocks):
            first = number * _HOMES_PER_BLOCK
            self.state.blocks[number] = HomeBlock(tuple(self._homes[first : first + _HOMES_PER_BLOCK]))
        self._changed_blocks.clear()

    def _next_change(self, now: int) -> int:
        """When the roster will next change with no new message."""
        controls = self.state.controls.values()
        changes = [opt_out.until for opt_out in of_kind(controls, OptOut)]
        changes += [erasure.forgotten_from for erasure in of_kind(controls, Erasure)]
        changes += [order.terms.end + KEPT_S for order in of_kind(controls, EventOrder)]
        changes += [home.effective_from for home in self.state.at_midnight.values()]
        return min((moment for moment in changes if moment > now), default=_END_OF_TIME)

    def _index_to_change(self) -> dict[str, int]:
        """The index is large, so it is copied only if a roster shares it."""
        if self._index_is_shared:
            self._row_of = dict(self._row_of)
            self._index_is_shared = False
        return self._row_of

    def _take_home(self, home: Home) -> str | None:
        """The record that was written last holds, as it does on a compacted topic."""
        row = self._row_of.get(home.home_id)
        old = None if row is None else self._homes[row]
        if old and (home.known_at, home.due) < (old.known_at, old.due):
            if home.due > old.due:
                return "a later record of the home has replaced this scheduled one"
            return None  # It is a late repeat.
        self.state.at_midnight.pop(home.home_id, None)
        self._place(self._with_todays_terms(home, old) if old else home)
        return None

    def _with_todays_terms(self, home: Home, old: Home) -> Home:
        """The record as it holds today. If it changes terms of a day that has begun, those wait."""
        # By the record's own time, so that all services choose the same midnight however soon they saw it.
        then = max(home.known_at, home.due)
        timezone = self.state.feeder.timezone
        midnight, next_midnight = timegrid.day_bounds(timegrid.local_date(then, timezone), timezone)
        was_enrolled_today = then > midnight and (old.active or old.due > midnight)
        terms = {name: getattr(old, name) for name in _FOR_WHOLE_DAYS}
        if not was_enrolled_today or all(getattr(home, name) == value for name, value in terms.items()):
            return home
        self.state.at_midnight[home.home_id] = msgspec.structs.replace(home, effective_from=next_midnight)
        return msgspec.structs.replace(home, **terms)

    def _drop_controls(self, home_id: str) -> None:
        controls = self.state.controls
        for subject, control in list(controls.items()):
            if isinstance(control, HomeControl) and control.home_id == home_id:
                del controls[subject]

    def _forget(self, home_id: str) -> None:
        """Its row stays, for per-home state goes by rows, but no longer says whose it was."""
        row = self._row_of[home_id]
        if self._homes[row].active:  # It has been enrolled again.
            del self.state.controls[f"erasure/{home_id}"]
            return
        self._drop_controls(home_id)
        nameless = f"erased-{row}-{self._homes[row].account}"[:64]
        row_of = self._index_to_change()
        row_of[nameless] = row_of.pop(home_id)
        self._place(msgspec.structs.replace(self._homes[row], home_id=nameless))

    def _place(self, home: Home) -> None:
        """Put a record into its home's row, or into a new one at the end."""
        row = self._row_of.get(home.home_id)
        if row is None:
            row = len(self._homes)
            self._index_to_change()[home.home_id] = row
            self._homes.append(home)
        else:
            self._homes[row] = home
        self._changed_blocks.add(row // _HOMES_PER_BLOCK)


def _replaces(new: Effective, old: AnyMessage | None) -> bool:
    """Whether a message is no older than the one that holds, so that a late repeat undoes nothing."""
    return old is None or (new.due, new.known_at) >= (old.due, old.known_at)
