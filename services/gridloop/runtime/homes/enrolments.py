"""One feeder's enrolments and controls, kept up to date as they take effect."""

from typing import Any, Self

import msgspec
from msgspec import Struct, field

from gridloop.contracts import timegrid
from gridloop.contracts.controls import Control, Erasure, HomeControl, OptOut
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.erased import ErasedId
from gridloop.contracts.message import Batch, Effective
from gridloop.contracts.registry import AnyMessage
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.saving.columns import as_columns, from_columns
from gridloop.runtime.saving.state import Condensed

_HOMES_PER_BLOCK = 256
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
    controls: dict[str, AnyMessage] = field(default_factory=dict)
    at_midnight: dict[str, Home] = field(default_factory=dict)


class Enrolments:
    def __init__(self, state: EnrolmentState) -> None:
        self.state = state
        self._homes = [home for block in state.blocks.values() for home in block.homes]
        self._row_of = {home.home_id: row for row, home in enumerate(self._homes)}
        self._rows_lent = False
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
        if self._roster is not None and now < self._stale_at:
            return self._roster
        state = self.state
        for home_id in [h for h, home in state.at_midnight.items() if home.effective_from <= now]:
            self._place(state.at_midnight.pop(home_id))
        for erasure in [
            c for c in state.controls.values() if isinstance(c, Erasure) and c.forgotten_from <= now
        ]:
            self._forget(erasure.home_id)
        for number in sorted(self._changed_blocks):
            first = number * _HOMES_PER_BLOCK
            state.blocks[number] = HomeBlock(tuple(self._homes[first : first + _HOMES_PER_BLOCK]))
        self._changed_blocks.clear()
        controls = [control for control in state.controls.values() if isinstance(control, Control)]
        changes = [control.until for control in controls if isinstance(control, OptOut)]
        changes += [control.forgotten_from for control in controls if isinstance(control, Erasure)]
        changes += [home.effective_from for home in state.at_midnight.values()]
        self._stale_at = min((moment for moment in changes if moment > now), default=2**62)
        self._roster = Roster(state.feeder, tuple(self._homes), controls, now)
        self._roster.row_of, self._rows_lent = self._row_of, True
        return self._roster

    def with_own_ids(self, batch: Batch) -> Batch:
        """An equal batch. Its ids are most of its memory while it waits, and the homes hold them already."""
        homes, row_of = self._homes, self._row_of
        own = [homes[row_of[name]].home_id if name in row_of else name for name in batch.home_ids]
        return msgspec.structs.replace(batch, home_ids=tuple(own))

    def _own_rows(self) -> dict[str, int]:
        """To be changed. Rosters share the index, which is large, and must see no change in it."""
        if self._rows_lent:
            self._row_of, self._rows_lent = dict(self._row_of), False
        return self._row_of

    def _take_home(self, home: Home) -> str | None:
        """The record that was written last holds, as it does on a compacted topic."""
        row = self._row_of.get(home.home_id)
        old = None if row is None else self._homes[row]
        if old and (home.known_at, home.due) < (old.known_at, old.due):
            return (
                "a later record of the home has replaced this scheduled one" if home.due > old.due else None
            )
        self.state.at_midnight.pop(home.home_id, None)
        # By the record's own time, so that all services choose the same midnight however soon they saw it.
        then, timezone = max(home.known_at, home.due), self.state.feeder.timezone
        midnight, next_midnight = timegrid.day_bounds(timegrid.local_date(then, timezone), timezone)
        if old and then > midnight and (old.active or old.due > midnight):
            terms = {name: getattr(old, name) for name in _FOR_WHOLE_DAYS}
            if any(getattr(home, name) != value for name, value in terms.items()):
                self.state.at_midnight[home.home_id] = msgspec.structs.replace(
                    home, effective_from=next_midnight
                )
                home = msgspec.structs.replace(home, **terms)
        self._place(home)
        return None

    def _drop_controls(self, home_id: str) -> None:
        controls = self.state.controls
        for subject in [
            s for s, c in controls.items() if isinstance(c, HomeControl) and c.home_id == home_id
        ]:
            del controls[subject]

    def _forget(self, home_id: str) -> None:
        """Its row stays, for per-home state goes by rows, but no longer says whose it was."""
        row = self._row_of[home_id]
        if self._homes[row].active:  # It has been enrolled again.
            del self.state.controls[f"erasure/{home_id}"]
            return
        self._drop_controls(home_id)
        nameless = f"erased-{row}-{self._homes[row].account}"[:64]
        self._own_rows()[nameless] = self._own_rows().pop(home_id)
        self._place(msgspec.structs.replace(self._homes[row], home_id=nameless))

    def _place(self, home: Home) -> None:
        if (row := self._row_of.get(home.home_id)) is None:
            row = self._own_rows()[home.home_id] = len(self._homes)
        self._homes[row : row + 1] = [home]
        self._changed_blocks.add(row // _HOMES_PER_BLOCK)


def _replaces(new: Effective, old: AnyMessage | None) -> bool:
    """Whether a message is no older than the one that holds, so that a late repeat undoes nothing."""
    return old is None or (new.due, new.known_at) >= (old.due, old.known_at)
