"""JSON replies and web pages as sheets."""

from html.parser import HTMLParser
from typing import Any

import msgspec
import numpy as np

from gridloop.contracts.errors import InputError
from gridloop.feeds.tables.sheets import Cells, Headers, Sheet, find_header, sheet_of_rows
from gridloop.feeds.tables.sources import Source


class _Field(msgspec.Struct):
    name: str


class _Reply(msgspec.Struct):
    """What ERCOT, gridstatus.io, Smart Meter Texas and Open-Meteo answer; each has its own fields."""

    fields: list[_Field] | None = None
    data: "list[list[Any] | dict[str, Any]] | _Reply" = []
    esiid: str | int | None = None
    energy_data: list[dict[str, Any]] | None = msgspec.field(name="energyData", default=None)
    hourly: dict[str, list[Any]] | None = None
    hourly_units: dict[str, str] = {}
    utc_offset_seconds: int | None = None
    reason: str | None = None


def _sheet(file: str, header: list[str], rows: list[Any], above: Cells) -> Sheet:
    """JSON has no lines to speak of, so a row's number stands in."""
    for number, row in enumerate(rows, 1):
        if len(row) != len(header):
            raise InputError(f"row {number} has {len(row)} values for {len(header)} fields", file=file)
    if not header:
        raise InputError("has no fields", file=file)
    cells = [["" if value is None else str(value) for value in row] for row in rows]
    return sheet_of_rows(file, header, cells, np.arange(len(rows)) + 1, above)


def _records_sheet(file: str, records: list[dict[str, Any]]) -> Sheet:
    header = list({name: None for record in records for name in record})
    return _sheet(file, header, [[record.get(name) for name in header] for record in records], [])


def json_sheet(source: Source) -> Sheet:
    try:
        reply = msgspec.json.decode(source.text(), type=_Reply | list[dict[str, Any]])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"is not JSON of a known form: {error}", file=source.name) from None
    if isinstance(reply, list):
        return _records_sheet(source.name, reply)
    while isinstance(reply.data, _Reply):
        reply = reply.data
    if reply.energy_data is not None:
        return _records_sheet(source.name, [{"ESIID": reply.esiid} | day for day in reply.energy_data])
    records = [row for row in reply.data if isinstance(row, dict)]
    if records and len(records) == len(reply.data):
        return _records_sheet(source.name, records)
    if reply.fields is not None and not records:
        return _sheet(source.name, [field.name for field in reply.fields], reply.data, [])
    if reply.hourly is None:
        cause = "has none of `fields`, `data`, `energyData` and `hourly`"
        if reply.reason:
            cause = f"is an error reply: {reply.reason}"
        expected = "ERCOT's API, gridstatus.io or Smart Meter Texas, or Open-Meteo's hourly weather"
        raise InputError(f"{cause}; expected a reply of {expected}", file=source.name)
    if len({len(values) for values in reply.hourly.values()}) > 1:
        raise InputError("has hourly lists of different lengths", file=source.name)
    # The same shape as Open-Meteo's CSV: units in the headings, and the offset above them.
    header = [n if n == "time" else f"{n} ({reply.hourly_units.get(n, '')})" for n in reply.hourly]
    above = (
        [] if reply.utc_offset_seconds is None else [["utc_offset_seconds"], [str(reply.utc_offset_seconds)]]
    )
    return _sheet(source.name, header, list(zip(*reply.hourly.values(), strict=True)), above)


class _TableRows(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: Cells = []
        self.lines: list[int] = []
        self._in_cell = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "tr":
            self.rows.append([])
            self.lines.append(self.getpos()[0])
            self._in_cell = False
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._in_cell = False

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self.rows[-1][-1] += data


def html_sheet(source: Source, headers: Headers) -> Sheet:
    page = _TableRows()
    page.feed(source.text())
    if not any(page.rows):
        raise InputError("is a web page with no table; the download may have failed", file=source.name)
    _, number = find_header(page.rows[:100], headers)
    header = [cell.strip() for cell in page.rows[number]] or [""]
    lines = np.array(page.lines[number + 1 :], dtype=np.int64)
    return sheet_of_rows(source.name, header, page.rows[number + 1 :], lines, page.rows[:number])
