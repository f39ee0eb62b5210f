"""Lights, appliances and all else that no program controls."""

import math

import numpy as np

from gridloop.contracts import timegrid
from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.chance import mix, uniform
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S

TYPICAL_KWH_A_YEAR = 2640
"""The quarter of use that is not heating or cooling in the study by Arlt and others."""

# fmt: off
_WEEKDAY = np.array([
    0.72, 0.62, 0.57, 0.55, 0.56, 0.65, 0.90, 1.05, 0.98, 0.90, 0.88, 0.88,
    0.90, 0.90, 0.92, 1.00, 1.15, 1.38, 1.52, 1.55, 1.52, 1.42, 1.20, 0.92,
])
_WEEKEND = np.array([
    0.78, 0.66, 0.59, 0.56, 0.55, 0.58, 0.68, 0.88, 1.08, 1.18, 1.20, 1.20,
    1.20, 1.18, 1.16, 1.18, 1.24, 1.36, 1.46, 1.48, 1.45, 1.36, 1.18, 0.94,
])
# fmt: on
_HOUSEHOLD_SALT = 2000


class Households:
    def __init__(self, hashes: Ints, seed: int, floor_area_m2: Floats, timezone: str) -> None:
        self._hashes = mix(mix(hashes, seed), _HOUSEHOLD_SALT)
        self._timezone = timezone
        size = (floor_area_m2 / 215) ** 0.5 * (0.7 + 0.6 * uniform(self._hashes, 0))
        self.mean_kw: Floats = TYPICAL_KWH_A_YEAR / 8760 * size
        self._hour = -1

    def power_kw(self, interval_start: int) -> Floats:
        hour, into_s = divmod(interval_start, HOUR_S)
        if hour != self._hour:
            self._hour, self._table = hour, self._draw(hour * HOUR_S)
        row: Floats = self._table[into_s // INTERVAL_S]
        return row

    def _draw(self, start: int) -> Floats:
        local = timegrid.local_time(start, self._timezone)
        moments = np.arange(start, start + HOUR_S, INTERVAL_S)
        hours = local.hour + (local.minute * 60 + moments - start) / HOUR_S
        shape = _WEEKEND if local.weekday() >= 5 else _WEEKDAY
        daily = np.interp(hours % 24, np.arange(25), np.append(shape, shape[0]))
        season = 1 + 0.12 * math.cos(2 * math.pi * (local.timetuple().tm_yday - 10) / 365)
        # Mostly a low draw, and now and then an appliance; the mean of the factor is 1.
        chance = uniform(self._hashes, moments[:, None])
        chance *= chance
        table: Floats = (0.55 + 2.25 * chance * chance) * (season * daily[:, None] * self.mean_kw)
        return table
