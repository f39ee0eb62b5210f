"""The bids that count in one interval: in time, from homes in the market, and one for each device."""

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.chance import hash_names, mix
from gridloop.contracts.market import Bids
from gridloop.contracts.timegrid import iso
from gridloop.runtime.processor import Step
from gridloop.runtime.roster import Roster


def valid_bids(step: Step) -> list[Bids]:
    """Batches in which no device appears twice. What is left out is rejected with its reason."""
    by_device: dict[str, list[Bids]] = {}
    for bids in step.of(Bids):
        if bids.interval_start < step.interval_start:
            reason = f"late: the market for {iso(bids.interval_start)} had already cleared"
            step.reject(bids, reason, bids.home_ids)
            continue
        if (barred := step.roster.derived(_barred)) is not None and (
            refused := barred[step.roster.rows(bids.home_ids)]
        ).any():
            reason = "the home is not in the market, is protected or has opted out"
            step.reject(bids, reason, bids.only(refused).home_ids)
            bids = bids.only(~refused)
        if bids.home_ids:
            by_device.setdefault(bids.device, []).append(bids)
    return [
        bids
        for _, batches in sorted(by_device.items())
        for bids in (batches if len(batches) == 1 else _latest_of(batches, step))
    ]


def joined(columns: list[Floats]) -> Floats:
    return columns[0] if len(columns) == 1 else np.concatenate([np.zeros(0), *columns])


def lots(book: list[Bids], roster: Roster, interval_start: int) -> Ints:
    """A fresh order among the devices in every interval, so that no home always loses a tie."""
    devices = [mix(roster.hashes[roster.rows(bids.home_ids)], hash_names([bids.device])) for bids in book]
    return mix(np.concatenate([np.zeros(0, dtype=np.int64), *devices]), interval_start)


def _barred(roster: Roster) -> Bools | None:
    barred = ~roster.responsive("market")
    return barred if barred.any() else None


def _latest_of(batches: list[Bids], step: Step) -> list[Bids]:
    roster = step.roster
    price, power_kw = np.zeros(roster.size), np.zeros(roster.size)
    mode, present = np.zeros(roster.size, dtype=np.int64), np.zeros(roster.size, dtype=bool)
    for bids in batches:
        rows = roster.rows(bids.home_ids)
        price[rows], power_kw[rows], present[rows] = bids.price_usd_mwh, bids.power_kw, True
        mode[rows] = 0 if bids.mode is None else bids.mode
    has_modes = any(bids.mode is not None for bids in batches)
    return [
        Bids(
            **step.header,
            interval_start=step.interval_start,
            device=batches[0].device,
            home_ids=home_ids,
            price_usd_mwh=price[rows],
            power_kw=power_kw[rows],
            mode=mode[rows] if has_modes else None,
        )
        for home_ids, rows in roster.blocks(present)
    ]
