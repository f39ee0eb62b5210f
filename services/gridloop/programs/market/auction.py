"""The uniform-price double auction."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.faults import Faults

DEFAULT_PRICE_CAP_USD_MWH = 10_000.0
_TOLERANCE = 1e-12
"""As a share of the power at stake, so that 0.1 + 0.2 kW fits in 0.3 kW."""
_SORTED_WHOLE = 4096
"""A book of up to this many orders is sorted. A larger one is first halved, which takes linear time."""
_SAMPLE = 1024


@dataclass(frozen=True)
class Orders:
    """One side of a book. At one price, whole appliances go first, in the order of ``lots``, and then the
    divisible orders share what is left in proportion."""

    price_usd_mwh: Floats
    power_kw: Floats
    divisible: Bools | None = None
    """Whether each order may be served in part. By default all may."""
    lots: Ints | None = None
    """Of whole appliances at one price, the lowest lot goes first. By default they go in the order given."""


@dataclass(frozen=True)
class Clearing:
    """The auction's price, and the power that each bid bought and each offer sold."""

    price_usd_mwh: float
    cleared_kw: float
    bought_kw: Floats
    sold_kw: Floats


@dataclass(frozen=True)
class Fill:
    """How one side's orders meet a quantity. Prices are ranks here: the lowest is served first."""

    awards_kw: Floats
    total_kw: float
    last_served: float
    """The rank of the last order that is served at all. Minus infinity if there is none."""
    first_unserved: float
    """The rank of the first order that is not served in full. Infinite if there is none."""
    stopped: bool
    """Whether filling stopped at an appliance that did not fit."""


def clear(bids: Orders, offers: Orders, price_cap_usd_mwh: float = DEFAULT_PRICE_CAP_USD_MWH) -> Clearing:
    """Trade as much as is worth trading, at one price.

    A partly filled price level sets the price, as does the first appliance that does not fit. Otherwise it
    is the middle of the prices that clear; with no trade, that is midway between the best bid and offer.
    Prices beyond the cap count as the cap. Orders that cannot be cleared raise an ``InputError``.
    """
    faults = Faults()
    bids = _checked(bids, "bids", faults)
    offers = _checked(offers, "offers", faults)
    faults.number("price_cap_usd_mwh", price_cap_usd_mwh, least=0, finite=False)
    faults.refuse()

    cap = price_cap_usd_mwh
    bid_ranks = -bids.price_usd_mwh.clip(-cap, cap)
    offer_ranks = offers.price_usd_mwh.clip(-cap, cap)
    quantity_kw = _crossing_kw(bid_ranks, bids.power_kw, offer_ranks, offers.power_kw)
    tolerance_kw = _TOLERANCE * quantity_kw
    stop_price = None
    # An appliance that does not fit on one side shrinks the trade, which may push one out on the other.
    while True:
        bought = fill(bid_ranks, bids, quantity_kw)
        sold = fill(offer_ranks, offers, bought.total_kw)
        if stop_price is None and (bought.stopped or sold.stopped):
            stop_price = -bought.first_unserved if bought.stopped else sold.first_unserved
        if sold.total_kw >= bought.total_kw - tolerance_kw:
            break
        quantity_kw = sold.total_kw
    willing_low = max(sold.last_served, -cap)
    willing_high = min(-bought.last_served, cap)
    if stop_price is not None:
        price = min(max(stop_price, willing_low), willing_high)
    else:
        low = max(willing_low, -bought.first_unserved)
        high = min(willing_high, sold.first_unserved)
        price = _between(low, high, bought, sold)
    return Clearing(
        price_usd_mwh=float(price) + 0.0,  # Adding zero turns -0.0 into 0.0.
        cleared_kw=bought.total_kw,
        bought_kw=bought.awards_kw,
        sold_kw=sold.awards_kw,
    )


def _checked(orders: Orders, side: str, faults: Faults) -> Orders:
    """The same orders in arrays of floats, for whole numbers would cut off the shares of an order."""
    if not faults.instance(side, orders, Orders):
        return orders
    price_usd_mwh = faults.numbers(f"{side}.price_usd_mwh", orders.price_usd_mwh, infinite=True)
    power_kw = faults.numbers(f"{side}.power_kw", orders.power_kw, least=0)
    with np.errstate(over="ignore"):
        if np.isinf(power_kw[np.isfinite(power_kw)].sum()):
            faults.add(f"{side}.power_kw is too large to add up")
    divisible = None if orders.divisible is None else faults.flags(f"{side}.divisible", orders.divisible)
    lots = None if orders.lots is None else faults.column(f"{side}.lots", orders.lots)
    faults.same_length(side, price_usd_mwh=price_usd_mwh, power_kw=power_kw, divisible=divisible, lots=lots)
    return Orders(price_usd_mwh=price_usd_mwh, power_kw=power_kw, divisible=divisible, lots=lots)


def _between(low: float, high: float, bought: Fill, sold: Fill) -> float:
    """The middle of the prices that clear. A book with one side only is priced at its best order."""
    if not bought.total_kw:
        if np.isinf(sold.first_unserved):
            return 0.0 if np.isinf(bought.first_unserved) else low
        if np.isinf(bought.first_unserved):
            return high
    return (low + high) / 2


