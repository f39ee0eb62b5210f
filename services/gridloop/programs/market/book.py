"""The bids that count in one interval: in time, from homes in the market, and one for each device."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools, Floats, Ints, any_of
from gridloop.contracts.chance import hash_names, mix
from gridloop.contracts.market import Awards, Bids
from gridloop.contracts.timegrid import iso
from gridloop.programs.market.control_group import market_day
from gridloop.programs.market.supply import Offers
from gridloop.runtime.homes.fleet import fleets
from gridloop.runtime.homes.ratings import most_believed_kw
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.processor import Step


def valid_bids(step: Step) -> list[Bids]:
    """Batches in which no device appears twice. What is left out is rejected with its reason."""
    day = market_day(step.roster, step.interval_start)
    by_device: dict[str, list[Bids]] = {}
    for bids in step.of(Bids):
        if bids.interval_start < step.interval_start:
            reason = f"late: the market for {iso(bids.interval_start)} had already cleared"
            step.reject(bids, reason, bids.home_ids)
            continue
        barred = step.roster.derived(_barred)
        if barred is not None:
            reason = "the home is not in the market, is protected or has opted out"
            bids = _without(step, bids, barred[step.roster.rows(bids.home_ids)], reason)
        if day.any_held_back:
            # A device that bids for itself cannot know of the draw, so this is no fault of its own.
            resting = day.held_back[step.roster.rows(bids.home_ids)]
            bids = bids.only(~resting) if any_of(resting) else bids
        if bids.device != "hvac" or bids.offer_kw is not None:
            bids = _enrolled_only(step, bids)
        if bids.writer != "bidding" and bids.home_ids:
            # One device's word could otherwise shut out all others, or lift the rebound guard for a year.
            bids = replace(_within_rating(step, bids), usual_kw=None)
        if bids.home_ids:
            by_device.setdefault(bids.device, []).append(bids)
    book: list[Bids] = []
    for _, batches in sorted(by_device.items()):
        book += batches if len(batches) == 1 else _latest_of(batches, step)
    return book


def to_buy(book: list[Bids]) -> tuple[Floats, Floats]:
    """The prices and the power of all bids."""
    if len(book) == 1:
        return book[0].price_usd_mwh, book[0].power_kw
    return _joined([bids.price_usd_mwh for bids in book]), _joined([bids.power_kw for bids in book])


def offers(book: list[Bids]) -> Offers | None:
    prices = [bids.offer_usd_mwh for bids in book if bids.offer_usd_mwh is not None]
    if not prices:
        return None
    return Offers(_joined(prices), _joined([bids.offer_kw for bids in book if bids.offer_kw is not None]))


def divisible(book: list[Bids]) -> Bools:
    return np.array([bids.divisible for bids in book], dtype=bool).repeat([len(b.home_ids) for b in book])


def lots(book: list[Bids], roster: Roster, interval_start: int) -> Ints:
    """A fresh order among the devices in every interval, so that no home always loses a tie."""
    devices = [mix(roster.hashes[roster.rows(bids.home_ids)], hash_names([bids.device])) for bids in book]
    return mix(np.concatenate([np.zeros(0, dtype=np.int64), *devices]), interval_start)


def awards(step: Step, book: list[Bids], bought_kw: Floats, sold_kw: Floats | None) -> Iterator[Awards]:
    """Cut the columns of the whole book into one message of awards for each batch of bids."""
    first_bid = first_offer = 0
    for bids in book:
        size = len(bids.home_ids)
        power_kw = bought_kw[first_bid : first_bid + size]
        first_bid += size
        in_full = None
        if bids.offer_kw is not None and sold_kw is not None:
            given_kw = sold_kw[first_offer : first_offer + size]
            first_offer += size
            power_kw = power_kw - given_kw
            if bids.intermittent:
                in_full = (given_kw >= bids.offer_kw) & (given_kw > 0)
        yield Awards(
            **step.header,
            interval_start=step.interval_start,
            device=bids.device,
            home_ids=bids.home_ids,
            power_kw=power_kw,
            mode=bids.mode,
            in_full=in_full,
            shortfall_kwh=bids.shortfall_kwh,
        )


def _joined(columns: list[Floats]) -> Floats:
    return columns[0] if len(columns) == 1 else np.concatenate(columns or [np.zeros(0)])


def _barred(roster: Roster) -> Bools | None:
    """The homes that may not bid, or None if all may."""
    barred = ~roster.responsive("market")
    return barred if barred.any() else None


def _without(step: Step, bids: Bids, refused: Bools, reason: str) -> Bids:
    if not any_of(refused):
        return bids
    step.reject(bids, reason, bids.only(refused).home_ids)
    return bids.only(~refused)


def _enrolled_only(step: Step, bids: Bids) -> Bids:
    fleet = step.roster.derived(fleets).get(bids.device)
    if bids.device != "hvac" and (fleet is None or bids.home_ids != fleet.home_ids):
        unknown = (
            np.ones(len(bids.home_ids), dtype=bool) if fleet is None else fleet.places(bids.home_ids) < 0
        )
        bids = _without(step, bids, unknown, f"the home has no {bids.device} enrolled")
    if bids.offer_kw is not None and (fleet is None or not fleet.devices[0].sells):
        bids = _without(step, bids, bids.offer_kw > 0, "the device can only draw power, and cannot sell")
    return bids


def _within_rating(step: Step, bids: Bids) -> Bids:
    most_kw = most_believed_kw(step.roster, bids.device)[step.roster.rows(bids.home_ids)]
    power_kw = bids.power_kw if bids.offer_kw is None else np.maximum(bids.power_kw, bids.offer_kw)
    return _without(step, bids, power_kw > most_kw, "its power is above the enrolled rating")


class _BatchTerms(NamedTuple):
    """What holds for a whole batch of bids, so that only batches that agree in it can be merged."""

    divisible: bool
    intermittent: bool
    tells_usual_kw: bool


def _terms(bids: Bids) -> _BatchTerms:
    return _BatchTerms(bids.divisible, bids.intermittent, tells_usual_kw=bids.usual_kw is not None)


def _latest_of(batches: list[Bids], step: Step) -> list[Bids]:
    """Many small batches become a few large ones. A home's last bid holds."""
    roster = step.roster
    all_terms = list(dict.fromkeys(_terms(bids) for bids in batches))
    terms_of_home = np.full(roster.size, -1)
    columns: dict[str, Any] = {}
    for bids in batches:
        rows = roster.rows(bids.home_ids)
        terms_of_home[rows] = all_terms.index(_terms(bids))
        own = bids.columns()
        for name in own.keys() - columns.keys():
            columns[name] = np.zeros(roster.size, dtype=own[name].dtype)
        for name, column in columns.items():
            column[rows] = own.get(name, 0)
    usual_kw = math.fsum({bids.home_ids: bids.usual_kw or 0.0 for bids in batches}.values())
    merged = []
    for number, terms in enumerate(all_terms):
        for home_ids, rows in roster.blocks(terms_of_home == number):
            merged.append(
                replace(
                    batches[0],
                    home_ids=home_ids,
                    divisible=terms.divisible,
                    intermittent=terms.intermittent,
                    usual_kw=usual_kw if terms.tells_usual_kw else None,
                    **{name: column[rows] for name, column in columns.items()},
                )
            )
            if terms.tells_usual_kw:
                usual_kw = 0.0  # The first such batch carries the sum for all of them.
    return merged
