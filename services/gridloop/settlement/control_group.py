"""The homes that a program leaves alone for a day, drawn at random, to be measured against."""

import numpy as np

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.chance import mix, uniform

FEWEST_CONTROLS = 5
_CONTROL_SALT = 4001


def control_count(homes: int, share: float, fallback_share: float) -> int:
    """A fallback group is held back only if it can be large enough to measure against."""
    fallback = max(round(homes * fallback_share), FEWEST_CONTROLS) if fallback_share else 0
    return max(round(homes * share), fallback if homes >= 2 * FEWEST_CONTROLS else 0)


def draw_controls(able: Bools, hashes: Ints, day: int, count: int) -> Bools:
    """One draw serves a whole day, so that no control home is still recovering from an earlier event."""
    return first_among(able, np.argsort(uniform(mix(hashes, _CONTROL_SALT), day), kind="stable"), count)


def first_among(among: Bools, order: Ints, count: int) -> Bools:
    """The first few of some homes, with all homes' rows taken in an order."""
    chosen = np.zeros(len(among), dtype=bool)
    chosen[order[among[order]][:count]] = True
    return chosen