def fill(ranks: Floats, orders: Orders, quantity_kw: float) -> Fill:
    """Serve orders from the lowest rank up, and stop at the first appliance that does not fit."""
    power_kw = orders.power_kw
    tolerance_kw = _TOLERANCE * quantity_kw
    marginal_rank = _first_level_over(ranks, power_kw, quantity_kw + tolerance_kw)
    awards_kw = np.where(ranks < marginal_rank, power_kw, 0.0)
    stopped = False
    if marginal_rank < np.inf:
        room_kw = quantity_kw - float(awards_kw.sum())
        whole, shares = _whole_and_divisible(orders, np.flatnonzero(ranks == marginal_rank))
        fitting = whole[np.cumsum(power_kw[whole]) <= room_kw + tolerance_kw]
        awards_kw[fitting] = power_kw[fitting]
        room_kw -= float(power_kw[fitting].sum())
        if room_kw > tolerance_kw:
            stopped = len(fitting) < len(whole)
            if not stopped:
                awards_kw[shares] = power_kw[shares] * (room_kw / power_kw[shares].sum())
    return Fill(
        awards_kw=awards_kw,
        total_kw=float(awards_kw.sum()),
        last_served=float(np.where(awards_kw > 0, ranks, -np.inf).max(initial=-np.inf)),
        first_unserved=marginal_rank,
        stopped=stopped,
    )


def _whole_and_divisible(orders: Orders, places: Ints) -> tuple[Ints, Ints]:
    """Split some orders into whole appliances, in the order of their lots, and those that can be divided."""
    divisible = np.ones(len(places), dtype=bool) if orders.divisible is None else orders.divisible[places]
    whole = places[~divisible]
    if orders.lots is not None:
        whole = whole[np.argsort(orders.lots[whole], kind="stable")]
    return whole, places[divisible]


def _first_level_over(ranks: Floats, power_kw: Floats, quantity_kw: float) -> float:
    """The lowest rank at which the orders up to it exceed a quantity. Large books are not sorted."""
    while len(ranks) > _SORTED_WHOLE:
        pivot = _pivot(ranks)
        below = ranks < pivot
        below_kw = _sum_where(below, power_kw)
        if below_kw > quantity_kw:
            keep = np.flatnonzero(below)
        else:
            quantity_kw -= below_kw + float(power_kw[ranks == pivot].sum())
            if quantity_kw < 0:
                return pivot
            keep = np.flatnonzero(ranks > pivot)
        ranks, power_kw = ranks[keep], power_kw[keep]
    order = np.argsort(ranks, kind="stable")
    over = int(np.searchsorted(np.cumsum(power_kw[order]), quantity_kw, side="right"))
    return float(ranks[order[over]]) if over < len(order) else np.inf


def _crossing_kw(bid_ranks: Floats, bid_kw: Floats, offer_ranks: Floats, offer_kw: Floats) -> float:
    """The most that trades at any one price. Large books are halved around a price until they are small."""
    bid_prices = -bid_ranks
    demand_above_kw = supply_below_kw = 0.0
    best_kw = 0.0
    while len(bid_prices) + len(offer_ranks) > _SORTED_WHOLE:
        price = _pivot(bid_prices if len(bid_prices) > len(offer_ranks) else offer_ranks)
        demand_kw = demand_above_kw + _sum_where(bid_prices >= price, bid_kw)
        supply_kw = supply_below_kw + _sum_where(offer_ranks <= price, offer_kw)
        best_kw = max(best_kw, min(demand_kw, supply_kw))
        if demand_kw > supply_kw:
            bids, offers = np.flatnonzero(bid_prices > price), np.flatnonzero(offer_ranks > price)
            supply_below_kw = supply_kw
        else:
            bids, offers = np.flatnonzero(bid_prices < price), np.flatnonzero(offer_ranks < price)
            demand_above_kw = demand_kw
        bid_prices, bid_kw = bid_prices[bids], bid_kw[bids]
        offer_ranks, offer_kw = offer_ranks[offers], offer_kw[offers]
    # At one price offers come first, so that a bid and an offer that are equal trade.
    order = np.argsort(np.concatenate([offer_ranks, bid_prices]), kind="stable")
    supply = supply_below_kw + np.cumsum(np.concatenate([offer_kw, np.zeros(len(bid_kw))])[order])
    bids_in_order_kw = np.concatenate([np.zeros(len(offer_kw)), bid_kw])[order]
    demand = demand_above_kw + np.flip(np.cumsum(np.flip(bids_in_order_kw)))
    return max(best_kw, float(np.minimum(supply, demand).max(initial=0.0)))


def _sum_where(chosen: Bools, power_kw: Floats) -> float:
    return float(np.where(chosen, power_kw, 0.0).sum())


def _pivot(values: Floats) -> float:
    """A value near the median, from an evenly spaced sample."""
    sample = np.sort(values[:: max(len(values) // _SAMPLE, 1)])
    return float(sample[len(sample) // 2])
