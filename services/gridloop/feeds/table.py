"""The one table reader."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError


@dataclass(frozen=True)
class Table:
    """A user's table, whose columns are taken by name and whose faults name the file and the line."""

    file: Path
    frame: pl.DataFrame

    def __len__(self) -> int:
        return self.frame.height

    def has(self, column: str) -> bool:
        return column in self.frame.columns

    def error(self, row: int, cause: str) -> InputError:
        return InputError(cause, file=self.file, line=row + 2)

    def texts(self, column: str, default: str | None = None) -> list[str]:
        if default is not None and not self.has(column):
            return [default] * len(self)
        values = self._column(column).cast(pl.String)
        return self._whole(column, values if default is None else values.fill_null(default), "text").to_list()

    def numbers(self, column: str, default: float | None = None) -> Floats:
        if default is not None and not self.has(column):
            return np.full(len(self), default)
        raw = self._column(column)
        values = raw.cast(pl.Float64, strict=False)
        if default is not None:
            values = values.zip_with(raw.is_not_null(), pl.Series([default]))
        return self._whole(column, values, "a number").to_numpy()

    def flags(self, column: str, default: bool) -> Bools:
        return np.array([text.lower() == "true" for text in self.texts(column, str(default))], dtype=bool)

    def times(self, column: str) -> Ints:
        values = self._column(column)
        if values.dtype == pl.String:
            values = values.str.to_datetime(strict=False, time_zone="UTC")
        return self._whole(column, values, "a time").dt.epoch("s").to_numpy()

    def _column(self, column: str) -> pl.Series:
        if not self.has(column):
            raise InputError(f"has no column {column}", file=self.file)
        return self.frame[column]

    def _whole(self, column: str, values: pl.Series, what: str) -> pl.Series:
        for row in values.is_null().arg_true()[:1]:
            raise self.error(row, f"{column} is not {what}: {self.frame[column][row]!r}")
        return values


def read_table(file: Path, columns: tuple[str, ...] = ()) -> Table:
    """Read a table that must have ``columns``."""
    try:
        frame = pl.read_parquet(file) if file.suffix == ".parquet" else pl.read_csv(file, infer_schema=False)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"cannot be read: {error}", file=file) from None
    if missing := [column for column in columns if column not in frame.columns]:
        raise InputError(f"has no column {', '.join(missing)}", file=file)
    return Table(file, frame)
