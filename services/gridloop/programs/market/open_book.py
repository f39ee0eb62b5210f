"""A feeder's order book as a demand curve, which names no home."""

from itertools import repeat

import numpy as np
from msgspec import Struct

from gridloop.contracts.market import Bids

MOST_STEPS = 200


class OrderBook(Struct, frozen=True):
    """From the highest price down, the load that bids at least that price."""

    interval_start: int
    bids: int
    price_usd_mwh: list[float]
    load_kw: list[float]

    def load_at(self, price_usd_mwh: float) -> float:
        steps = zip(self.price_usd_mwh, self.load_kw, strict=True)
        return max((load_kw for price, load_kw in steps if price >= price_usd_mwh), default=0.0)


class OpenBook:
    """One interval's bids. A device's later bid replaces its earlier one."""

    def __init__(self, interval_start: int) -> None:
        self.interval_start = interval_start
        self.known_at = 0
        self._bids: dict[tuple[str, str], tuple[int, float, float]] = {}

    def take(self, bids: Bids) -> None:
        self.known_at = max(self.known_at, bids.known_at)
        offers = zip(repeat(bids.known_at), bids.price_usd_mwh.tolist(), bids.power_kw.tolist(), strict=False)
        for home_id, offer in zip(bids.home_ids, offers, strict=True):
            self._bids[bids.device, home_id] = max(offer, self._bids.get((bids.device, home_id), offer))

    def curve(self) -> OrderBook:
        _, price, power_kw = np.array(list(self._bids.values()), dtype=float).reshape(-1, 3).T
        negated, step = np.unique(-price[power_kw > 0], return_inverse=True)
        load_kw = np.cumsum(np.bincount(step, power_kw[power_kw > 0]))
        if len(load_kw) > MOST_STEPS:
            # Steps of equal load keep every point of the curve within half a percent of the whole.
            levels = np.linspace(0, load_kw[-1], MOST_STEPS + 1)[1:]
            kept = np.unique(np.searchsorted(load_kw, levels).clip(max=len(load_kw) - 1))
            negated, load_kw = negated[kept], load_kw[kept]
        prices = (0 - negated).tolist()
        return OrderBook(self.interval_start, len(self._bids), prices, load_kw.round(3).tolist())
