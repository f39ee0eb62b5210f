"""The logistic demand curve of Chassin and Rondeau, and the entropy that says whether to trust it."""

import math

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Floats
from gridloop.contracts.demand_curve import DemandCurve
from gridloop.contracts.timegrid import HOUR_S

FEWEST_BIDS = 5
BINS = 20

_SHARES = np.linspace(0.1, 0.9, 33)
_CENTRAL = np.abs(_SHARES - 0.5) < 0.301
_LOGITS = np.log(_SHARES / (1 - _SHARES)) * _CENTRAL
_FIT = np.vstack([_CENTRAL / _CENTRAL.sum(), _LOGITS / (_LOGITS @ _LOGITS), np.eye(len(_SHARES))[::4]])
"""From the prices at ``_SHARES`` to the middle price, the spread and the deciles. The paper fits a straight
line to the central 60%; this fits it to their logits, where a logistic curve is straight."""
_EDGES = np.arange(1, BINS) / BINS
_LEAST_SPREAD_USD_MWH = 1e-6


class Range(Struct):
    """The lowest and the highest bid in each hour of the last day."""

    hours: list[int] = field(default_factory=list)
    lowest: list[float] = field(default_factory=list)
    highest: list[float] = field(default_factory=list)

    def including(self, moment: int, low: float, high: float) -> tuple[float, float]:
        hour = moment // HOUR_S
        if not self.hours or self.hours[-1] != hour:
            old = sum(past <= hour - 24 for past in self.hours)
            self.hours = [*self.hours[old:], hour]
            self.lowest, self.highest = [*self.lowest[old:], low], [*self.highest[old:], high]
        self.lowest[-1], self.highest[-1] = min(self.lowest[-1], low), max(self.highest[-1], high)
        return min(self.lowest), max(self.highest)


class Demand:
    """The bids that a price can move, from the lowest up. Those at the cap run at any price."""

    __slots__ = ("_left_kw", "_power_kw", "firm_kw", "price_usd_mwh")

    def __init__(self, price_usd_mwh: Floats, power_kw: Floats, price_cap_usd_mwh: float) -> None:
        if np.count_nonzero(power_kw) < len(power_kw):
            bidding = power_kw.nonzero()[0]
            price_usd_mwh, power_kw = price_usd_mwh[bidding], power_kw[bidding]
        order = price_usd_mwh.argsort()
        price_usd_mwh, power_kw, self.firm_kw = price_usd_mwh[order], power_kw[order], 0.0
        if len(order) and price_usd_mwh[-1] >= price_cap_usd_mwh:
            count = price_usd_mwh.searchsorted(price_cap_usd_mwh)
            self.firm_kw = float(power_kw[count:].sum())
            price_usd_mwh, power_kw = price_usd_mwh[:count], power_kw[:count]
        self.price_usd_mwh, self._power_kw, self._left_kw = price_usd_mwh, power_kw, power_kw.cumsum()

    def running_kw(self, price_usd_mwh: float) -> float:
        """The responsive bids at or above a price."""
        if not len(self._left_kw):
            return 0.0
        below = self.price_usd_mwh.searchsorted(price_usd_mwh)
        return float(self._left_kw[-1] - (self._left_kw[below - 1] if below else 0.0))

    def curve(self, unresponsive_kw: float, cleared_usd_mwh: float) -> DemandCurve | None:
        """None for too few bids, or if the central ones all have one price."""
        if len(self._left_kw) < FEWEST_BIDS:
            return None
        total_kw = float(self._left_kw[-1])
        prices = np.interp(_SHARES * total_kw, self._left_kw - 0.5 * self._power_kw, self.price_usd_mwh)
        # Rounded, so that the last bits of a sum cannot differ from one machine to the next.
        middle, spread, *deciles = _FIT.dot(prices).round(6).tolist()
        if spread <= _LEAST_SPREAD_USD_MWH:
            return None
        return DemandCurve(
            unresponsive_kw=unresponsive_kw + self.firm_kw,
            responsive_kw=total_kw,
            middle_usd_mwh=middle,
            spread_usd_mwh=spread,
            elasticity=-middle / spread / 2,
            deciles_usd_mwh=tuple(deciles),
            at_price_kw=self.running_kw(cleared_usd_mwh),
        )

    def entropy(self, seen: Range, moment: int) -> float | None:
        """Of the prices, in equal bins over the range of the last day's bids. From 0 to 1."""
        prices = self.price_usd_mwh
        if (count := len(prices)) < FEWEST_BIDS:
            return None
        low, high = seen.including(moment, float(prices[0]), float(prices[-1]))
        total, before = 0.0, 0
        for until in (*prices.searchsorted(_EDGES * (high - low) + low).tolist(), count):
            if until > before:
                total += (until - before) * math.log(count / (until - before))
                before = until
        return min(total / count / math.log(BINS), 1.0)
