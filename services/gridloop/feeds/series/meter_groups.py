"""Meters' readings on one grid, kept on a shelf in groups."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.series import MeterSeries
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, iso
from gridloop.feeds.series.shelf import Shelf
from gridloop.feeds.series.steps import step_text

GROUP_METERS = 48
"""A year of these meters' readings is small enough for its memory to be used again, not mapped anew."""
_LONGEST_S = 12 * 366 * DAY_S


@dataclass(frozen=True)
class Grid:
    """The intervals that all meters share. They fill whole hours, from the first reading's to the last's."""

    start: int
    step_s: int
    hours: int

    @property
    def steps_an_hour(self) -> int:
        return HOUR_S // self.step_s

    @property
    def interval_start(self) -> Ints:
        return self.start + self.step_s * np.arange(self.hours * self.steps_an_hour)

    @property
    def hour_start(self) -> Ints:
        return self.start + HOUR_S * np.arange(self.hours)


@dataclass(frozen=True)
class Group:
    meter_ids: tuple[str, ...]
    kwh: Floats
    """A row for each meter and a column for each interval of the grid. NaN where there is no reading."""


class _Shelved(NamedTuple):
    meter_ids: tuple[str, ...]
    first_start: int
    number: int


class MeterGroups:
    """Readings of up to an hour. Those that are shorter than 5 minutes are added up to that."""

    def __init__(self, place: str) -> None:
        self.place = place
        """What to call the files in a message."""
        self._shelf = Shelf()
        self._groups: list[_Shelved] = []
        self._step_s = 0
        self._first, self._last = 2**62, 0
        self._read_at = np.arange(0)

    @classmethod
    def of(cls, meters: MeterSeries) -> "MeterGroups":
        groups = cls("the meters")
        for first in range(0, len(meters.meter_ids), GROUP_METERS):
            chosen = slice(first, first + GROUP_METERS)
            kwh = meters.kwh[:, chosen].T
            column, row = np.nonzero(np.isfinite(kwh))
            ids = tuple(meters.meter_ids)[chosen]
            groups.add(ids, column, meters.interval_start[row], kwh[column, row], meters.step_s)
        if not groups._last:
            raise InputError("the meters have no readings")
        return groups

    def add(self, meter_ids: tuple[str, ...], index: Ints, time: Ints, kwh: Floats, step_s: int) -> None:
        if HOUR_S % step_s or (step_s % INTERVAL_S and INTERVAL_S % step_s):
            cause = f"has a reading every {step_text(step_s)}; homes are fitted from readings"
            raise InputError(f"{cause} of 5, 10, 15, 20, 30 or 60 minutes, or finer ones", file=self.place)
        if self._step_s not in (0, step_s):
            cause = (
                f"{meter_ids[0]} has intervals of {step_text(step_s)}, and others {step_text(self._step_s)}"
            )
            raise InputError(f"{cause}; read them apart", file=self.place)
        first, last = (int(time.min()), int(time.max())) if len(time) else (self._first, self._first)
        if len(time):
            if first % min(step_s, INTERVAL_S) or (self._last and (first - self._last) % step_s):
                cause = f"the reading at {iso(first)} is off the grid of {step_text(step_s)}"
                raise InputError(cause, file=self.place)
            self._first, self._last = min(first, self._first), max(last, self._last)
        if self._last - self._first > _LONGEST_S:
            cause = f"has readings from {iso(self._first)} to {iso(self._last)}, which is over 12 years"
            raise InputError(f"{cause}; is a date wrong?", file=self.place)
        self._step_s = step_s
        table = np.full((len(meter_ids), (last - first) // step_s + 1), np.nan)
        table[index, (time - first) // step_s] = kwh
        self._read_at = np.union1d(
            self._read_at, first + step_s * np.flatnonzero(np.isfinite(table).any(axis=0))
        )
        self._groups.append(_Shelved(meter_ids, first, self._shelf.put(table)))

    @property
    def step_s(self) -> int:
        return self._step_s

    @property
    def grid(self) -> Grid:
        step_s = max(self._step_s, INTERVAL_S)
        start = self._first - self._first % HOUR_S + self._first % step_s // INTERVAL_S * INTERVAL_S
        return Grid(start, step_s, (self._last - start) // HOUR_S + 1)

    @property
    def read_at(self) -> Ints:
        """The starts of the grid's intervals in which any meter was read."""
        grid = self.grid
        return np.unique(self._read_at - (self._read_at - grid.start) % grid.step_s)

    def __len__(self) -> int:
        return len(self._groups)

    def __iter__(self) -> Iterator[Group]:
        grid, step_s = self.grid, self._step_s
        for meter_ids, first, number in self._groups:
            table, column = self._shelf.get(number), (first - grid.start) // step_s
            kwh = np.full((len(meter_ids), grid.hours * HOUR_S // step_s), np.nan)
            if 0 <= column < kwh.shape[1]:
                kwh[:, column : column + table.shape[1]] = table
            if step_s < grid.step_s:
                kwh = kwh.reshape(len(meter_ids), -1, grid.step_s // step_s).sum(axis=2)
            yield Group(meter_ids, kwh)
