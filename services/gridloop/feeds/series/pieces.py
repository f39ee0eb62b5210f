"""A tidy meters file that is too long to hold, as one table after another."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from gridloop.contracts.errors import InputError
from gridloop.feeds.tables.sheets import DELIMITERS, Sheet, delimited_blocks, first_rows, is_binary, key
from gridloop.feeds.tables.sources import BLOCK_BYTES, Source

ROWS_AT_ONCE = 1_000_000
_TIDY = ("meter_id", "interval_start_utc", "kwh")
"""Such a row means the same whatever stands around it. In other formats, neighbours tell its clock."""
_ROW_BYTES = 4
"""The least that a row takes in a packed file."""

Pieces = Iterator[tuple[Sheet, float]]
"""Each with the share of the file that has then been read."""


def tidy_pieces(source: Source) -> Pieces | None:
    """None if the file is short, or of another kind."""
    if source.start.startswith(b"PAR1"):
        return _of_parquet(source)
    if is_binary(source) or source.stored_bytes < ROWS_AT_ONCE * _ROW_BYTES:
        return None
    for delimiter in DELIMITERS:
        for number, row in enumerate(first_rows(source, delimiter)):
            if _is_tidy(row):
                return _text_pieces(source, delimiter, [cell.strip() for cell in row], number + 1)
    return None


def _is_tidy(header: list[str]) -> bool:
    return {key(name) for name in header} >= {key(name) for name in _TIDY}


def _text_pieces(source: Source, delimiter: str, header: list[str], skip: int) -> Pieces:
    frames, numbers, done = [], [], 0.0
    for frame, lines in delimited_blocks(source, delimiter, header, skip):
        frames.append(frame)
        numbers.append(lines)
        done = min(done + BLOCK_BYTES / source.stored_bytes, 0.99)
        if sum(map(len, numbers)) >= ROWS_AT_ONCE:
            yield Sheet(source.name, header, pl.concat(frames), np.concatenate(numbers), [], delimiter), done
            frames, numbers = [], []
    if sum(map(len, numbers)):
        yield Sheet(source.name, header, pl.concat(frames), np.concatenate(numbers), [], delimiter), 1.0


def _of_parquet(source: Source) -> Pieces | None:
    if not Path(source.name).is_file():
        return None
    try:
        scan = pl.scan_parquet(Path(source.name).absolute(), glob=False)
        header, rows = scan.collect_schema().names(), scan.select(pl.len()).collect().item()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        return None  # It is packed, or else the usual reader names the damage.
    if rows <= ROWS_AT_ONCE or not _is_tidy(header):
        return None
    needed = [name for name in header if key(name) in map(key, _TIDY)]
    return _parquet_pieces(source.name, scan.select(needed), rows)


def _parquet_pieces(file: str, scan: pl.LazyFrame, rows: int) -> Pieces:
    texts = pl.col(pl.String, pl.Categorical, pl.Enum).cast(pl.String).fill_null("").cast(pl.Categorical)
    for first in range(0, rows, ROWS_AT_ONCE):
        try:
            frame = scan.slice(first, ROWS_AT_ONCE).with_columns(texts).collect().rechunk()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(f"is damaged Parquet: {str(error).splitlines()[0]}", file=file) from None
        end = first + frame.height
        yield Sheet(file, frame.columns, frame, np.arange(first + 1, end + 1)), end / rows
