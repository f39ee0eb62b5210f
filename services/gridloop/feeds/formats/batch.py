"""What every format is read into, before files are joined."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.feeds.tables.table import Table

Kind = Literal["prices", "weather", "meters"]


@dataclass(frozen=True)
class Batch:
    """The rows of one file or sheet, in its own order, with times in UTC.

    ``names`` are the points, meters or stations that the file has; an empty one is unnamed. ``values`` has
    one column, or for weather three: temperature, humidity and sunshine.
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


def unnamed(rows: int) -> Ints:
    return np.zeros(rows, dtype=np.int32)


def with_values(table: Table, column: str) -> tuple[Table, Floats]:
    """The rows that have a number in ``column``, and those numbers. The others are gaps."""
    table.require(column)
    values = table.numbers(column, np.nan)
    empty = np.isnan(values)
    if not empty.any():
        return table, values
    table.warn(int(empty.argmax()), f"{column} has no value; rows left out for this: {empty.sum():,}")
    return table.where(~empty), values[~empty]
