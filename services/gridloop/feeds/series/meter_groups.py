"""Any number of meters in bounded memory: their rows go onto a shelf, and are joined a group at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.series import MeterSeries
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, iso
from gridloop.feeds.formats import read_batches
from gridloop.feeds.formats.batch import Batch
from gridloop.feeds.formats.plain import read_plain
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.series.join import Readings, join
from gridloop.feeds.series.pieces import tidy_pieces
from gridloop.feeds.series.readers import chosen_batches, files_named, of_one_kind, warn_of_totals
from gridloop.feeds.series.shelf import Shelf
from gridloop.feeds.series.steps import step_text
from gridloop.feeds.tables.sources import open_sources
from gridloop.feeds.tables.table import Table

GROUP_METERS = 48
"""A year of these meters' readings is small enough for its memory to be used again, not mapped anew."""
_LONGEST_S = 12 * 366 * DAY_S
_ENOUGH_TO_TELL = 8
"""Fewer readings of a meter than this may all have gaps between them."""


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


class MeterGroups:
    """Readings of up to an hour. Those that are shorter than 5 minutes are added up to that."""

    def __init__(self, place: str) -> None:
        self.place = place
        """What to call the files in a message."""
        self._shelf = Shelf()
        self._groups: list[tuple[tuple[str, ...], int, int, int]] = []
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
        self._groups.append((meter_ids, first, step_s, self._shelf.put(table)))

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
        grid = self.grid
        for meter_ids, first, step_s, number in self._groups:
            table, column = self._shelf.get(number), (first - grid.start) // step_s
            kwh = np.full((len(meter_ids), grid.hours * HOUR_S // step_s), np.nan)
            if 0 <= column < kwh.shape[1]:
                kwh[:, column : column + table.shape[1]] = table
            if step_s < grid.step_s:
                kwh = kwh.reshape(len(meter_ids), -1, grid.step_s // step_s).sum(axis=2)
            yield Group(meter_ids, kwh)


def read_meter_groups(
    files: Sequence[Path], options: ReadOptions, progress: Callable[[str, float], None]
) -> MeterGroups:
    place = files_named(files)
    piles = _Piles()
    for batch in chosen_batches(of_one_kind(_batches(files, options, progress), "meters"), options, place):
        piles.add(batch)
    groups = MeterGroups(place)
    for number in range(len(piles)):
        found = join(piles.batches(number))
        if options.running_totals is None:
            warn_of_totals(found, place)
        groups.add(found.names, found.name_index, found.time, found.values[:, 0], _step_s(found, groups))
        progress("Sorting the readings", (number + 1) / len(piles))
    return groups


def _step_s(found: Readings, groups: MeterGroups) -> int:
    too_few = np.bincount(found.name_index).max() <= _ENOUGH_TO_TELL
    return groups.step_s if too_few and groups.step_s else found.step_s


def _batches(
    files: Sequence[Path], options: ReadOptions, progress: Callable[[str, float], None]
) -> Iterator[Batch]:
    if not files:
        raise InputError("no file of meters was given")
    for number, file in enumerate(files):
        read_bytes, all_bytes = 0, _size(Path(file))
        for source in open_sources(Path(file), options.encoding):
            pieces = tidy_pieces(source)
            batches = (
                ((batch, 1.0) for batch in read_batches(source, options, "meters"))
                if pieces is None
                else ((read_plain(Table(sheet, options), "meters"), done) for sheet, done in pieces)
            )
            for batch, done in batches:
                yield batch
                share = min((read_bytes + done * source.stored_bytes) / all_bytes, 1)
                progress("Reading the meters", (number + share) / len(files))
            read_bytes += source.stored_bytes


def _size(path: Path) -> int:
    try:
        return max(sum(file.stat().st_size for file in (path.rglob("*") if path.is_dir() else [path])), 1)
    except OSError:
        return 1  # Opening it names the cause.


@dataclass(frozen=True)
class _Part:
    """One group's rows of one batch."""

    empty: Batch
    columns: dict[str, int]
    """Where each of the batch's arrays lies on the shelf."""
    rows: slice

    @property
    def origin(self) -> tuple[object, ...]:
        return self.empty.file, self.empty.format, self.empty.step_s, *self.columns


class _Piles:
    """Each group's rows. Meters are grouped in the order in which they first appear."""

    def __init__(self) -> None:
        self._shelf = Shelf()
        self._number_of: dict[str, int] = {}
        self._names: list[list[str]] = []
        self._parts: list[list[_Part]] = []

    def __len__(self) -> int:
        return len(self._parts)

    def add(self, batch: Batch) -> None:
        numbers = np.zeros(len(batch.names), dtype=np.int32)
        for place in np.flatnonzero(np.bincount(batch.name_index)).tolist():
            numbers[place] = self._number(batch.names[place])
        group, within = np.divmod(numbers, GROUP_METERS)
        row_group = group.astype(np.min_scalar_type(len(self)))[batch.name_index]
        batch = replace(batch, name_index=within[batch.name_index])
        if (row_group[1:] < row_group[:-1]).any():
            order = np.argsort(row_group, kind="stable")
            batch, row_group = batch.rows(order), row_group[order]
        arrays = {name: value for name, value in vars(batch).items() if isinstance(value, np.ndarray)}
        columns = {name: self._shelf.put(_narrow(array)) for name, array in arrays.items()}
        empty = replace(batch.rows(np.arange(0)), names=[])
        ends = np.searchsorted(row_group, np.arange(len(self) + 1, dtype=row_group.dtype))
        for number in np.flatnonzero(np.diff(ends)).tolist():
            self._parts[number].append(_Part(empty, columns, slice(int(ends[number]), int(ends[number + 1]))))

    def batches(self, number: int) -> list[Batch]:
        """The pieces of one file make one batch again."""
        batches = []
        for _, same in groupby(self._parts[number], lambda part: part.origin):
            parts = list(same)
            arrays = {
                name: np.concatenate(
                    [self._shelf.get(part.columns[name], part.rows.start, part.rows.stop) for part in parts],
                    dtype=getattr(parts[0].empty, name).dtype,
                    casting="unsafe",
                )
                for name in parts[0].columns
            }
            batches.append(replace(parts[0].empty, names=self._names[number], **arrays))
        return batches

    def _number(self, name: str) -> int:
        if name not in self._number_of:
            if len(self._number_of) % GROUP_METERS == 0:
                self._names.append([])
                self._parts.append([])
            self._number_of[name] = len(self._number_of)
            self._names[-1].append(name)
        return self._number_of[name]


def _narrow(array: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Whole numbers mostly fit in half the room, or less."""
    if array.dtype.kind == "i" and array.min() >= 0:
        return array.astype(np.min_scalar_type(array.max()))
    return array
