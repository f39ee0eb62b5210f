"""ERCOT's price reports, its public price pages, and the tables of gridstatus and gridstatus.io."""

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S
from gridloop.feeds.formats.batch import Batch, with_values
from gridloop.feeds.tables.clock import Column, utc_bounds
from gridloop.feeds.tables.sheets import key
from gridloop.feeds.tables.table import Table

TIMEZONE = "America/Chicago"
SETTLEMENT_S = 900
WEIGHTED = "_EW"
"""Ends the name of a load zone's energy-weighted price, which is read only when asked for."""

_PRICES = ("SPPCorrected", "SettlementPointPrice")
_POINTS = ("SettlementPointName", "SettlementPoint")
_FLAGS = ("DSTFlag", "RepeatedHourFlag", "RepeatHourFlag")


def _need(table: Table, *columns: str) -> str:
    column = table.first_of(*columns) or columns[-1]
    table.require(column)
    return column


def _chosen(table: Table, column: str) -> tuple[Table, list[str], Ints]:
    """The rows of the point that was asked for, or of all; every point's name; each row's index."""
    names, index = table.labels(column)
    weighted = table.matches("SettlementPointType", lambda kind: kind.upper().endswith("EW"))
    if weighted.any():
        used, index = np.unique(2 * index + weighted, return_inverse=True)
        names = [names[code // 2] + WEIGHTED * (code % 2) for code in used.tolist()]
    names = [name.upper() for name in names]
    if table.options.point is None:
        return table, names, index
    keep = np.array([name == table.options.point.upper() for name in names], dtype=bool)[index]
    return table.where(keep), names, index[keep]


def _priced(table: Table, points: str, prices: str) -> tuple[Table, list[str], Ints, Column]:
    table, names, index = _chosen(table, points)
    priced, values = with_values(table, prices)
    if len(priced) < len(table):
        index = index[np.isin(table.sheet.lines, priced.sheet.lines)]
    return priced, names, index, values


def _repeated(table: Table) -> Bools | None:
    column = table.first_of(*_FLAGS)
    return table.flags(column, False) if column else None


def local_days(table: Table, column: str) -> Ints:
    seconds = table.stamps(column, "mdy").seconds
    return seconds - seconds % DAY_S


def day_spans(day: Ints) -> tuple[Ints, Ints]:
    """When each local day begins in UTC, and how many seconds it has."""
    midnight = utc_bounds(day, TIMEZONE)[0]
    return midnight, utc_bounds(day + DAY_S, TIMEZONE)[0] - midnight


def interval_starts(
    table: Table, day: Ints, into_day: Ints, series: list[Column], values: Column | None
) -> Ints:
    """Interval starts, from local days and the time into them.

    That time is the clock's, except on days of a clock change whose hours are simply counted: an autumn day
    with an hour 25, or a spring day with an hour 3 and none after 23.
    """
    midnight, length = day_spans(day)
    hour = into_day // HOUR_S + 1
    for row in np.flatnonzero((into_day < 0) | (into_day >= np.maximum(length, DAY_S)))[:1].tolist():
        raise table.error(row, f"that day has no hour {hour[row]}; hours are named by their end, 1 to 24")
    counted = np.zeros(len(day), dtype=bool)
    for changing in np.unique(day[length != DAY_S]).tolist():
        rows = day == changing
        if hour[rows].max() == 25 or (hour[rows].max() == 23 and 3 in hour[rows] and length[rows][0] < DAY_S):
            counted |= rows
    wall = np.where(counted, day, day + into_day)
    clock = table.from_wall(wall, timezone=TIMEZONE, repeated=_repeated(table), series=series, values=values)
    return np.where(counted, midnight + into_day, clock)


def _first_pass(table: Table, column: str) -> Ints:
    stamps = table.stamps(column, "mdy")
    return np.where(stamps.zoned, stamps.seconds, utc_bounds(stamps.seconds, TIMEZONE)[0])


def read_settlement_report(table: Table) -> Batch:
    """Real-time or day-ahead prices, or corrections of them: a row for each point and interval."""
    points, hours = _need(table, *_POINTS), _need(table, "DeliveryHour", "HourEnding")
    # A yearly workbook can hold a row that has neither, such as a note under a month's heading.
    table = table.where(table.matches(points, bool) | table.matches(hours, bool))
    table, names, index, prices = _priced(table, points, _need(table, *_PRICES))
    into_day = table.clocks(hours) - HOUR_S
    table.refuse(into_day % HOUR_S != 0, hours, "which is not a whole hour")
    step_s, market = HOUR_S, "day-ahead"
    if table.has("DeliveryInterval"):
        quarter = table.numbers("DeliveryInterval")
        table.refuse(~np.isin(quarter, (1, 2, 3, 4)), "DeliveryInterval", "which is not 1, 2, 3 or 4")
        into_day = into_day + (quarter.astype(np.int64) - 1) * SETTLEMENT_S
        step_s, market = SETTLEMENT_S, "real-time"
    time = interval_starts(table, local_days(table, "DeliveryDate"), into_day, [index], prices)
    revision = _first_pass(table, "PriceCorrectionTime") if table.has("SPPCorrected") else None
    name = f"ERCOT {market} {'prices' if revision is None else 'price corrections'}"
    return Batch(
        "prices", name, table.file, names, index, time, prices[:, None], table.sheet.lines, step_s, revision
    )


def dispatch_runs(table: Table, series: list[Column]) -> Ints:
    """When each row's dispatch ran."""
    stamps = table.stamps("SCEDTimestamp", "mdy")
    if stamps.zoned.all():
        return stamps.seconds
    return table.from_wall(stamps.seconds, timezone=TIMEZONE, repeated=_repeated(table), series=series)


def read_dispatch_report(table: Table) -> Batch:
    """Each dispatch run prices the 5 minutes in which it ran. Of two runs in those, the later one counts."""
    table, names, index, prices = _priced(table, _need(table, *_POINTS), "LMP")
    ran = dispatch_runs(table, [index])
    time, lines = ran - ran % INTERVAL_S, table.sheet.lines
    name = "ERCOT dispatch prices"
    return Batch("prices", name, table.file, names, index, time, prices[:, None], lines, INTERVAL_S, ran)


def read_price_page(table: Table) -> Batch:
    """The public pages: a row for each interval, named by its end, and a column for each point."""
    if table.has("Interval Ending"):
        ending, step_s = "Interval Ending", SETTLEMENT_S
        # A spreadsheet drops the zeros of 0015.
        end = np.array([t.isdigit() and len(t) <= 2 for t in table.texts(ending)], dtype=bool)
        short = table.where(end).numbers(ending).astype(np.int64) * 60
        into_day = np.zeros(len(table), dtype=np.int64)
        into_day[end], into_day[~end] = short, table.where(~end).clocks(ending)
    else:
        ending, step_s = "Hour Ending", HOUR_S
        into_day = table.clocks(ending)
    time = interval_starts(table, local_days(table, "Oper Day"), into_day - step_s, [], None)
    names = [name.upper() for name in table.columns if key(name) not in ("operday", key(ending))]
    if not names:
        raise InputError("has no column of prices", file=table.file)
    point = table.options.point
    prices = np.full((len(table), len(names)), np.nan)
    for number, name in enumerate(names):
        if point is None or name == point.upper():
            prices[:, number] = table.numbers(name, np.nan)
    rows, index = np.nonzero(~np.isnan(prices))
    values, lines = prices[rows, index][:, None], table.sheet.lines[rows]
    return Batch("prices", "ERCOT price page", table.file, names, index, time[rows], values, lines, step_s)


def read_gridstatus(table: Table) -> Batch:
    """A load zone's two prices come with no label here, so their mean stands for both."""
    table, names, index, prices = _priced(table, "Location", _need(table, "SPP", "LMP"))
    markets, _ = table.labels("Market", "")
    if len(markets) > 1:
        raise InputError(f"mixes the markets {' and '.join(markets)}; save each by itself", file=table.file)
    start = _need(table, "interval_start_utc", "interval_start_local", "Interval Start", "Time")
    time = table.times(start, series=[index], values=prices)
    step_s = {"REAL_TIME_15_MIN": SETTLEMENT_S, "DAY_AHEAD_HOURLY": HOUR_S, "REAL_TIME_SCED": INTERVAL_S}.get(
        "".join(markets).upper()
    )
    revision = None
    if step_s == INTERVAL_S:
        ran = table.first_of("sced_timestamp_utc", "sced_timestamp_local", "SCED Timestamp") or start
        revision = table.times(ran, series=[index])
        time = time - time % INTERVAL_S
    lines = table.sheet.lines
    if step_s in (SETTLEMENT_S, None):
        zones = np.array([name.startswith(("LZ_", "DC_")) for name in names], dtype=bool)[index]
        rows = pl.DataFrame({"index": index, "time": time, "price": prices, "zone": zones})
        price, same = pl.col("price"), ("index", "time")
        paired = pl.col("zone") & (price.n_unique().over(same) == 2)
        rows = rows.with_columns(
            paired=paired,
            mean=pl.when(paired).then((price.min().over(same) + price.max().over(same)) / 2).otherwise(price),
        )
        if rows["paired"].any():
            warn(f"{table.file}: a load zone has two unlabelled prices for an interval; their mean is used")
            prices = np.where(rows["paired"].to_numpy(), rows["mean"].round(9).to_numpy(), prices)
    name = "gridstatus prices"
    return Batch("prices", name, table.file, names, index, time, prices[:, None], lines, step_s, revision)
