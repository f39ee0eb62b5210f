"""What a feeder's thermostats reported over a run, kept as sums so that memory does not grow with time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gridloop.comfort import thermal
from gridloop.comfort.preferences import Preferences, preferences
from gridloop.contracts.arrays import Floats, Ints, only_where
from gridloop.contracts.readings import COOL, HEAT, HvacReadings, SimulatedThermostats
from gridloop.contracts.timegrid import INTERVAL_H, INTERVAL_S
from gridloop.runtime.homes.roster import Roster

UNCOMFORTABLE_C = 2.0
"""How far beyond its own setpoint a home counts as uncomfortable."""
_CHUNK = 48
_AROUND_C = 22.0
"""Squares are summed about this, which keeps their digits."""


@dataclass(frozen=True)
class ComfortSums:
    """What scores each home's comfort over some intervals."""

    intervals: int
    apart_c: Floats
    squares: Floats
    uncomfortable_hours: Floats

    def discomfort_usd(self, yardstick: Preferences) -> Floats:
        ideal_c = yardstick.comfort_c - _AROUND_C
        squares = self.squares - 2 * ideal_c * self.apart_c + self.intervals * ideal_c**2
        return yardstick.discomfort_usd * squares


class ComfortLog:
    """Takes readings in the order of their intervals. Its sums can be split at the columns in ``cuts``."""

    def __init__(
        self, roster: Roster, interval_start: Ints, outdoor_c: Floats, learns: bool, cuts: Iterable[int] = ()
    ) -> None:
        self._roster = roster
        self._starts = interval_start
        self._outdoor_c = outdoor_c
        self._learns = learns
        size = roster.size
        self._first = 0
        self._indoor_c = np.full((_CHUNK + 1, size), np.nan)
        self._indoor_c[:, ~roster.hvac.present] = _AROUND_C  # Nothing reports it, or changes it.
        self._mode = np.zeros((_CHUNK, size), dtype=np.int64)
        self._power_kw = np.zeros((_CHUNK, size))
        self._schedule_c = np.zeros((_CHUNK, size))
        self.setpoint_writes = np.zeros(size, dtype=np.int64)
        self._moments = np.zeros((thermal.TERMS, thermal.TERMS + 1, size))
        self._sum, self._sum_of_squares = np.zeros(size), np.zeros(size)
        self.hvac_kwh = np.zeros(size)
        self.degree_hours_beyond_limits = np.zeros(size)
        self.uncomfortable_hours = np.zeros(size)
        self._sums_before = {cut: np.zeros((3, size)) for cut in cuts}
        self.compressor_starts = np.zeros(size, dtype=np.int64)
        self._compressor_mode: Ints | None = None
        self.indoor_c = np.full((3, len(interval_start)), np.nan)
        """The coldest home, the mean and the warmest, in each interval."""

    def take(self, column: int, readings: HvacReadings | SimulatedThermostats) -> None:
        while column >= self._first + _CHUNK:
            self.flush()
        row = column - self._first
        rows = self._roster.rows(readings.home_ids)
        self._indoor_c[row + 1, rows] = readings.indoor_c
        self._power_kw[row, rows] = readings.power_kw
        self._mode[row, rows] = readings.mode
        if type(readings) is SimulatedThermostats:
            self._schedule_c[row, rows] = readings.schedule_c
            self.setpoint_writes[rows] += readings.written

    def flush(self) -> None:
        """Add the waiting intervals to the sums."""
        hvac = self._roster.hvac
        span = slice(self._first, self._first + _CHUNK)
        count = len(self._starts[span])
        if not count:
            return
        indoor_c, power_kw = self._indoor_c[1 : count + 1], self._power_kw[:count]
        if self._learns:
            before = self._starts[max(self._first - 1, 0) : self._first + count]
            follows = np.diff(before)[-count:] == INTERVAL_S
            outdoor_c = self._outdoor_c[span].copy()
            outdoor_c[count - len(follows) :][~follows] = np.nan
            history_c = self._indoor_c[: count + 1]
            self._moments += thermal.moments(history_c, outdoor_c, self._mode[:count], power_kw, hvac)
        felt_c = indoor_c - self._schedule_c[:count]
        apart_c = felt_c - _AROUND_C
        too_warm = felt_c > hvac.cooling_setpoint_c + UNCOMFORTABLE_C
        too_cold = felt_c < hvac.heating_setpoint_c - UNCOMFORTABLE_C
        for cut in self._sums_before:
            if 0 < (rows := cut - self._first) <= count:
                before_cut = (apart_c[:rows], apart_c[:rows] ** 2, (too_warm | too_cold)[:rows] * INTERVAL_H)
                so_far = np.stack([self._sum, self._sum_of_squares, self.uncomfortable_hours])
                self._sums_before[cut] = so_far + np.sum(before_cut, axis=1)
        self._sum += apart_c.sum(axis=0)
        self._sum_of_squares += np.einsum("th,th->h", apart_c, apart_c)
        self.hvac_kwh += power_kw.sum(axis=0) * INTERVAL_H
        beyond_c = np.abs(indoor_c - indoor_c.clip(hvac.min_temperature_c, hvac.max_temperature_c))
        self.degree_hours_beyond_limits += beyond_c.sum(axis=0) * INTERVAL_H
        self.uncomfortable_hours += (too_warm | too_cold).sum(axis=0) * INTERVAL_H
        self._count_starts(self._mode[:count])
        if hvac.present.any():
            shown_c = indoor_c if hvac.present.all() else indoor_c[:, hvac.present]
            self.indoor_c[:, span] = shown_c.min(axis=1), shown_c.mean(axis=1), shown_c.max(axis=1)
        self._indoor_c[0] = self._indoor_c[-1]
        self._first += _CHUNK

    def _count_starts(self, mode: Ints) -> None:
        """Gas and resistance heat have no compressor. One that runs as the replay begins did not start."""
        compressing = (mode == COOL) | ((mode == HEAT) & self._roster.hvac.heat_pump)
        now = only_where(compressing, mode)
        last = now[0] if self._compressor_mode is None else self._compressor_mode
        before = np.vstack([last, now[:-1]])
        self.compressor_starts += (compressing & (now != before)).sum(axis=0)
        self._compressor_mode = now[-1]

    def model(self) -> thermal.ThermalModel:
        return thermal.fit(self._moments, self._roster.hvac)

    def yardstick(self) -> Preferences:
        """The preferences that score comfort. They come from the flat run, so no program can move them."""
        roster = self._roster
        found = preferences(
            self.model(), roster.hvac, roster.feeder.tariff.comfort_worth_usd_mwh, roster.comfort
        )
        return Preferences(found.comfort_c, found.discomfort_usd * roster.hvac.present)

    def discomfort_usd(self, yardstick: Preferences) -> Floats:
        whole = ComfortSums(len(self._starts), self._sum, self._sum_of_squares, self.uncomfortable_hours)
        return whole.discomfort_usd(yardstick)

    def sums_within(self, columns: range) -> ComfortSums:
        """Both of its ends must be among the cuts."""
        return ComfortSums(
            len(columns), *(self._sums_before[columns.stop] - self._sums_before[columns.start])
        )
