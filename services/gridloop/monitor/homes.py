"""What one feeder's messages write to its homes' histories and bills. A repeat changes nothing."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Ints
from gridloop.contracts.controls import OptOut
from gridloop.contracts.ledger import CUSTOMER, FEEDER_PARTY, Postings
from gridloop.contracts.message import Batch
from gridloop.contracts.timegrid import DAY_S
from gridloop.monitor.cells import ring_place, tag_of
from gridloop.monitor.slots import NONE, Slots, look_up
from gridloop.runtime.homes.directory import Directory
from gridloop.runtime.views import blocks
from gridloop.runtime.views.blocks import Table
from gridloop.runtime.views.homes import group_view, home_key
from gridloop.runtime.views.layout import Write

_SHARED = ("duration_s", "step_s", "setback_c")


class HomeHistories:
    def __init__(self, feeder_id: str, slot_views: Iterable[Mapping[str, str]] = ()) -> None:
        self._feeder_id = feeder_id
        self._slots = Slots("homes", feeder_id, slot_views)
        self._by_id: dict[str, int] = {}
        """The slots of enrolled homes whose ids were never erased, and whose rows so need no check."""

    def take(self, batch: Batch, span_s: int, directory: Directory) -> list[Write]:
        """Each home's row of any batch. Of whole days' tables, only the last two are kept."""
        start = getattr(batch, "interval_start", batch.known_at)
        place = ring_place(start, span_s)
        if batch.tables:
            place = getattr(batch, "expires_at", start) // DAY_S % 2
        slots, writes = self._slots_of(batch.home_ids, start, directory)
        known = slots != NONE
        if not known.any():
            return []
        columns = {name: column[known] for name, column in batch.columns().items()}
        shared = {n: _plain(getattr(batch, n)) for n in _SHARED if hasattr(batch, n) and n not in columns}
        table = blocks.tabulate(slots[known], start, batch.known_at, columns, shared)
        return writes + self._writes(f"{tag_of(batch)}/{getattr(batch, 'device', '')}/{place}", table)

    def take_opt_out(self, opt_out: OptOut, directory: Directory) -> list[Write]:
        """The last opt-out and override of each interval. One whose ``until`` has passed ended another."""
        slots, writes = self._slots_of([opt_out.home_id], opt_out.known_at, directory)
        if slots[0] == NONE:
            return []
        table = blocks.tabulate(
            slots, opt_out.due, opt_out.known_at, {"until": np.array([opt_out.until])}, {}
        )
        name = f"{'override' if opt_out.by_hand else 'opt-out'}//{ring_place(opt_out.due)}"
        return writes + self._writes(name, table)

    def review(self, home_id: str, directory: Directory) -> list[Write]:
        """After an erasure or the blank record that goes with it, which may come in either order."""
        self._by_id.pop(home_id, None)
        if directory.home(self._feeder_id, home_id):
            return []
        key = home_key(self._feeder_id, home_id)
        return self._slots.erase(key, "rows") + self._slots.take_back(key)

    def _slots_of(
        self, home_ids: Sequence[str], dated: int, directory: Directory
    ) -> tuple[Ints, list[Write]]:
        """``NONE`` for a home that is unknown, or that has been erased since the date."""
        feeder_id, slots = self._feeder_id, look_up(self._by_id, home_ids)
        erased_at = {
            at: directory.erased_at(feeder_id, home_ids[at])
            for at in np.flatnonzero(slots == NONE).tolist()
            if directory.home(feeder_id, home_ids[at])
        }
        found = [at for at, moment in erased_at.items() if dated > moment]
        if not found:
            return slots, []
        slots[found], writes = self._slots.give([home_key(feeder_id, home_ids[at]) for at in found])
        self._by_id |= {home_ids[at]: int(slots[at]) for at in found if erased_at[at] < 0}
        return slots, writes

    def _writes(self, name: str, table: Table) -> list[Write]:
        return [
            Write("keep_rows_briefly", group_view("rows", self._feeder_id, group), name, table=part)
            for group, part in blocks.by_group(table)
        ]


def account_sums(postings: Postings, accounts: Slots) -> list[Write]:
    """What each party owes, in micro-dollars, and its energy, in millionths of a kWh."""
    owed = postings.amounts(CUSTOMER)
    energy = np.rint(np.nan_to_num(postings.energy_kwh).clip(-1e9, 1e9) * 1e6).astype(np.int64)
    parties: Sequence[str] = postings.parties
    if FEEDER_PARTY in parties:
        homes = [at for at, party in enumerate(parties) if party != FEEDER_PARTY]
        parties, owed, energy = [parties[at] for at in homes], owed[homes], energy[homes]
    slots, writes = accounts.give(parties)
    name = f"{postings.day}/{postings.kind}"
    return writes + [
        Write("add_rows", group_view("bills", postings.feeder_id, group), name, table=part)
        for group, part in blocks.by_group(Table(blocks.ranked(slots, postings.revision, 0, owed, energy)))
    ]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
