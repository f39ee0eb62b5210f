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
_WEEKDAY = (
    0.72, 0.62, 0.57, 0.55, 0.56, 0.65, 0.90, 1.05, 0.98, 0.90, 0.88, 0.88,
    0.90, 0.90, 0.92, 1.00, 1.15, 1.38, 1.52, 1.55, 1.52, 1.42, 1.20, 0.92,
)
_WEEKEND = (
    0.78, 0.66, 0.59, 0.56, 0.55, 0.58, 0.68, 0.88, 1.08, 1.18, 1.20, 1.20,
    1.20, 1.18, 1.16, 1.18, 1.24, 1.36, 1.46, 1.48, 1.45, 1.36, 1.18, 0.94,
)
# fmt: on
_HOUSEHOLD_SALT = 2000
_TABLE_S = 3 * HOUR_S


class Households:
    def __init__(self, hashes: Ints, seed: int, floor_area_m2: Floats, timezone: str) -> None:
        self._hashes = mix(mix(hashes, seed), _HOUSEHOLD_SALT)
        self._timezone = timezone
        size = (floor_area_m2 / 215) ** 0.5 * (0.7 + 0.6 * uniform(self._hashes, 0))
        self.mean_kw: Floats = TYPICAL_KWH_A_YEAR / 8760 * size
        self._table_start = -1

    def power_kw(self, interval_start: int) -> Floats:
        into_s = interval_start % _TABLE_S
        start = interval_start - into_s
        if start != self._table_start:
            self._table_start, self._table = start, self._draw(start)
        row: Floats = self._table[into_s // INTERVAL_S]
        return row

    def _draw(self, start: int) -> Floats:
        shape = [share for hour in range(start, start + _TABLE_S, HOUR_S) for share in self._shape(hour)]
        # Mostly a low draw, and now and then an appliance; the mean of the factor is 1.
        chance = uniform(self._hashes, np.arange(start, start + _TABLE_S, INTERVAL_S)[:, None])
        factor = np.square(np.square(chance)) * 2.25 + 0.55
        table: Floats = factor * self.mean_kw * np.array(shape)[:, None]
        return table

    def _shape(self, start: int) -> list[float]:
        """The load over its yearly mean, in each interval of one hour."""
        local = timegrid.local_time(start, self._timezone)
        daily = _WEEKEND if local.weekday() >= 5 else _WEEKDAY
        season = 1 + 0.12 * math.cos(2 * math.pi * (local.timetuple().tm_yday - 10) / 365)
        first_s = local.hour * HOUR_S + local.minute * 60
        times = (divmod(second, HOUR_S) for second in range(first_s, first_s + HOUR_S, INTERVAL_S))
        return [
            season * (daily[hour % 24] + (daily[(hour + 1) % 24] - daily[hour % 24]) * into_s / HOUR_S)
            for hour, into_s in times
        ]
