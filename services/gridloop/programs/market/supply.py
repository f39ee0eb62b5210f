"""A feeder's auction: its devices against the grid, which trades at the supply price within limits."""

import math
from collections.abc import Callable

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools, Floats, Ints, total
from gridloop.programs.market.auction import Orders, fill


class Supply(Struct, frozen=True):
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
    constrained: bool
    sold_kw: Floats | None = None
    export_constrained: bool = False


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
    """Offers can always be divided; bids only where ``divisible`` says so."""
    cap = supply.price_cap_usd_mwh
    wanted_kw = power_kw * (price_usd_mwh >= min(supply.price_usd_mwh, cap)).astype(float)
    net_kw, sold_kw = total(wanted_kw), None
    if offers is not None:
        sold_kw = offers.power_kw * (offers.price_usd_mwh <= supply.price_usd_mwh).astype(float)
        net_kw -= total(sold_kw)
    importing = net_kw > supply.room_kw - supply.margin_kw
    if not importing and net_kw >= _least_kw(supply):
        return FeederClearing(supply.price_usd_mwh, wanted_kw, net_kw, 0.0, False, sold_kw)
    parts = divisible() if divisible else np.zeros(len(power_kw), dtype=bool)
    if offers is None or sold_kw is None:
        orders, taken_kw = Orders(price_usd_mwh, power_kw, parts, lots()), wanted_kw
    else:
        # Not selling is the same as buying one's own power back at the offer's price, which makes one side.
        count = len(sold_kw)
        orders = Orders(
            np.concatenate([price_usd_mwh, offers.price_usd_mwh.clip(-cap, cap)]),
            np.concatenate([power_kw, offers.power_kw]),
            np.concatenate([parts, np.ones(count, dtype=bool)]),
            np.concatenate([lots(), np.zeros(count, dtype=np.int64)]),
        )
        taken_kw = np.concatenate([wanted_kw, offers.power_kw - sold_kw])
    offered_kw = 0.0 if offers is None else float(offers.power_kw.sum())
    if importing:
        price, taken_kw, excess_kw, constrained = _hold_import(orders, taken_kw, supply, offered_kw)
    else:
        price, taken_kw = _hold_export(orders, taken_kw, supply, offered_kw)
        excess_kw, constrained = 0.0, False
    bought_kw = taken_kw[: len(power_kw)]
    net_kw = float(bought_kw.sum())
    if offers is not None:
        sold_kw = offers.power_kw - taken_kw[len(power_kw) :]
        net_kw -= float(sold_kw.sum())
    return FeederClearing(price, bought_kw, net_kw, excess_kw, constrained, sold_kw, not importing)


def ration(orders: Orders, price_cap_usd_mwh: float, room_kw: float) -> tuple[Floats, float, float]:
    """Serve bids at the cap, and then the highest while they fit. Also returns the first bid that is not
    served in full, or minus infinity, and the power of those at the cap."""
    first_kw = orders.power_kw * (orders.price_usd_mwh >= price_cap_usd_mwh)
    firm_kw = float(first_kw.sum())
    rest = Orders(orders.price_usd_mwh, orders.power_kw - first_kw, orders.divisible, orders.lots)
    served = fill(-orders.price_usd_mwh, rest, max(room_kw - firm_kw, 0.0))
    return first_kw + served.awards_kw, -served.first_unserved, firm_kw


def _least_kw(supply: Supply) -> float:
    """Where the margins of the two limits overlap, that of import holds."""
    return min(supply.margin_kw - supply.export_room_kw, supply.room_kw - supply.margin_kw)


def _hold_import(
    orders: Orders, taken_kw: Floats, supply: Supply, offered_kw: float
) -> tuple[float, Floats, float, bool]:
    room_kw, cap = supply.room_kw + offered_kw, supply.price_cap_usd_mwh
    wanted = Orders(orders.price_usd_mwh, taken_kw, orders.divisible, orders.lots)
    taken_kw, denied_usd_mwh, firm_kw = ration(wanted, cap, room_kw - supply.margin_kw)
    price = max(cap if firm_kw > room_kw else denied_usd_mwh, supply.price_usd_mwh)
    return price, taken_kw, max(firm_kw - room_kw, 0.0), denied_usd_mwh > -np.inf


def _hold_export(orders: Orders, taken_kw: Floats, supply: Supply, offered_kw: float) -> tuple[float, Floats]:
    """The mirror image: leave out the lowest bids while export stays within its limit, and serve the rest."""
    cap = supply.price_cap_usd_mwh
    idle_kw = (orders.power_kw - taken_kw) * (orders.price_usd_mwh > -cap)
    lacking_kw = _least_kw(supply) + offered_kw - float(taken_kw.sum())
    idle = Orders(orders.price_usd_mwh, idle_kw, orders.divisible, orders.lots)
    left_out = fill(orders.price_usd_mwh, idle, max(float(idle_kw.sum()) - lacking_kw, 0.0))
    price = min(left_out.first_unserved, supply.price_usd_mwh)
    return price, taken_kw + (idle_kw - left_out.awards_kw)
