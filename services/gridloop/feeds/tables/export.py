"""The one writer of tables."""

import gzip
import io
import tempfile
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

import polars as pl

from gridloop.contracts.arrays import Ints
from gridloop.contracts.errors import InputError
from gridloop.runtime.files import replacing

# A spreadsheet runs a cell that starts so. The table reader takes the apostrophe off again.
_FORMULA = r"^(\s*[=+@-]|[\t\r])"
_ROWS_AT_ONCE = 500_000
_LEAST_ROWS_IN_A_PART = 100_000


def utc_column(name: str, moments: Ints) -> pl.Series:
    """Seconds since 1970 as a column that is written as ``2019-08-15T20:45:00Z``."""
    return (pl.Series(name, moments, dtype=pl.Int64) * 1_000_000).cast(pl.Datetime("us", "UTC"))


def _inert(column: pl.Series) -> pl.Series:
    if isinstance(column.dtype, pl.String | pl.Categorical | pl.Enum):
        return column.cast(pl.String).str.replace(_FORMULA, "'$1")
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        return column.dt.convert_time_zone("UTC")
    return column.fill_nan(None) if column.dtype.is_float() else column


def csv_blocks(frame: pl.DataFrame, with_header: bool = True) -> Iterator[bytes]:
    """The table as CSV in which no text is a formula, times are UTC, and NaN is an empty cell."""
    names = _inert(pl.Series(frame.columns, dtype=pl.String))
    for start in range(0, max(frame.height, 1), _ROWS_AT_ONCE):
        rows = frame.slice(start, _ROWS_AT_ONCE)
        block = io.BytesIO()
        pl.DataFrame(
            [_inert(column).alias(name) for column, name in zip(rows, names, strict=True)]
        ).write_csv(block, include_header=with_header and not start, datetime_format="%Y-%m-%dT%H:%M:%SZ")
        yield block.getvalue()


def write_table(frame: pl.DataFrame, path: Path) -> None:
    """Write Parquet to a ``.parquet`` path, gzipped CSV to ``.gz`` and otherwise CSV: whole or not at all."""
    suffix = _suffix(path)
    with replacing(path) as draft, draft.open("wb") as file:
        if suffix == ".parquet":
            frame.write_parquet(file)
        else:
            file.writelines(_csv_bytes(frame, suffix, with_header=True))


async def write_pieces(pieces: AsyncIterator[pl.DataFrame], path: Path) -> int:
    """Like ``write_table``, for a table that is too large for memory. Gives its number of rows."""
    suffix, rows = _suffix(path), 0
    with replacing(path) as draft, tempfile.TemporaryDirectory(prefix=".parts", dir=draft.parent) as folder:
        parts: list[Path] = []
        with draft.open("wb") as file:
            async for piece in _joined(pieces):
                if suffix == ".parquet":
                    parts.append(Path(folder, str(len(parts))))
                    piece.write_parquet(parts[-1])
                else:
                    file.writelines(_csv_bytes(piece, suffix, with_header=not rows))
                rows += piece.height
            if parts:
                pl.scan_parquet(parts, glob=False, hive_partitioning=False).sink_parquet(file)
    return rows


async def _joined(pieces: AsyncIterator[pl.DataFrame]) -> AsyncIterator[pl.DataFrame]:
    """Small pieces are put together."""
    waiting: list[pl.DataFrame] = []
    rows = 0
    async for piece in pieces:
        waiting.append(piece)
        rows += piece.height
        if rows >= _LEAST_ROWS_IN_A_PART:
            yield pl.concat(waiting)
            waiting, rows = [], 0
    if waiting:
        yield pl.concat(waiting)


def _suffix(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xls", ".json", ".zip"):
        raise InputError(f"cannot be written as {suffix}; name it .csv, .csv.gz or .parquet", file=path)
    return suffix


def _csv_bytes(frame: pl.DataFrame, suffix: str, with_header: bool) -> Iterator[bytes]:
    for block in csv_blocks(frame, with_header):
        yield gzip.compress(block, 6, mtime=0) if suffix == ".gz" else block
