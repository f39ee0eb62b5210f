"""Which homes an event calls, and in what order it lets them go."""

import math

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.chance import mix, uniform
from gridloop.settlement.like_days import FEWEST_CONTROLS

_CONTROL_SALT = 4001
_TIE_SALT = 4002


def control_count(homes: int, share: float, fallback_share: float) -> int:
    """A fallback group is held back only if it can be large enough to measure against."""
    fallback = max(round(homes * fallback_share), FEWEST_CONTROLS) if fallback_share else 0
    return max(round(homes * share), fallback if homes >= 2 * FEWEST_CONTROLS else 0)


def draw_controls(able: Bools, hashes: Ints, day: int, count: int) -> Bools:
    """One draw serves a whole day, so that no control home is still recovering from an earlier event."""
    return _first(able, np.argsort(uniform(mix(hashes, _CONTROL_SALT), day), kind="stable"), count)


def choose_homes(able: Bools, hashes: Ints, start: int, burden_s: Ints, share: float) -> tuple[Bools, Floats]:
    """The least burdened homes, and each one's turn for release from 0 to 1: the most burdened go first."""
    order = np.lexsort((uniform(mix(hashes, _TIE_SALT), start), burden_s))
    called = _first(able, order, math.ceil(able.sum() * share - 1e-9))
    queue = order[called[order]][::-1]
    turn = np.zeros(len(able))
    turn[queue] = np.arange(len(queue)) / max(len(queue) - 1, 1)
    return called, turn


def fitting(waiting: Bools, turn: Floats, power_kw: Floats, room_kw: float) -> Bools:
    """The waiting homes, in their turn, whose units can all start within the room that there is."""
    order = np.argsort(turn, kind="stable")
    count = int((np.cumsum(power_kw[order[waiting[order]]]) <= room_kw).sum())
    return _first(waiting, order, count)


def _first(among: Bools, order: Ints, count: int) -> Bools:
    chosen = np.zeros(len(among), dtype=bool)
    chosen[order[among[order]][:count]] = True
    return chosen
