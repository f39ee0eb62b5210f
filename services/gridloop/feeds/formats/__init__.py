"""The formats that people's files come in, each recognized from the content."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from gridloop.feeds.formats import (
    ercot,
    ercot_load,
    open_meteo,
    pecan_street,
    sensors,
    smart_meter_texas,
    stations,
    utilities,
    weather,
)
from gridloop.feeds.formats.batch import Batch, Kind
from gridloop.feeds.formats.green_button import read_green_button_xml
from gridloop.feeds.formats.plain import TIDY_TIMES, TIDY_UNITS, read_plain
from gridloop.feeds.formats.units import UNITS, unit_name
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.tables import documents
from gridloop.feeds.tables.sheets import Headers, Sheet, is_binary, key, read_sheets
from gridloop.feeds.tables.sources import Source
from gridloop.feeds.tables.table import Table

_HTML = re.compile(r"<(!doctype html|html|table)\b", re.IGNORECASE)
_JSON = re.compile(r"\{|\[\s*[\[{\]]")


def _read_history(table: Table) -> Batch:
    """Home Assistant records temperatures and prices too, whose states need only be described."""
    options = table.options
    unit = UNITS[unit_name(options.unit)] if options.unit else None
    if unit is None or (unit.kind == "meters" and options.running_totals is not False):
        return sensors.read_home_assistant(table)
    if options.meter is not None:
        table = table.where(table.matches("entity_id", lambda name: name == options.meter))
    described = replace(options, time_columns=("last_changed",), value_column="state", id_column="entity_id")
    return read_plain(Table(table.sheet, described), None)


def _layouts(onto: weather.Span) -> dict[tuple[str, ...], Callable[[Table], Batch]]:
    """The columns by which each native table is known."""
    return {
        ("DeliveryDate", "HourEnding", "SystemTotal"): ercot_load.read_forecast_report,
        ("DeliveryDate", "TimeEnding", "Demand"): ercot_load.read_demand_report,
        ("DeliveryDate", "DeliveryHour"): ercot.read_settlement_report,
        ("DeliveryDate", "HourEnding"): ercot.read_settlement_report,
        ("SCEDTimestamp", "SettlementPoint", "LMP"): ercot.read_dispatch_report,
        ("Location", "SPP"): ercot.read_gridstatus,
        ("Location", "LMP"): ercot.read_gridstatus,
        ("OperDay", "HourEnding", "COAST", "TOTAL"): ercot_load.read_load_report,
        ("Oper Day", "Interval Ending"): ercot.read_price_page,
        ("Oper Day", "Hour Ending"): ercot.read_price_page,
        ("interval_start_utc", "coast", "system_total"): ercot_load.read_tidy_load,
        ("Interval Start", "Coast", "System Total"): ercot_load.read_tidy_load,
        ("Hour Ending", "ERCOT"): ercot_load.read_load_workbook,
        ("Hour_End", "ERCOT"): ercot_load.read_load_workbook,
        ("PType_WZ", "Date", "int_kWh1"): ercot_load.read_class_profiles,
        ("ESIID", "USAGE_DATE", "USAGE_KWH"): smart_meter_texas.read_interval_table,
        ("DT", "RD"): smart_meter_texas.read_interval_reply,
        sensors.HISTORY_COLUMNS: _read_history,
        **{("dataid", time): pecan_street.read_pecan_street for time in pecan_street.TIME_COLUMNS},
        **{(period,): utilities.read_periods for period in utilities.PERIOD_COLUMNS},
        (utilities.PERIOD_START, utilities.PERIOD_END, "Delivered"): utilities.read_delivered_and_received,
        ("TYPE", "DATE", "USAGE"): utilities.read_green_button_csv,
        ("TYPE", "DATE", "USAGE (kWh)"): utilities.read_green_button_csv,
        ("TYPE", "DATE", "USAGE (therms)"): utilities.read_green_button_csv,
        ("TYPE", "DATE", "IMPORT (kWh)"): utilities.read_green_button_csv,
        ("STATION", "DATE", "TMP"): stations.read_isd_table,
        ("DATE", stations.LCD_TEMPERATURE): stations.read_lcd,
        ("temperature", "temperature_Quality_Code"): stations.read_ghcnh,
        ("Station_name", "temperature", "dew_point_temperature"): stations.read_ghcnh,
        ("station", "tmpf"): stations.read_mesonet,
        ("station", "tmpc"): stations.read_mesonet,
        ("Date (MM/DD/YYYY)", "Dry-bulb (C)"): lambda table: weather.read_tmy3(table, onto),
        ("Year", "Month", "Day", "Hour", "Minute", "Temperature"): lambda table: weather.read_nsrdb(
            table, onto
        ),
        ("time", "temperature_2m (°C)"): open_meteo.read_open_meteo,
        ("time", "temperature_2m (°F)"): open_meteo.read_open_meteo,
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
    elif stations.ISD.match(head):
        yield stations.read_isd(source)
    elif stations.ISD_LITE.match(head):
        yield stations.read_isd_lite(source)
    else:
        if open_meteo.CSV.match(head) and not options.value_column:
            source = open_meteo.hourly_section(source)
        layouts = _layouts(onto)
        if options.value_column:
            # Described or not, a sensor's states are no intervals.
            is_state = key(options.value_column) == "state"
            layouts = {sensors.HISTORY_COLUMNS: _read_history} if is_state else {}
        values = [options.value_column] if options.value_column else [*TIDY_UNITS, "ercot_mw", "forecast_mw"]
        times = options.time_columns[:1] or TIDY_TIMES
        for sheet in _sheets(source, head, [*((t, v) for t in times for v in values), *layouts]):
            table = Table(sheet, options)
            read = next((read for columns, read in layouts.items() if all(map(table.has, columns))), None)
            read = read or _tidy_load_reader(table, wanted)
            yield read(table) if read else read_plain(table, wanted)


def _tidy_load_reader(table: Table, wanted: Kind | None) -> Callable[[Table], Batch] | None:
    """A table of prices may have the load beside them, and one of load its forecast."""
    if table.options.value_column:
        return None
    if wanted not in ("system load", "load forecast") and table.first_of(*TIDY_UNITS):
        return None
    if table.has("forecast_mw") and (wanted == "load forecast" or not table.has("ercot_mw")):
        return ercot_load.read_tidy_forecast
    return ercot_load.read_tidy_load if table.has("ercot_mw") else None
