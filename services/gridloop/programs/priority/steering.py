"""Which colors the price interrupts, steered so that each gets its promised share of a contract period.

A color that must still be served for a share of the period's remaining time is served at that share of the
cheapest prices. One that falls behind is thus served at ever higher prices, in the end at any.
"""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.timegrid import DAY_S, HOUR_S

HALF_LIFE_S = 30 * DAY_S
"""How fast prices are forgotten."""

MOST_CATCHING_UP = 2.0
"""A color that is ahead of its promise is interrupted at most this many times as often as was promised."""

_EDGES = 10 * np.sinh(np.linspace(-6.0, 9.0, 1501))
_WIDTHS = np.diff(_EDGES)
_BINS = len(_WIDTHS)


class Steering(Struct):
    """What has been delivered in the running period, and the prices that have been seen."""

    period_end: int = 0
    elapsed_s: int = 0
    served_s: list[float] = field(default_factory=list)
    thresholds_usd_mwh: list[float] = field(default_factory=list)
    review_at: int = 0
    price_weights: Floats = field(default_factory=lambda: np.zeros(_BINS))
    recent_usd_mwh: list[float] = field(default_factory=list)
    """The prices since the last review, one for each interval."""

    def expect(self, prices_usd_mwh: Sequence[float], period_s: int) -> None:
        """Start from a history, which weighs as much as one that had been watched for a period."""
        weight_s = min(period_s, HALF_LIFE_S / math.log(2))
        self.price_weights = _binned(prices_usd_mwh) * (weight_s / max(len(prices_usd_mwh), 1))

    def thresholds(self, now: int, step_s: int, period_end: int, promised: Sequence[float]) -> list[float]:
        """The price above which each color is interrupted now; infinite if none is high enough."""
        if period_end != self.period_end:
            self.period_end, self.elapsed_s, self.served_s = period_end, 0, [0.0] * len(promised)
            self.review_at = now
        left_s = period_end - now
        owed_s = [r * (self.elapsed_s + left_s) - s for r, s in zip(promised, self.served_s, strict=True)]
        if now >= self.review_at:
            self._review(step_s, [owed / left_s for owed in owed_s], promised)
            self.review_at = now + HOUR_S
        # Between reviews too, no interruption may put the promise out of reach. A color that must be served
        # takes the more reliable ones with it.
        highest, thresholds = -math.inf, []
        for owed, threshold in zip(owed_s, self.thresholds_usd_mwh, strict=True):
            highest = max(highest, math.inf if owed > left_s - step_s + 1e-6 else threshold)
            thresholds.append(highest)
        return thresholds

    def record(self, step_s: int, price_usd_mwh: float | None, served: Sequence[float]) -> None:
        self.elapsed_s += step_s
        self.served_s = [sum_s + step_s * share for sum_s, share in zip(self.served_s, served, strict=True)]
        if price_usd_mwh is not None:
            self.recent_usd_mwh.append(price_usd_mwh)

    @property
    def delivered(self) -> list[float]:
        return [min(served_s / self.elapsed_s, 1.0) for served_s in self.served_s]

    def _review(self, step_s: int, needed: Sequence[float], promised: Sequence[float]) -> None:
        kept = 0.5 ** (len(self.recent_usd_mwh) * step_s / HALF_LIFE_S)
        self.price_weights = self.price_weights * kept + _binned(self.recent_usd_mwh) * step_s
        self.recent_usd_mwh = []
        below = np.cumsum(self.price_weights)
        self.thresholds_usd_mwh = []
        for share, promise in zip(needed, promised, strict=True):
            weight = max(share, 1 - MOST_CATCHING_UP * (1 - promise), promise / 2) * below[-1]
            threshold = math.inf
            if weight < below[-1]:
                at = int(np.searchsorted(below, weight))
                over = (below[at] - weight) / self.price_weights[at]
                threshold = round(float(_EDGES[at + 1] - over * _WIDTHS[at]), 4)
            self.thresholds_usd_mwh.append(threshold)


def _binned(prices_usd_mwh: Sequence[float]) -> Floats:
    bins = np.searchsorted(_EDGES[1:-1], np.array(prices_usd_mwh, dtype=float))
    return np.bincount(bins, minlength=_BINS).astype(np.float64)


def steered(
    prices_usd_mwh: Floats, step_s: int, promised: Sequence[float], expected_usd_mwh: Sequence[float]
) -> Bools:
    """Which colors are served in each interval of one period, given the price known at its start."""
    steering, end = Steering(), len(prices_usd_mwh) * step_s
    steering.expect(expected_usd_mwh, end)
    served = []
    for now, price in zip(range(0, end, step_s), prices_usd_mwh.tolist(), strict=True):
        served.append([price <= threshold for threshold in steering.thresholds(now, step_s, end, promised)])
        steering.record(step_s, price, served[-1])
    return np.array(served, dtype=bool).T
