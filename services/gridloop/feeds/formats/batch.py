"""What every format is read into, before files are joined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Literal

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import warn
from gridloop.feeds.tables.table import Table

Kind = Literal["prices", "weather", "meters", "system load", "load forecast"]
UNDATED = 0
"""The revision of a value that does not say when it was issued."""


@dataclass(frozen=True)
class Batch:
    """The rows of one file or sheet, in its own order, with times in UTC.

    ``names`` are the points, meters or stations that the file has; an empty one is unnamed. ``values`` has
    one column; for weather three: temperature, humidity and sunshine; and for the system load the whole,
    followed by each weather zone.
    """

    kind: Kind
    format: str
    file: str
    names: list[str]
    name_index: Ints
    time: Ints
    values: Floats
    lines: Ints
    step_s: int | None = None
    revision: Ints | None = None
    """When each value was issued, where the format lets a later one replace an earlier one."""
    exported: Bools | None = None
    """The rows that count energy sent to the grid."""
    remark: str | None = None
    """A warning that is given once, however many sheets have it."""
    credit: str | None = None
    """What must be shown with the data."""

    def rows(self, chosen: Bools | Ints) -> "Batch":
        """The rows of a mask, or of a list of row numbers."""
        return replace(
            self,
            name_index=self.name_index[chosen],
            time=self.time[chosen],
            values=self.values[chosen],
            lines=self.lines[chosen],
            revision=None if self.revision is None else self.revision[chosen],
            exported=None if self.exported is None else self.exported[chosen],
        )

    def warn(self, rows: Bools, remark: str) -> None:
        """Warn once of ``rows``, if there are any, with the line of the first and their number."""
        if rows.any():
            warn(f"{self.file}, line {self.lines[rows.argmax()]}: {remark}: {rows.sum():,}")


def unnamed(rows: int) -> Ints:
    return np.zeros(rows, dtype=np.int32)


def meter_named_after(file: str) -> str:
    return PurePath(file).name.partition(".")[0] or "meter"


def with_values(table: Table, column: str, missing_codes: Sequence[float] = ()) -> tuple[Table, Floats]:
    """The rows that have a number in ``column``, and those numbers. The others are gaps."""
    table.require(column)
    values = table.measured(column)
    empty = np.isnan(values) | np.isin(values, missing_codes)
    if not empty.any():
        return table, values
    table.warn(int(empty.argmax()), f"{column} has no value; rows left out for this: {empty.sum():,}")
    return table.where(~empty), values[~empty]
