"""A feeder's auction: its devices against the grid, which trades at the supply price within limits."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools, Floats, Ints, total
from gridloop.programs.market.auction import Orders, fill


class Supply(Struct, frozen=True):
    """The terms on which the grid trades with a feeder in one interval."""

    price_usd_mwh: float
    price_cap_usd_mwh: float
    """A bid at this price is served at any price, even over the limit."""
    room_kw: float
    """The limit less unresponsive load. Infinite without a limit."""
    margin_kw: float
    export_room_kw: float = math.inf
    """The limit on export plus unresponsive load: the most that devices may sell, net."""


class Offers(Struct, frozen=True):
    price_usd_mwh: Floats
    power_kw: Floats


class FeederClearing(Struct, frozen=True):
    price_usd_mwh: float
    awards_kw: Floats
    awarded_kw: float
    """What is bought, less what is sold."""
    excess_kw: float
    """How far the bids at the cap exceed the room under the limit."""
    constrained: bool
    sold_kw: Floats | None = None
    export_constrained: bool = False


class Rationing(Struct, frozen=True):
    """How bids share too little room."""

    awards_kw: Floats
    denied_usd_mwh: float
    """The highest bid that is not served in full. Minus infinity if there is none."""
    firm_kw: float
    """The power of the bids at the cap, which are always served."""

    @property
    def denied_any(self) -> bool:
        return self.denied_usd_mwh > -math.inf


Lots = Callable[[], Ints]
"""Gives the order among equal bids. It is only asked for when a limit binds."""
Divisible = Callable[[], Bools]


def supply_price(wholesale_usd_mwh: float, loss_markup: float) -> float:
    return wholesale_usd_mwh * (1 + loss_markup)


def clear_feeder(
    price_usd_mwh: Floats,
    power_kw: Floats,
    supply: Supply,
    lots: Lots,
    offers: Offers | None = None,
    divisible: Divisible | None = None,
) -> FeederClearing:
    """Trade at the supply price, unless a limit binds.

    Offers can always be divided; bids only where ``divisible`` says so.
    """
    cap = supply.price_cap_usd_mwh
    wanted_kw = np.where(price_usd_mwh >= min(supply.price_usd_mwh, cap), power_kw, 0.0)
    net_kw = total(wanted_kw)
    sold_kw = None
    if offers is not None:
        sold_kw = np.where(offers.price_usd_mwh <= supply.price_usd_mwh, offers.power_kw, 0.0)
        net_kw -= total(sold_kw)
    over_import_limit = net_kw > supply.room_kw - supply.margin_kw
    if not over_import_limit and net_kw >= _least_kw(supply):
        return FeederClearing(
            price_usd_mwh=supply.price_usd_mwh,
            awards_kw=wanted_kw,
            awarded_kw=net_kw,
            excess_kw=0.0,
            constrained=False,
            sold_kw=sold_kw,
        )

    in_parts = divisible() if divisible else np.zeros(len(power_kw), dtype=bool)
    orders = Orders(price_usd_mwh=price_usd_mwh, power_kw=power_kw, divisible=in_parts, lots=lots())
    taken_kw = wanted_kw
    offered_kw = 0.0
    if offers is not None and sold_kw is not None:
        orders = _with_offers_as_bids(orders, offers, cap)
        taken_kw = np.concatenate([wanted_kw, offers.power_kw - sold_kw])
        offered_kw = float(offers.power_kw.sum())
    hold = _hold_import if over_import_limit else _hold_export
    held = hold(orders, taken_kw, supply, offered_kw)

    bought_kw = held.taken_kw[: len(power_kw)]
    net_kw = float(bought_kw.sum())
    if offers is not None:
        sold_kw = offers.power_kw - held.taken_kw[len(power_kw) :]
        net_kw -= float(sold_kw.sum())
    return FeederClearing(
        price_usd_mwh=held.price_usd_mwh,
        awards_kw=bought_kw,
        awarded_kw=net_kw,
        excess_kw=held.excess_kw,
        constrained=held.import_constrained,
        sold_kw=sold_kw,
        export_constrained=not over_import_limit,
    )


def ration(orders: Orders, price_cap_usd_mwh: float, room_kw: float) -> Rationing:
    """Serve the bids at the cap, and then the highest while they fit."""
    at_cap_kw = np.where(orders.price_usd_mwh >= price_cap_usd_mwh, orders.power_kw, 0.0)
    firm_kw = float(at_cap_kw.sum())
    rest = replace(orders, power_kw=orders.power_kw - at_cap_kw)
    served = fill(-orders.price_usd_mwh, rest, max(room_kw - firm_kw, 0.0))
    return Rationing(
        awards_kw=at_cap_kw + served.awards_kw, denied_usd_mwh=-served.first_unserved, firm_kw=firm_kw
    )


def _with_offers_as_bids(bids: Orders, offers: Offers, cap: float) -> Orders:
    """Not selling is the same as buying one's own power back at the offer's price, which makes one side."""
    assert bids.divisible is not None
    assert bids.lots is not None
    count = len(offers.power_kw)
    return Orders(
        price_usd_mwh=np.concatenate([bids.price_usd_mwh, offers.price_usd_mwh.clip(-cap, cap)]),
        power_kw=np.concatenate([bids.power_kw, offers.power_kw]),
        divisible=np.concatenate([bids.divisible, np.ones(count, dtype=bool)]),
        lots=np.concatenate([bids.lots, np.zeros(count, dtype=np.int64)]),
    )


def _least_kw(supply: Supply) -> float:
    """The least that devices may buy, net. Where the two limits' margins overlap, that of import holds."""
    return min(supply.margin_kw - supply.export_room_kw, supply.room_kw - supply.margin_kw)


class _AtLimit(Struct, frozen=True):
    """The price and the power of each order that keep a feeder within a limit."""

    price_usd_mwh: float
    taken_kw: Floats
    excess_kw: float = 0.0
    import_constrained: bool = False


def _hold_import(orders: Orders, taken_kw: Floats, supply: Supply, offered_kw: float) -> _AtLimit:
    """Serve the highest bids that fit under the limit. The first that does not fit sets the price."""
    cap = supply.price_cap_usd_mwh
    room_kw = supply.room_kw + offered_kw
    rationed = ration(replace(orders, power_kw=taken_kw), cap, room_kw - supply.margin_kw)
    scarcity_usd_mwh = cap if rationed.firm_kw > room_kw else rationed.denied_usd_mwh
    return _AtLimit(
        price_usd_mwh=max(scarcity_usd_mwh, supply.price_usd_mwh),
        taken_kw=rationed.awards_kw,
        excess_kw=max(rationed.firm_kw - room_kw, 0.0),
        import_constrained=rationed.denied_any,
    )


def _hold_export(orders: Orders, taken_kw: Floats, supply: Supply, offered_kw: float) -> _AtLimit:
    """Leave out the lowest bids while export stays within its limit, and serve the rest."""
    idle_kw = np.where(orders.price_usd_mwh > -supply.price_cap_usd_mwh, orders.power_kw - taken_kw, 0.0)
    lacking_kw = _least_kw(supply) + offered_kw - float(taken_kw.sum())
    may_idle_kw = max(float(idle_kw.sum()) - lacking_kw, 0.0)
    left_out = fill(orders.price_usd_mwh, replace(orders, power_kw=idle_kw), may_idle_kw)
    return _AtLimit(
        price_usd_mwh=min(left_out.first_unserved, supply.price_usd_mwh),
        taken_kw=taken_kw + (idle_kw - left_out.awards_kw),
    )
