"""The logistic demand curve of Chassin and Rondeau, and the entropy that says whether to trust it."""

import math
from bisect import bisect, bisect_left
from functools import lru_cache
from operator import mul, sub

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Floats, Ints, total
from gridloop.contracts.demand_curve import DemandCurve
from gridloop.contracts.timegrid import HOUR_S

FEWEST_BIDS = 5
BINS = 20

_SHARES = np.linspace(0.1, 0.9, 33)
_CENTRAL = slice(4, 29)
"""The paper fits a straight line to the central 60%; this fits it to their logits, where a logistic curve
is straight."""
_LOGITS = np.log(_SHARES / (1 - _SHARES))[_CENTRAL]
_SPREAD_WEIGHTS = (_LOGITS / math.fsum(_LOGITS**2)).round(15).tolist()
_LEAST_SPREAD_USD_MWH = 1e-6


class Range(Struct):
    """The lowest and the highest bid in each hour of the last day."""

    hours: list[int] = field(default_factory=list)
    lowest: list[float] = field(default_factory=list)
    highest: list[float] = field(default_factory=list)
    of_day: tuple[float, float] = (0.0, 0.0)

    def including(self, moment: int, low: float, high: float) -> tuple[float, float]:
        """Take in one interval's lowest and highest bid, and return those of the last day."""
        hour = moment // HOUR_S
        if not self.hours or self.hours[-1] != hour:
            old = bisect(self.hours, hour - 24)
            self.hours = [*self.hours[old:], hour]
            self.lowest, self.highest = [*self.lowest[old:], low], [*self.highest[old:], high]
            self.of_day = min(self.lowest), max(self.highest)
        elif low < self.lowest[-1] or high > self.highest[-1]:
            self.lowest[-1], self.highest[-1] = min(self.lowest[-1], low), max(self.highest[-1], high)
            self.of_day = min(self.of_day[0], low), max(self.of_day[1], high)
        return self.of_day


class Demand:
    """The bids that a price can move, from the lowest up. Those at the cap run at any price."""

    __slots__ = ("_cumulative_kw", "_power_kw", "firm_kw", "price_usd_mwh")

    def __init__(self, price_usd_mwh: Floats, power_kw: Floats, price_cap_usd_mwh: float) -> None:
        order = _ascending(price_usd_mwh, (power_kw != 0).nonzero()[0])
        price_usd_mwh, power_kw = price_usd_mwh[order], power_kw[order]
        self.firm_kw = 0.0
        if len(order) and price_usd_mwh.item(-1) >= price_cap_usd_mwh:
            count = bisect_left(price_usd_mwh.data, price_cap_usd_mwh)
            self.firm_kw = total(power_kw[count:])
            price_usd_mwh, power_kw = price_usd_mwh[:count], power_kw[:count]
        self.price_usd_mwh, self._power_kw = price_usd_mwh, power_kw
        self._cumulative_kw = np.add.accumulate(power_kw)

    def running_kw(self, price_usd_mwh: float) -> float:
        """The responsive bids at or above a price."""
        if not len(self._cumulative_kw):
            return 0.0
        below = bisect_left(self.price_usd_mwh.data, price_usd_mwh)
        return float(self._cumulative_kw.item(-1) - (self._cumulative_kw.item(below - 1) if below else 0.0))

    def curve(self, unresponsive_kw: float, cleared_usd_mwh: float) -> DemandCurve | None:
        """Fit the curve. There is none for too few bids, or if the central ones all have one price."""
        if len(self._cumulative_kw) < FEWEST_BIDS:
            return None
        total_kw = self._cumulative_kw.item(-1)
        prices = np.interp(_SHARES * total_kw, self._cumulative_kw - 0.5 * self._power_kw, self.price_usd_mwh)
        quantiles = prices.tolist()
        central = quantiles[_CENTRAL]
        middle = math.fsum(central) / len(central)
        spread = math.fsum(map(mul, central, _SPREAD_WEIGHTS))
        if spread <= _LEAST_SPREAD_USD_MWH:
            return None
        return DemandCurve(
            unresponsive_kw=unresponsive_kw + self.firm_kw,
            responsive_kw=total_kw,
            middle_usd_mwh=middle,
            spread_usd_mwh=spread,
            elasticity=-middle / spread / 2,
            deciles_usd_mwh=tuple(quantiles[::4]),
            at_price_kw=self.running_kw(cleared_usd_mwh),
        )

    def entropy(self, seen: Range, moment: int) -> float | None:
        """How evenly the prices fill equal bins over the range of the last day's bids, from 0 to 1."""
        prices = self.price_usd_mwh
        count = len(prices)
        if count < FEWEST_BIDS:
            return None
        edges = _edges(*seen.including(moment, prices.item(0), prices.item(-1)))
        below = [0, *prices.searchsorted(edges).tolist(), count]
        bin_counts = map(sub, below[1:], below)
        in_bins = math.fsum(map(_times_its_log, bin_counts))
        spread = (_times_its_log(count) - in_bins) / count
        return min(max(spread / math.log(BINS), 0.0), 1.0)


def _ascending(prices: Floats, places: Ints) -> Ints:
    """Some places in the order of their prices: quicker than ``argsort``, and alike on every machine.

    Each price carries its place in its last bits, so those that agree to nine digits may count as equal.
    """
    low_bits = (1 << len(prices).bit_length()) - 1
    keys = (prices[places].view(np.int64) & ~low_bits) | places
    keys.view(np.float64).sort()
    order: Ints = keys & low_bits
    return order


@lru_cache(maxsize=256)
def _edges(low: float, high: float) -> Floats:
    return np.arange(1, BINS) / BINS * (high - low) + low


@lru_cache(maxsize=4096)
def _times_its_log(count: int) -> float:
    return count * math.log(count) if count else 0.0
