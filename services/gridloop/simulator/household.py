"""Lights, appliances and all else that no program controls."""

import math

import numpy as np

from gridloop.contracts import timegrid
from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.chance import mix, uniform
from gridloop.contracts.enrolment import StockKind
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S
from gridloop.simulator.kinds import KINDS, TYPICAL_AREA_M2

_HOUSEHOLD_SALT = 2000
_TABLE_S = 3 * HOUR_S


class Households:
    def __init__(
        self, hashes: Ints, seed: int, floor_area_m2: Floats, timezone: str, kind: StockKind = "paper"
    ) -> None:
        self._hashes = mix(mix(hashes, seed), _HOUSEHOLD_SALT)
        self._timezone = timezone
        self._usual = KINDS[kind].other_load
        least, width = self._usual.spread
        size = (floor_area_m2 / TYPICAL_AREA_M2) ** 0.5 * (least + width * uniform(self._hashes, 0))
        self.mean_kw: Floats = self._usual.kwh_a_year / 8760 * size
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
        daily = self._usual.weekend if local.weekday() >= 5 else self._usual.weekday
        season = 1 + self._usual.winter_rise * math.cos(2 * math.pi * (local.timetuple().tm_yday - 10) / 365)
        first_s = local.hour * HOUR_S + local.minute * 60
        times = (divmod(second, HOUR_S) for second in range(first_s, first_s + HOUR_S, INTERVAL_S))
        return [
            season * (daily[hour % 24] + (daily[(hour + 1) % 24] - daily[hour % 24]) * into_s / HOUR_S)
            for hour, into_s in times
        ]
