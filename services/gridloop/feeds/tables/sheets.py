"""Delimited text, workbooks and Parquet as sheets: cells under a header, not yet understood."""

import csv
import io
import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Ints
from gridloop.contracts.errors import InputError
from gridloop.feeds.tables.sources import MAX_DOCUMENT_BYTES, Source, reading

Cells = list[list[str]]
Headers = Sequence[Collection[str]]
"""The sets of column names by which a header row is known."""

DELIMITERS = ",;\t|"
MAX_SHEET_CELLS = 60_000_000
MAX_PARQUET_ROWS = 500_000_000
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,6})\d+"[^>/]*>')  # a cell that is only formatted closes itself
_FAR_ROW = re.compile(rb'row r="(\d{4,12})"')
_TITLE_ROWS = 60
_PACKED_FROM_ROWS = 2000
_NOT_IN_NAMES = re.compile(r"[\W_º]+")


def key(name: str) -> str:
    """A column's name without case, spaces or punctuation: ``Price (USD/MWh)`` is ``price_usd_mwh``."""
    return _NOT_IN_NAMES.sub("", name.casefold())


@dataclass(frozen=True)
class Sheet:
    """``frame`` has a column for each name in ``header``; ``lines`` has each row's line in the file."""

    file: str
    header: list[str]
    frame: pl.DataFrame
    lines: Ints
    above: Cells = field(default_factory=list)
    delimiter: str | None = None


def _score(row: list[str], headers: Headers) -> float:
    keys = {key(cell) for cell in row}
    return max((len(keys.intersection(names)) / len(names) for names in headers if names), default=0)


def find_header(rows: Cells, headers: Headers) -> tuple[tuple[float, int], int]:
    """How well the likeliest header row fits, and its index.

    Where no row has known names, it is the first row of words that is about as wide as the data.
    """
    headers = [[key(name) for name in names] for names in headers]
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = int(np.median([width for width in widths if width] or [0]))
    best, found = (0.0, 0), 0
    for number, (row, width) in enumerate(zip(rows, widths, strict=True)):
        score = _score(row, headers)
        words = sum(cell.strip()[:1].isalpha() for cell in row)
        if score == 1 and (width > 1 or usual == 1):
            return (score, width), number
        if width >= max(usual, 2) and 2 * words > width and (score > best[0] or not best[1]):
            best, found = (score, width), number
    return best, found if best[1] else next((n for n, width in enumerate(widths) if width), 0)


def _packed(frame: pl.DataFrame, columns: Sequence[str] | None = None) -> pl.DataFrame:
    """Store each distinct text once. Long files repeat their ids and times, which are then parsed once."""
    if columns is None:
        if frame.height < _PACKED_FROM_ROWS:
            return frame
        columns = [s.name for s in frame if s.dtype == pl.String and 2 * s.n_unique() < len(s)]
    return frame.with_columns(pl.col(name).fill_null("").cast(pl.Categorical) for name in columns)


def _data_rows(frame: pl.DataFrame, lines: Ints, header: list[str]) -> tuple[pl.DataFrame, Ints]:
    """Leave out empty rows, and the header where joined files repeat it."""
    # A cell that starts with a plain letter, digit or sign is not blank, and need not be trimmed to see so.
    first = frame.to_series()
    blank = (first < "!") | (first > "~")
    doubtful = (blank | first.str.starts_with(header[0] or " ")).fill_null(True).arg_true()
    if doubtful.is_empty():
        return frame, lines
    cells = frame[doubtful].select(pl.all().fill_null("").str.strip_chars())
    drop = cells.select(
        pl.all_horizontal(pl.all() == "")
        | pl.all_horizontal(
            pl.col(column) == name for column, name in zip(cells.columns, header, strict=True)
        )
    ).to_series()
    keep = np.ones(frame.height, dtype=bool)
    keep[doubtful.filter(drop).to_numpy()] = False
    return frame.filter(keep), lines[keep]


def _frame(rows: Cells, width: int) -> pl.DataFrame:
    padded = [row[:width] + [""] * (width - len(row)) for row in rows]
    return pl.DataFrame(padded, schema={str(n): pl.String for n in range(width)}, orient="row")


def sheet_of_rows(file: str, header: list[str], rows: Cells, lines: Ints, above: Cells) -> Sheet:
    frame, lines = _data_rows(_frame(rows, len(header)), lines, header)
    return Sheet(file, header, _packed(frame), lines, above)


def _parse_slowly(
    file: str, block: bytes, line: int, delimiter: str, width: int
) -> tuple[pl.DataFrame, Ints]:
    """Row by row, for cells that span lines and for naming the line of a fault."""
    reader = csv.reader(io.StringIO(block.decode()), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, lines, start = [], [], line
    try:
        for row in reader:
            if any(cell.strip() for cell in row[width:]):
                hint = "; a number with a comma needs quotes" if delimiter == "," else ""
                raise InputError(f"has {len(row)} cells under {width} headings{hint}", file=file, line=start)
            rows.append(row)
            lines.append(start)
            start = line + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"has a quote that is not closed properly ({error})", file=file, line=start
        ) from None
    return _frame(rows, width), np.array(lines, dtype=np.int64)


