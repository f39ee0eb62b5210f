"""Which homes an event calls, and in what order it lets them go."""

import math

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.chance import mix, uniform
from gridloop.settlement.control_group import first_among

_TIE_SALT = 4002


def choose_homes(able: Bools, hashes: Ints, start: int, burden_s: Ints, share: float) -> tuple[Bools, Floats]:
    """The least burdened homes, and each one's turn for release from 0 to 1: the most burdened go first."""
    order = np.lexsort((uniform(mix(hashes, _TIE_SALT), start), burden_s))
    called = first_among(able, order, math.ceil(able.sum() * share - 1e-9))
    queue = order[called[order]][::-1]
    turn = np.zeros(len(able))
    turn[queue] = np.arange(len(queue)) / max(len(queue) - 1, 1)
    return called, turn


def fitting(waiting: Bools, turn: Floats, power_kw: Floats, room_kw: float) -> Bools:
    """The waiting homes, in their turn, whose units can all start within the room that there is."""
    order = np.argsort(turn, kind="stable")
    count = int((np.cumsum(power_kw[order[waiting[order]]]) <= room_kw).sum())
    return first_among(waiting, order, count)
