"""One feeder's device health: who reports, who is silent, and who does not follow signals."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.enrolment import Home
from gridloop.contracts.message import Message
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.timegrid import DAY_S, INTERVAL_S
from gridloop.monitor.following import Readings, RecentSignals, check, of_known_homes
from gridloop.monitor.slots import NONE, Slots, look_up
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.views import blocks
from gridloop.runtime.views import devices as view
from gridloop.runtime.views.blocks import ABOUT, SLOT, VALUES, Table
from gridloop.runtime.views.devices import CHECKS_KEPT, METER, STATES, State
from gridloop.runtime.views.homes import group_view
from gridloop.runtime.views.layout import Write
from gridloop.signals.feeder import SignalRules

_COUNT_EVERY_S = 60
_UNTIL, _PERIOD, _LAPSES, _LAPSED_AT = ABOUT, VALUES, VALUES + 1, VALUES + 2
"""The columns of a ``DeviceRecord``."""
_NO_RECORDS = np.zeros((0, _LAPSED_AT + 1), dtype=np.int64)


class _Enrolled(NamedTuple):
    """The active homes that have one kind of device."""

    rows: Ints
    needed: Bools
    since: Ints


class DeviceHealth:
    def __init__(self, rules: SignalRules, accounts: Slots) -> None:
        self._rules, self._accounts = rules, accounts
        self._told = RecentSignals(rules)
        self._records: dict[str, Ints] = {}
        """By kind of device: a row for each that has reported, in the order of the accounts' slots."""
        self._counts: dict[str, dict[State, int]] = {}
        self._counted: tuple[Roster, int] | None = None
        """For which roster and minute."""

    def take_decision(self, decision: Message, roster: Roster, now: int) -> None:
        self._told.take(decision, roster, now)

    def take_readings(self, batch: Readings, roster: Roster) -> list[Write]:
        """A repeat or a latecomer changes nothing."""
        if batch.fault():
            return []
        readings = of_known_homes(batch, roster)
        rows = look_up(roster.row_of, readings.home_ids)
        device, period_s = getattr(readings, "device", METER), getattr(readings, "duration_s", INTERVAL_S)
        end = readings.interval_start + period_s
        usable = roster.active[rows]
        for _, bad in readings.bad_rows():
            usable &= ~bad
        checked = lapsed = np.zeros(len(rows), dtype=bool)
        if not isinstance(readings, MeterReadings):
            checked, lapsed = check(readings, rows, roster, self._told)
        slots, writes = self._accounts.give(roster.derived(_accounts)[rows[usable]].tolist())
        old = self._find(device, slots)
        new = _after(old, end, period_s, checked[usable], lapsed[usable])[end > old[:, _UNTIL]]
        self._keep(device, new)
        return writes + [
            Write("keep_rows", group_view("devices", batch.feeder_id, group), device, table=part)
            for group, part in blocks.by_group(Table(new))
        ]

    def forget(self, home: Home) -> list[Write]:
        """Of a home that has left or was erased."""
        self._told.forget(home.account)
        slot, had_any = self._accounts.by_key.get(home.account, NONE), False
        for device, records in self._records.items():
            if (own := records[:, SLOT] == slot).any():
                self._records[device], had_any = records[~own], True
        return self._accounts.erase(home.account, "devices") if had_any else []

    def restore(self, accounts: Slots, views: Iterable[Mapping[str, str]]) -> None:
        """From its groups' views. What they lack of the records in memory will be read again."""
        parts: dict[str, list[Ints]] = {}
        for cells in views:
            for device, cell in cells.items():
                parts.setdefault(device, []).extend(table.rows for table in blocks.unpack(cell))
        self._accounts, self._records, self._counted = accounts, {}, None
        for device, rows in parts.items():
            self._keep(device, np.concatenate(rows))

    def counts(self, roster: Roster, now: int) -> dict[str, dict[State, int]]:
        """By kind of device, how many are in each state, as ``states_of`` would give them one by one."""
        if self._counted != (roster, now // _COUNT_EVERY_S):
            self._counted, self._counts = (roster, now // _COUNT_EVERY_S), {}
            slots = look_up(self._accounts.by_key, roster.derived(_accounts).tolist())
            for device, enrolled in roster.derived(self._enrolled).items():
                counts = _count(device, self._find(device, slots[enrolled.rows]), enrolled, now)
                if any(counts.values()):
                    self._counts[device] = counts
        return self._counts

    def _find(self, device: str, slots: Ints) -> Ints:
        """The slots' records. One that has never reported has zeros."""
        records = self._records.get(device, _NO_RECORDS)
        at, held = _places(records, slots)
        found = np.zeros((len(slots), records.shape[1]), dtype=np.int64)
        found[:, SLOT] = slots
        found[held] = records[at[held]]
        return found

    def _keep(self, device: str, new: Ints) -> None:
        records = self._records.get(device, _NO_RECORDS)
        at, held = _places(records, new[:, SLOT])
        records[at[held]] = new[held]
        if not held.all():
            records = np.concatenate([records, new[~held]])
            _, firsts = np.unique(records[:, SLOT], return_index=True)
            self._records[device] = np.asfortranarray(records[firsts])  # Slots are searched without a copy.
        self._counted = None

    def _enrolled(self, roster: Roster) -> dict[str, _Enrolled]:
        found: dict[str, list[tuple[int, bool, int]]] = {}
        for row, home in enumerate(roster.homes):
            if home.active:
                signalled, since = self._rules.get(home.program) is not None, view.enrolled_at(home)
                for device in view.watched_kinds(home):
                    needed = view.is_needed(device, home, roster.feeder, signalled=signalled)
                    found.setdefault(device, []).append((row, needed, since))
        columns = {device: np.array(homes, dtype=np.int64).T for device, homes in found.items()}
        return {name: _Enrolled(rows, needed > 0, since) for name, (rows, needed, since) in columns.items()}


def _accounts(roster: Roster) -> np.ndarray[tuple[int], np.dtype[np.object_]]:
    return np.array([home.account for home in roster.homes], dtype=object)


def _places(records: Ints, slots: Ints) -> tuple[Ints, Bools]:
    """Where each slot stands among the records, and whether it is there at all."""
    if not len(records):
        return np.zeros(len(slots), dtype=np.int64), np.zeros(len(slots), dtype=bool)
    at = np.minimum(np.searchsorted(records[:, SLOT], slots), len(records) - 1)
    return at, records[at, SLOT] == slots


def _after(old: Ints, end: int, period_s: int, checked: Bools, lapsed: Bools) -> Ints:
    """The records with a later reading, which is ``checked`` if it could show what was asked."""
    lapses = np.where(end < old[:, _LAPSED_AT] + DAY_S, old[:, _LAPSES], 0)
    new = old.copy()
    new[:, _UNTIL], new[:, _PERIOD] = end, period_s
    new[:, _LAPSES] = np.where(checked, (lapses << 1 | lapsed) % 2**CHECKS_KEPT, lapses)
    new[checked & lapsed, _LAPSED_AT] = end
    return new


def _count(device: str, records: Ints, enrolled: _Enrolled, now: int) -> dict[State, int]:
    heard = records[:, _UNTIL] > 0
    quiet = heard & (now > records[:, _UNTIL] + view.patience_s(device, records[:, _PERIOD]))
    lapsing = np.bitwise_count(records[:, _LAPSES]) >= view.LAPSES_OF_NOT_FOLLOWING
    missed = ~heard & enrolled.needed
    overdue = now > enrolled.since + view.first_patience_s(device)
    members: dict[State, Bools] = {
        "reporting": heard & ~quiet & ~lapsing,
        "not_following": heard & ~quiet & lapsing,
        "silent": quiet | (missed & overdue),
        "awaited": missed & ~overdue,
    }
    return {state: int(members[state].sum()) for state in STATES}
