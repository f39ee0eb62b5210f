"""Real-time prices as a Markov chain around their expected path, and what stored energy is worth on it."""

from bisect import bisect

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.timegrid import HOUR_S, QUARTER_S

PLAN_S = 6 * HOUR_S
"""A chain is used for this long, and looks a day ahead."""

_EDGES = (0.3, 0.6, 0.8, 0.93, 1.07, 1.25, 1.6, 2.5, 5.0, 12.0)
"""A price's class follows from its ratio to the expected price. These ratios divide the classes."""
_FIRST_RATIOS = np.array([0.1, 0.47, 0.72, 0.87, 1.0, 1.15, 1.4, 2.0, 3.5, 8.0, 25.0])
_CLASSES = len(_FIRST_RATIOS)
_TIGHTNESS = (0.95, 1.25)
"""These ratios to the recent level divide cheap, ordinary and dear hours. Spikes come mostly in dear ones."""
_KEPT = 1 - PLAN_S / (120 * 24 * HOUR_S)
_FIRST_QUARTERS = 20.0


def _first_moves() -> Floats:
    """A guess that comes from no data: a price stays or moves a little, mostly toward the expected one."""
    classes = np.arange(_CLASSES)
    toward = classes + 0.1 * (bisect(_EDGES, 1.0) - classes)
    moves = np.exp(-1.5 * np.abs(classes - toward[:, None]))
    first: Floats = _FIRST_QUARTERS * moves / moves.sum(axis=1, keepdims=True)
    return first


class PriceChain(Struct, frozen=True):
    """The expected prices and how real ones move around them, by quarter-hour from ``start``."""

    start: int
    expected_usd_mwh: Floats
    tightness: Ints
    ratios: Floats
    """For each class, the mean ratio of a price to the expected one."""
    moves: Floats
    """By tightness, the chance of going from the row's class to the column's."""

    def state_at(self, moment: int, price_usd_mwh: float) -> tuple[int, int]:
        step = (moment - self.start) // QUARTER_S
        return step, bisect(_EDGES, price_usd_mwh / self.expected_usd_mwh.item(step))


class Counts(Struct):
    """What prices have done, with the last months counting most."""

    moves: Floats = field(default_factory=lambda: np.zeros((len(_TIGHTNESS) + 1, _CLASSES, _CLASSES)))
    ratios: Floats = field(default_factory=lambda: np.zeros((2, _CLASSES)))
    """For each class, how many there were and their sum."""
    last_class: int | None = None

    def learn(self, chain: PriceChain, moment: int, price_usd_mwh: float) -> None:
        step, now = chain.state_at(moment, price_usd_mwh)
        if self.last_class is not None:
            self.moves[chain.tightness[step], self.last_class, now] += 1
        self.ratios[0, now] += 1
        self.ratios[1, now] += price_usd_mwh / chain.expected_usd_mwh[step]
        self.last_class = now

    def next_chain(self, start: int, hourly_usd_mwh: Floats, level_usd_mwh: float) -> PriceChain:
        self.moves, self.ratios = self.moves * _KEPT, self.ratios * _KEPT
        expected = hourly_usd_mwh.repeat(HOUR_S // QUARTER_S)
        moves = self.moves + _first_moves()
        return PriceChain(
            start=start,
            expected_usd_mwh=expected,
            tightness=np.searchsorted(_TIGHTNESS, expected / level_usd_mwh),
            ratios=(self.ratios[1] + 3 * _FIRST_RATIOS) / (self.ratios[0] + 3),
            moves=moves / moves.sum(axis=2, keepdims=True),
        )


def stored_value(chain: PriceChain, cells: int, one_way: float, wear_usd_mwh: float) -> Floats:
    """By step and class, what a MWh in each cell of a store is worth once that step is over.

    The store can fill or empty one cell in a step. A cell is then worth what filling it would cost or
    emptying it would earn, if either pays, but no more than the cell below it and no less than the one above.
    """
    prices = (chain.expected_usd_mwh[:, None] * chain.ratios)[:, None, :]
    buying, selling = prices / one_way, (prices - wear_usd_mwh) * one_way
    values = np.empty((len(prices), cells + 2, _CLASSES))
    values[:, 0], values[:, -1] = np.inf, -np.inf
    values[-1, 1:-1] = chain.expected_usd_mwh.mean()
    back = np.ascontiguousarray(chain.moves.transpose(0, 2, 1))
    tightness = chain.tightness.tolist()
    for step in range(len(prices) - 1, 0, -1):
        after = values[step]
        worth = np.minimum(np.maximum(after[1:-1], selling[step]), buying[step])
        np.minimum(np.maximum(worth, after[2:], out=worth), after[:-2], out=worth)
        worth.dot(back[tightness[step]], out=values[step - 1, 1:-1])
    # Rounded, so that the last bits of a matrix product cannot differ from one machine to the next.
    return values[: PLAN_S // QUARTER_S, 1:-1].transpose(0, 2, 1).round(4)
