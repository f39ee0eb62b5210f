"""The temperature in each slot, from observations or a weather forecast."""

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.slots import Slots
from gridloop.contracts.timegrid import HOUR_S

_NEAR_S = 3 * HOUR_S


def slot_temperatures(slots: Slots, time: Ints, temperature_c: Floats) -> Floats:
    """At the middle of each slot, or NaN where no value lies within three hours. ``time`` is sorted."""
    middle = slots.start + slots.step_s // 2
    first, end = np.searchsorted(time, [middle[0] - _NEAR_S, middle[-1] + _NEAR_S + 1])
    known = first + np.flatnonzero(np.isfinite(temperature_c[first:end]))
    if not len(known):
        return np.full(len(slots), np.nan)
    near = np.searchsorted(time[known], middle + _NEAR_S, "right") > np.searchsorted(
        time[known], middle - _NEAR_S
    )
    return np.where(near, np.interp(middle, time[known], temperature_c[known]), np.nan)
