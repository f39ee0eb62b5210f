"""The one table reader."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE
from gridloop.feeds.options import ReadOptions, settle
from gridloop.feeds.tables import cells, clock, dates
from gridloop.feeds.tables.sheets import Sheet, key, read_sheets
from gridloop.feeds.tables.sources import open_sources

_Array = TypeVar("_Array", bound=np.ndarray[Any, Any])
_Parsed = TypeVar("_Parsed")
_FEW_CELLS = 2000


def listing(names: Sequence[str], most: int = 20) -> str:
    """Names for a message, cut short where there are many."""
    shown = ", ".join(name[:40] if name.isprintable() else repr(name[:40]) for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


@dataclass(frozen=True)
class _Distinct:
    """A column's different cells, and for each row which of them it holds."""

    cells: pl.Series
    index: Ints | None

    def spread(self, values: _Array) -> _Array:
        return values if self.index is None else values[self.index]  # type: ignore[return-value]


def _distinct(column: pl.Series) -> _Distinct:
    if column.dtype == pl.String and 0 < len(column) <= _FEW_CELLS:
        places: dict[str | None, int] = {}
        index = [places.setdefault(cell, len(places)) for cell in column.to_list()]
        return _Distinct(pl.Series(list(places), dtype=pl.String), np.array(index, dtype=np.int32))
    if column.dtype != pl.Categorical or column.is_empty():
        return _Distinct(column, None)
    first = column.to_physical().arg_unique()
    codes = column.to_physical().to_numpy()
    place = np.zeros(int(codes.max()) + 1, dtype=np.int32)
    place[codes[first.to_numpy()]] = np.arange(len(first))
    return _Distinct(column.gather(first).cast(pl.String), place[codes])


def _parsed(parse: Callable[..., _Parsed], found: _Distinct, *arguments: object) -> _Parsed:
    """A folder can hold thousands of small reports, whose names, days and hours are worth parsing once."""
    if found.index is None or len(found.cells) > _FEW_CELLS:
        return parse(found.cells, *arguments)
    return cast("_Parsed", _parsed_once(parse, tuple(found.cells.to_list()), *arguments))


@lru_cache(maxsize=128)
def _parsed_once(parse: Callable[..., object], texts: tuple[str | None, ...], *arguments: object) -> object:
    return parse(pl.Series(texts, dtype=pl.String), *arguments)


def _parse_labels(column: pl.Series, default: str | None) -> tuple[tuple[str, ...], Ints]:
    text = cells.trimmed(column)
    odd = text.filter(text.str.contains(r"[^ -~]|  ")).unique().to_list()
    if odd:
        text = text.replace(odd, [cells.plain_name(name) for name in odd])
    if default is None:
        cells.refuse(text == "", "")
    merged = _distinct(text.replace("", default or "").cast(pl.Categorical))
    return tuple(merged.cells.to_list()), np.arange(0) if merged.index is None else merged.index


