"""Reads any number of meters in bounded memory: rows go onto a shelf, and are joined a group at a time."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.contracts.errors import InputError, warn
from gridloop.feeds.formats import read_batches
from gridloop.feeds.formats.batch import Batch
from gridloop.feeds.formats.plain import read_plain
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.series.join import Readings, join
from gridloop.feeds.series.meter_groups import GROUP_METERS, MeterGroups
from gridloop.feeds.series.pieces import tidy_pieces
from gridloop.feeds.series.readers import chosen_batches, files_named, of_one_kind, warn_of_totals
from gridloop.feeds.series.shelf import Shelf
from gridloop.feeds.tables.sources import open_sources
from gridloop.feeds.tables.table import Table

_MOST_OF_A_KIND = 3
_ENOUGH_TO_TELL = 8
"""Fewer readings of a meter than this may all have gaps between them."""


def read_meter_groups(
    files: Sequence[Path], options: ReadOptions, progress: Callable[[str, float], None]
) -> MeterGroups:
    place = files_named(files)
    piles, groups = _Piles(), MeterGroups(place)
    with _few_warnings_of_a_kind(place):
        for batch in chosen_batches(
            of_one_kind(_batches(files, options, progress), "meters"), options, place
        ):
            piles.add(batch)
        for number in range(len(piles)):
            found = join(piles.batches(number))
            if options.running_totals is None:
                warn_of_totals(found, place)
            groups.add(found.names, found.name_index, found.time, found.values[:, 0], _step_s(found, groups))
            progress("Sorting the readings", (number + 1) / len(piles))
    return groups


@contextmanager
def _few_warnings_of_a_kind(place: str) -> Iterator[None]:
    """Each of hundreds of pieces and groups might give the same. A warning's last words tell its kind."""
    logger, counts = logging.getLogger("gridloop"), Counter[str]()

    def passes(record: logging.LogRecord) -> bool:
        kind = " ".join(re.findall("[a-z]+", record.getMessage())[-5:])
        counts[kind] += 1
        return counts[kind] <= _MOST_OF_A_KIND

    logger.addFilter(passes)
    try:
        yield
    finally:
        logger.removeFilter(passes)
    if hidden := sum(max(count - _MOST_OF_A_KIND, 0) for count in counts.values()):
        warn(f"{place}: {hidden:,} more warnings like those, about other rows or meters, are not shown")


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
            arrays: dict[str, Any] = {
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
