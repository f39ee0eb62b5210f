"""ERCOT's load: of the system, with its forecast, and of the mean home of each class by the quarter."""

from dataclasses import replace

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.feeds.formats.batch import Batch, unnamed, with_values
from gridloop.feeds.formats.ercot import SETTLEMENT_S, TIMEZONE, day_spans, interval_starts, local_days
from gridloop.feeds.tables.table import Table

LOAD_COLUMNS = {
    "ercot_mw": ("ERCOT", "TOTAL", "System Total"),
    "coast_mw": ("COAST",),
    "east_mw": ("EAST",),
    "far_west_mw": ("FAR_WEST", "FWEST"),
    "north_mw": ("NORTH",),
    "north_central_mw": ("NORTH_C", "NCENT", "North Central"),
    "south_mw": ("SOUTHERN", "SOUTH"),
    "south_central_mw": ("SOUTH_C", "SCENT", "South Central"),
    "west_mw": ("WEST",),
}
"""The tidy columns, in the order of a batch's values, each with the headings that it has elsewhere."""

_LEAST_MW, _MOST_MW = 0, 1_000_000
_MOST_QUARTERS = 100
_SKIPPED_QUARTERS = slice(8, 12)


def _megawatts(table: Table, column: str) -> tuple[Table, Floats]:
    table, system_mw = with_values(table, column)
    table.refuse((system_mw < _LEAST_MW) | (system_mw > _MOST_MW), column, "which is not ERCOT's load in MW")
    return table, system_mw


def _loads(table: Table, system: str | None = None) -> tuple[Table, Floats]:
    """The rows that have the system's load, and their values."""
    usual, *zones = (table.first_of(tidy, *others) or tidy for tidy, others in LOAD_COLUMNS.items())
    table, system_mw = _megawatts(table, system or usual)
    return table, np.column_stack([system_mw, *map(table.measured, zones)])


def _load_batch(name: str, table: Table, time: Ints, values: Floats, step_s: int | None) -> Batch:
    lines = table.sheet.lines
    return Batch("system load", name, table.file, [""], unnamed(len(table)), time, values, lines, step_s)


def read_load_workbook(table: Table) -> Batch:
    """The yearly workbooks name each hour by its end. The later ones write DST after the repeated hour."""
    table, values = _loads(table)
    column = table.first_of("Hour Ending") or "Hour_End"
    stamps = table.stamps(column, "mdy")
    # The older workbooks' times are fractions of a day, some of them a moment short of the hour.
    end = (stamps.seconds + 60) // HOUR_S * HOUR_S
    table.refuse(np.abs(end - stamps.seconds) > 60, column, "which is not a whole hour")
    if table.in_utc(column, stamps):
        time = end - HOUR_S
    else:
        marked = table.matches(column, lambda text: text.upper().endswith("DST"))
        repeated = marked if marked.any() else None
        time = table.from_wall_ends(end, HOUR_S, timezone=TIMEZONE, repeated=repeated, values=values[:, 0])
    return _load_batch("ERCOT hourly load", table, time, values, HOUR_S)


def read_load_report(table: Table) -> Batch:
    """The daily report of the load in each weather zone."""
    table, values = _loads(table)
    into_day = table.clocks("HourEnding") - HOUR_S
    time = interval_starts(table, local_days(table, "OperDay"), into_day, [], values[:, 0])
    return _load_batch("ERCOT hourly load", table, time, values, HOUR_S)


def read_demand_report(table: Table) -> Batch:
    """The hourly report of the load in each quarter-hour, which is named by the clock at its end."""
    table, values = _loads(table, "Demand")
    clock = table.clocks("TimeEnding")
    table.refuse(clock % SETTLEMENT_S != 0, "TimeEnding", "which is not the end of a quarter-hour")
    repeated = table.flags("DSTFlag", False)
    # The quarter that ends as the clocks go back reads 01:00, after 01:45, and has no flag.
    repeated = repeated | (np.diff(clock, prepend=0) == SETTLEMENT_S - HOUR_S)
    end = table.from_wall(local_days(table, "DeliveryDate") + clock, timezone=TIMEZONE, repeated=repeated)
    return _load_batch("ERCOT system-wide demand", table, end - SETTLEMENT_S, values, SETTLEMENT_S)


def _forecast_batch(name: str, table: Table, time: Ints, values: Floats, step_s: int | None) -> Batch:
    return replace(_load_batch(name, table, time, values[:, None], step_s), kind="load forecast")


def read_forecast_report(table: Table) -> Batch:
    """One issue of a seven-day forecast. Of the report with several models, the one in use is read."""
    table, forecast_mw = _megawatts(table.where(table.flags("InUseFlag", True)), "SystemTotal")
    into_day = table.clocks("HourEnding") - HOUR_S
    time = interval_starts(table, local_days(table, "DeliveryDate"), into_day, [], forecast_mw)
    return _forecast_batch("ERCOT load forecast", table, time, forecast_mw, HOUR_S)


def read_tidy_forecast(table: Table) -> Batch:
    table, forecast_mw = _megawatts(table, "forecast_mw")
    time = table.times(table.first_of("interval_start_utc") or "interval_start", values=forecast_mw)
    return _forecast_batch("tidy load forecast", table, time, forecast_mw, None)


def read_tidy_load(table: Table) -> Batch:
    table, values = _loads(table)
    time = table.times(table.first_of("interval_start_utc") or "interval_start", values=values[:, 0])
    return _load_batch("tidy system load", table, time, values, None)


def read_class_profiles(table: Table) -> Batch:
    """A row for each class and local day, with a column for each of its 92, 96 or 100 quarters."""
    # A workbook also has the classes of businesses and street lights, which must not pass for homes.
    residential, remark = table.matches("PType_WZ", lambda name: name.upper().startswith("RES")), None
    if table.options.meter is None and residential.any() and not residential.all():
        table = table.where(residential)
        remark = "of ERCOT's class profiles only the residential ones are read; --meter chooses any one class"
    names, index = table.labels("PType_WZ")
    midnight, length_s = day_spans(local_days(table, "Date"))
    kwh = np.column_stack([table.measured(f"int_kWh{n + 1}") for n in range(_MOST_QUARTERS)])
    is_empty = np.isnan(kwh) | (kwh == 0)
    # A spring day may leave the skipped hour empty, and so reach the 96th column.
    padded = (length_s < DAY_S) & is_empty[:, _SKIPPED_QUARTERS].all(axis=1) & ~is_empty[:, 92:].all(axis=1)
    kwh[padded, 8:96] = kwh[padded, 12:]
    kwh[padded, 96:] = np.nan
    in_day = np.arange(_MOST_QUARTERS) < (length_s // SETTLEMENT_S)[:, None]
    beyond = (~in_day & (np.nan_to_num(kwh) != 0)).any(axis=1)
    table.refuse(beyond, "Date", "a day with fewer quarters than the row has values")
    short = (length_s > DAY_S) & np.isnan(kwh[:, 96:]).all(axis=1) & ~np.isnan(kwh[:, :96]).any(axis=1)
    table.refuse(short, "Date", "a day of 100 quarters, but the row has 96; which hour it lacks is unknown")
    rows, quarter = np.nonzero(in_day & ~np.isnan(kwh))
    return Batch(
        kind="meters",
        format="ERCOT class profiles",
        file=table.file,
        names=names,
        name_index=index[rows],
        time=midnight[rows] + quarter * SETTLEMENT_S,
        values=kwh[rows, quarter][:, None],
        lines=table.sheet.lines[rows],
        step_s=SETTLEMENT_S,
        remark=remark,
    )
