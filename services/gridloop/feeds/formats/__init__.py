"""The formats that people's files come in, each recognized from the content."""

import re
from collections.abc import Callable, Iterator

from gridloop.feeds.formats import ercot, meters, weather
from gridloop.feeds.formats.batch import Batch, Kind
from gridloop.feeds.formats.green_button import read_green_button_xml
from gridloop.feeds.formats.plain import TIDY_TIMES, TIDY_UNITS, read_plain
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.tables import documents
from gridloop.feeds.tables.sheets import Headers, Sheet, is_binary, read_sheets
from gridloop.feeds.tables.sources import Source
from gridloop.feeds.tables.table import Table

_HTML = re.compile(r"<(!doctype html|html|table)\b", re.IGNORECASE)
_JSON = re.compile(r"\{|\[\s*[\[{\]]")


def _layouts(onto: weather.Span) -> dict[tuple[str, ...], Callable[[Table], Batch]]:
    """The columns by which each native table is known."""
    return {
        ("DeliveryDate", "DeliveryHour"): ercot.read_settlement_report,
        ("DeliveryDate", "HourEnding"): ercot.read_settlement_report,
        ("SCEDTimestamp", "SettlementPoint", "LMP"): ercot.read_dispatch_report,
        ("Oper Day", "Interval Ending"): ercot.read_price_page,
        ("Oper Day", "Hour Ending"): ercot.read_price_page,
        ("Location", "SPP"): ercot.read_gridstatus,
        ("Location", "LMP"): ercot.read_gridstatus,
        ("ESIID", "USAGE_DATE", "USAGE_KWH"): meters.read_smart_meter_texas,
        ("TYPE", "DATE", "USAGE"): meters.read_green_button_csv,
        ("TYPE", "DATE", "USAGE (kWh)"): meters.read_green_button_csv,
        ("TYPE", "DATE", "USAGE (therms)"): meters.read_green_button_csv,
        ("TYPE", "DATE", "IMPORT (kWh)"): meters.read_green_button_csv,
        ("STATION", "DATE", "TMP"): weather.read_isd_table,
        ("Date (MM/DD/YYYY)", "Dry-bulb (C)"): lambda table: weather.read_tmy3(table, onto),
        ("Year", "Month", "Day", "Hour", "Minute", "Temperature"): lambda table: weather.read_nsrdb(
            table, onto
        ),
        ("time", "temperature_2m (°C)"): weather.read_open_meteo,
        ("time", "temperature_2m (°F)"): weather.read_open_meteo,
    }


def _sheets(source: Source, head: str, headers: Headers) -> Iterator[Sheet]:
    if _JSON.match(head):
        yield documents.json_sheet(source)
    elif head.startswith("<"):
        yield documents.html_sheet(source, headers)
    else:
        yield from read_sheets(source, headers)


def read_batches(
    source: Source, options: ReadOptions, wanted: Kind | None = None, onto: weather.Span = None
) -> Iterator[Batch]:
    """``wanted`` chooses among the columns of a table that has several kinds."""
    head = "" if is_binary(source) else source.head.lstrip()
    if head.startswith("<") and not _HTML.search(head[:2000]):
        yield from read_green_button_xml(source)
    elif weather.EPW.match(head):
        yield weather.read_epw(source, options, onto)
    elif weather.ISD.match(head):
        yield weather.read_isd(source)
    elif weather.ISD_LITE.match(head):
        yield weather.read_isd_lite(source)
    else:
        layouts = {} if options.value_column else _layouts(onto)
        values = [options.value_column] if options.value_column else list(TIDY_UNITS)
        times = options.time_columns[:1] or TIDY_TIMES
        for sheet in _sheets(source, head, [*((t, v) for t in times for v in values), *layouts]):
            table = Table(sheet, options)
            read = next((read for columns, read in layouts.items() if all(map(table.has, columns))), None)
            yield read(table) if read else read_plain(table, wanted)