@dataclass(frozen=True)
class Table:
    """A user's table, whose columns are taken by name and whose faults name the file and the line.

    Names match whatever their case, spaces and punctuation. A ``default`` stands in for a column that is
    absent and for an empty cell; without one, both are refused.
    """

    sheet: Sheet
    options: ReadOptions = field(default_factory=ReadOptions)

    def __len__(self) -> int:
        return len(self.sheet.lines)

    @property
    def file(self) -> str:
        return self.sheet.file

    @property
    def columns(self) -> list[str]:
        return [name for name in self.sheet.header if name]

    def has(self, column: str) -> bool:
        return key(column) in self._places

    def heading(self, column: str) -> str:
        """A column's name as the file spells it."""
        self.require(column)
        return self.sheet.header[self._places[key(column)][0]]

    def first_of(self, *columns: str) -> str | None:
        return next(filter(self.has, columns), None)

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if not self.has(column)]:
            cause = f"has no column {', '.join(missing)}; its columns are {listing(self.columns)}"
            raise InputError(cause, file=self.file)

    def error(self, row: int, cause: str) -> InputError:
        return InputError(cause, file=self.file, line=int(self.sheet.lines[row]))

    def refuse(self, wrong: Bools, column: str, cause: str) -> None:
        """Raise for the first ``wrong`` row, quoting its cell in ``column``."""
        if wrong.any():
            raise self._cell_error(int(wrong.argmax()), column, cause)

    def warn(self, row: int, remark: str) -> None:
        warn(str(self.error(row, remark)))

    def where(self, keep: Bools) -> "Table":
        if keep.all():
            return self
        sheet = replace(self.sheet, frame=self.sheet.frame.filter(keep), lines=self.sheet.lines[keep])
        return Table(sheet, self.options)

    def texts(self, column: str, default: str | None = None) -> list[str]:
        names, index = self.labels(column, default)
        return [names[number] for number in index.tolist()]

    def labels(self, column: str, default: str | None = None) -> tuple[list[str], Ints]:
        """A column's different texts, and each row's index into them."""
        if default is not None and not self.has(column):
            return [default], np.zeros(len(self), dtype=np.int32)
        with self._cells(column) as found:
            names, index = _parsed(_parse_labels, found, default)
        if key(column).endswith("id") and (rounded := cells.rounded_ids(names)):
            warn(
                f"{self.file}: {column} {listing(rounded, 3)} looks rounded by a spreadsheet, which can "
                "merge different ids; use the original file, or import the column as text"
            )
        return list(names), found.spread(index)

    def matches(self, column: str, test: Callable[[str], bool]) -> Bools:
        """The rows whose text passes ``test``. An absent column counts as empty."""
        names, index = self.labels(column, "")
        return np.array([test(name) for name in names], dtype=bool)[index]

    def numbers(self, column: str, default: float | None = None) -> Floats:
        """Finite numbers. Only where ``default`` is NaN may a cell say ``NaN``, ``N/A`` or the like."""
        if default is not None and not self.has(column):
            return np.full(len(self), default, dtype=np.float64)
        with self._cells(column) as found:
            values = cells.parse_numbers(
                found.cells, self.options.decimal, self.sheet.delimiter, self._sample
            )
            if default is None or not math.isnan(default):
                values = values if default is None else values.fill_null(default)
                cells.refuse(values.is_nan().fill_null(True), "which is not a number")
            return found.spread(values.to_numpy(writable=True))

    def measured(self, column: str) -> Floats:
        """An instrument's values, with NaN where one is absent, or marked as missing or suspect."""
        if not self.has(column):
            return np.full(len(self), np.nan)
        with self._cells(column) as found:
            values = cells.parse_numbers(
                cells.without_marks(found.cells), self.options.decimal, self.sheet.delimiter, self._sample
            )
            return found.spread(values.to_numpy(writable=True))

    def refuse_totals(self, column: str) -> None:
        """Raise for a row whose name in ``column`` says that it adds up the others."""
        with self._cells(column) as found:
            names, index = _parsed(_parse_labels, found, "")
        if totals := cells.totals_among(names):
            wrong = np.isin(found.spread(index), [names.index(name) for name in totals])
            self.refuse(
                wrong, column, "which marks a row of totals; remove the row, or rename it if it is none"
            )

    def flags(self, column: str, default: bool) -> Bools:
        names, index = self.labels(column, str(default))
        known = np.array([name.lower() in cells.YES + cells.NO for name in names], dtype=bool)
        self.refuse(~known[index], column, "which is neither true nor false")
        return np.array([name.lower() in cells.YES for name in names], dtype=bool)[index]

    def stamps(self, column: str, usual_order: str | None = None) -> dates.Stamps:
        with self._cells(column) as found:
            parsed = _parsed(dates.parse_stamps, found, self.options.date_order, usual_order)
            return dates.Stamps(found.spread(parsed.seconds), found.spread(parsed.zoned))

    def clocks(self, column: str) -> Ints:
        with self._cells(column) as found:
            return found.spread(_parsed(dates.parse_clocks, found))

    def times(
        self,
        column: str,
        *,
        timezone: str | None = None,
        series: Sequence[clock.Column] = (),
        values: Floats | None = None,
    ) -> Ints:
        """Moments in UTC. Times with no zone are in the one that their heading names; see ``from_wall``."""
        stamps = self.stamps(column)
        if self.in_utc(column, stamps):
            return stamps.seconds
        timezone = clock.zone_named(self.heading(column)) or timezone
        return self.from_wall(stamps.seconds, timezone=timezone, series=series, values=values)

    def in_utc(self, column: str, stamps: dates.Stamps) -> bool:
        """Whether a column's stamps are UTC, and not wall-clock times. A mixture is refused."""
        if stamps.zoned.all() or clock.zone_named(self.heading(column)) == "UTC":
            return True
        if stamps.zoned.any():
            self.refuse(~stamps.zoned, column, "which names no time zone, while other rows do")
        return False

    def from_wall(
        self,
        wall: Ints,
        *,
        timezone: str | None = None,
        repeated: Bools | None = None,
        series: Sequence[clock.Column] = (),
        values: Floats | None = None,
    ) -> Ints:
        """Wall-clock times as UTC, in the format's ``timezone`` or else the user's.

        ``repeated`` flags the second pass of the autumn hour. Without it, the order of the rows decides,
        within each combination of ``series``; ``values`` help where rows are there twice.
        """
        timezone = timezone or self.options.timezone
        if not len(wall):
            return wall
        if timezone is None:
            option = settle(f"--timezone, such as {DEFAULT_TIMEZONE} or UTC")
            raise self.error(0, f"the time {clock.wall_text(int(wall[0]))} names no time zone; {option}")
        early, late = clock.utc_bounds(wall, timezone)
        for row in np.flatnonzero(late < early)[:1].tolist():
            cause = f"{clock.wall_text(int(wall[row]))} does not exist in {timezone}, whose clocks skip it"
            raise self.error(row, f"{cause}; remove the rows of that hour if they only hold its place")
        rows = np.flatnonzero(late > early)
        if repeated is not None:
            rows = rows[repeated[rows]]
        elif len(rows):
            second, lone = clock.second_passes(wall, rows, series, values)
            rows = rows[second]
            if lone is not None:
                hour = clock.wall_text(int(wall[lone]))
                self.warn(lone, f"{hour} came twice that night but is here once; it is taken as the first")
        early[rows] = late[rows]
        return early

    def from_wall_ends(
        self,
        end: Ints,
        step_s: int,
        *,
        timezone: str | None = None,
        repeated: Bools | None = None,
        series: Sequence[clock.Column] = (),
        values: Floats | None = None,
    ) -> Ints:
        """The starts in UTC of intervals that are named by their end in wall-clock time."""
        timezone = timezone or self.options.timezone
        by_the_clock = clock.ends_by_the_clock(end, step_s, timezone or "UTC")
        wall = np.where(by_the_clock, end, end - step_s)
        moments = self.from_wall(wall, timezone=timezone, repeated=repeated, series=series, values=values)
        return np.where(by_the_clock, moments - step_s, moments)

    def placeholders(self, values: Floats, *walls: Ints, timezone: str | None = None) -> Bools:
        """The rows of zeros with which some files fill the hour that spring skips, in any of ``walls``."""
        timezone = timezone or self.options.timezone or "UTC"
        zeros = np.flatnonzero(values == 0)
        found = np.zeros(len(values), dtype=bool)
        for wall in walls:
            early, late = clock.utc_bounds(wall[zeros], timezone)
            found[zeros[late < early]] = True
        if found.any():
            self.warn(
                int(found.argmax()), f"zeros in the hour that {timezone} skips are left out: {found.sum()}"
            )
        return found

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.sheet.header):
            places.setdefault(key(name), []).append(place)
        return places

    def _column(self, column: str) -> pl.Series:
        self.require(column)
        first, *others = (self.sheet.frame.to_series(place) for place in self._places[key(column)])
        if not all(first.equals(other) for other in others):
            raise InputError(f"has two different columns named {column}", file=self.file)
        return first

    @contextmanager
    def _cells(self, column: str) -> Iterator[_Distinct]:
        found = _distinct(self._column(column))
        try:
            yield found
        except cells.CellError as fault:
            row = fault.index if found.index is None else int((found.index == fault.index).argmax())
            raise self._cell_error(row, column, fault.cause) from None

    def _cell_error(self, row: int, column: str, cause: str) -> InputError:
        cell = self._column(column)[row]
        text = "" if cell is None else str(cell).strip()[:60]
        name = self.heading(column)
        return self.error(row, f"{name} is {text!r}, {cause}" if text else f"{name} is empty")

    def _sample(self) -> pl.Series:
        return pl.concat([column.cast(pl.String) for column in self.sheet.frame.head(1000)])


def read_table(file: Path, columns: tuple[str, ...] = (), options: ReadOptions | None = None) -> Table:
    """Read a table that must have ``columns``, from delimited text, a workbook or Parquet, packed or not."""
    options = options or ReadOptions()
    sheets: list[Sheet] = []
    for source in open_sources(file, options.encoding):
        sheets += read_sheets(source, [columns])
        if len(sheets) > 1:
            names = listing([Path(sheet.file).name for sheet in sheets])
            raise InputError(f"holds several tables where one is needed: {names}", file=file)
    table = Table(sheets[0], options)
    table.require(*columns)
    for number, column in enumerate(table.columns):
        if number == 0 or key(column).endswith(("id", "name")):
            table.refuse_totals(column)
    return table