def _line_ends(block: bytes) -> int:
    """Three times as fast as ``bytes.count``, which shows in a file of millions of rows."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def _parse(file: str, block: bytes, lines: range, delimiter: str, width: int) -> tuple[pl.DataFrame, Ints]:
    quoted = b'"' in block
    if not quoted or (block.count(b'"') % 2 == 0 and f'{delimiter} "'.encode() not in block):
        schema = {str(n): pl.String for n in range(width)}
        # A first row of known width keeps Polars from judging the width by a short or empty one.
        ruler = delimiter.join(schema).encode() + b"\n"
        try:
            frame = pl.read_csv(ruler + block, separator=delimiter, schema=schema)
        except pl.exceptions.PolarsError:
            pass
        else:
            if frame.height == len(lines):
                return frame, np.arange(lines.start, lines.stop)
    return _parse_slowly(file, block, lines.start, delimiter, width)


def first_rows(source: Source, delimiter: str) -> Cells:
    """The cells of each of the first lines."""
    lines = source.head.split("\n", _TITLE_ROWS)[:_TITLE_ROWS]
    return [
        next(csv.reader([line[:20_000]], delimiter=delimiter, skipinitialspace=True), []) for line in lines
    ]


def delimited_sheet(source: Source, delimiter: str, header: list[str], skip: int, above: Cells) -> Sheet:
    """The rows after the first ``skip`` lines."""
    blocks = list(delimited_blocks(source, delimiter, header, skip))
    if not blocks:
        return sheet_of_rows(source.name, header, [], np.arange(0), above)
    frames, numbers = zip(*blocks, strict=True)
    return Sheet(source.name, header, pl.concat(frames), np.concatenate(numbers), above, delimiter)


def delimited_blocks(
    source: Source, delimiter: str, header: list[str], skip: int
) -> Iterator[tuple[pl.DataFrame, Ints]]:
    """Those rows with their lines, some megabytes at a time."""
    like_first: list[str] | None = None
    line = skip + 1
    for block in source.blocks():
        if skip:
            block, skip = b"".join(block.split(b"\n", skip)[skip:]), 0
        if not block:
            continue
        span = range(line, line + _line_ends(block) + (not block.endswith(b"\n")))
        frame, lines = _data_rows(*_parse(source.name, block, span, delimiter, len(header)), header)
        frame = _packed(frame, like_first)
        like_first = [s.name for s in frame if s.dtype != pl.String]
        yield frame, lines
        line = span.stop


def _text_sheet(source: Source, headers: Headers) -> Sheet:
    if "\0" in source.head:
        raise InputError("is not text, a workbook or Parquet", file=source.name)
    if not source.head.strip():
        raise InputError("is empty", file=source.name)
    candidates = []
    for delimiter in [d for d in DELIMITERS if d in source.head] or [","]:
        rows = first_rows(source, delimiter)
        candidates.append((*find_header(rows, headers), delimiter, rows))
    _, number, delimiter, rows = max(candidates, key=lambda candidate: candidate[0])
    header = [cell.strip() for cell in rows[number]] or [""]
    return delimited_sheet(source, delimiter, header, number + 1, rows[:number])


def _check_extent(file: str, workbook: bytes) -> None:
    """The workbook library holds a sheet as a full grid, so one far-off cell would take all memory."""
    if not workbook.startswith(b"PK"):
        return
    with reading(file), zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        for name in archive.namelist():
            if "worksheets/" not in name or not name.endswith(".xml"):
                continue
            sheet = archive.read(name)
            letters = max(set(_FAR_COLUMN.findall(sheet)), key=lambda c: (len(c), c), default=b"Z")
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            rows = max(map(int, _FAR_ROW.findall(sheet)), default=999)
            if rows * columns > MAX_SHEET_CELLS:
                cause = f"has cells as far out as column {letters.decode()} and row {rows:,}"
                limit = f"over the limit of {MAX_SHEET_CELLS:,} cells in a sheet"
                raise InputError(f"{cause}, {limit}; delete the stray cells, or save it as CSV", file=file)


def _workbook_sheets(source: Source, headers: Headers) -> Iterator[Sheet]:
    """The sheets with a known header; failing that, the likeliest one."""
    import fastexcel

    others: list[tuple[tuple[float, int], Sheet]] = []
    known = False
    try:
        data = source.read(MAX_DOCUMENT_BYTES)
        _check_extent(source.name, data)
        book = fastexcel.read_excel(data)
        for name in book.sheet_names:
            frame = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            if frame.is_empty():
                continue
            rows = [[cell or "" for cell in row] for row in islice(frame.iter_rows(), _TITLE_ROWS)]
            fit, number = find_header(rows, headers)
            header = [cell.strip() for cell in rows[number]]
            frame, lines = _data_rows(frame[number + 1 :], np.arange(number + 1, frame.height) + 1, header)
            file = f"{source.name}, sheet {name}" if len(book.sheet_names) > 1 else source.name
            sheet = Sheet(file, header, _packed(frame), lines, rows[:number])
            if fit[0] == 1:
                known = True
                yield sheet
            else:
                others.append((fit, sheet))
    except fastexcel.FastExcelError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"is not a workbook that can be read: {cause}", file=source.name) from None
    if not known:
        if not others:
            raise InputError("is empty", file=source.name)
        yield max(others, key=lambda other: other[0])[1]


def _parquet_sheet(source: Source) -> Sheet:
    try:
        data = source.read()
        if pl.scan_parquet(data).select(pl.len()).collect().item() > MAX_PARQUET_ROWS:
            raise InputError(f"has more than the limit of {MAX_PARQUET_ROWS:,} rows", file=source.name)
        frame = pl.read_parquet(data)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"is damaged Parquet: {str(error).splitlines()[0]}", file=source.name) from None
    frame = frame.select(s for s in frame if not s.dtype.is_nested() and s.dtype != pl.Binary)
    frame = frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    return Sheet(source.name, frame.columns, _packed(frame), np.arange(frame.height) + 1)


def is_binary(source: Source) -> bool:
    return source.start.startswith((b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(source: Source, headers: Headers) -> Iterator[Sheet]:
    if source.start.startswith(b"PAR1"):
        yield _parquet_sheet(source)
    elif is_binary(source):
        yield from _workbook_sheets(source, headers)
    else:
        yield _text_sheet(source, headers)
