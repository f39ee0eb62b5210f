"""Utilities' Green Button downloads as tables, in the layout of most and in Southern California Edison's."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.feeds.formats.batch import Batch, meter_named_after, unnamed, with_values
from gridloop.feeds.formats.lengths import in_one_step
from gridloop.feeds.tables.cells import rounded_ids
from gridloop.feeds.tables.clock import utc_bounds
from gridloop.feeds.tables.sheets import key
from gridloop.feeds.tables.table import Table, listing

NOT_ELECTRICITY = "download the electricity meter's data"
PERIOD_COLUMNS = tuple(f"Energy {flow} time period" for flow in ("consumption", "Delivered", "Received"))
PERIOD_START, PERIOD_END = "Energy Consumption time Period Start", "Energy Consumption time Period End"

_KWH_PER_UNIT = {"kwh": 1.0, "wh": 0.001, "mwh": 1000.0}
_SHORTEST_S = 300


def _fact(row: Iterable[str | None]) -> dict[str, str]:
    """The account or the service that a line names. Its label may be in any cell, or before a colon."""
    parts = [part.strip() for cell in row for part in (cell or "").split(":") if part.strip()]
    for label in parts:
        if key(label) in ("accountnumber", "service") and (others := [p for p in parts if p != label]):
            return {key(label): others[0].lstrip("'")}
    return {}


def _account(table: Table, electric: Bools) -> str:
    """The meter's id from the lines above the header: never the holder's name or address."""
    facts = {label: value for row in table.sheet.above for label, value in _fact(row).items()}
    # Where files were joined, the next one's title lies among the rows.
    between = np.flatnonzero(~electric[: np.flatnonzero(electric).max(initial=0)])
    for number, row in zip(between, table.sheet.frame[between].cast(pl.String).iter_rows(), strict=True):
        if not _fact(row).items() <= facts.items():
            raise table.error(int(number), "begins another meter's readings; give each meter in its own file")
    account = facts.get("accountnumber") or meter_named_after(table.file)
    if rounded_ids([account]):
        warn(f"{table.file}: the account number {account} looks rounded by a spreadsheet")
    service = facts.get("service", "").removeprefix("Service").strip()
    return account if service in ("", "1") else f"{account}-{service}"


def _local_batch(table: Table, meter: str, *, start: Ints, end: Ints, kwh: Floats, exported: Bools) -> Batch:
    """Rows with a start and an end on the local clock. An interval may end at 00:14 or at 00:15."""
    real = ~table.placeholders(kwh, start)
    table, start, end, kwh, exported = table.where(real), start[real], end[real], kwh[real], exported[real]
    time = table.from_wall(start, series=[exported], values=kwh)
    length_s = np.where(end > start, end - start, (end - start - 1) % DAY_S + 1)
    length_s += -length_s % _SHORTEST_S
    # The interval at whose end the clocks change reads 01:45 to 03:00, or 01:45 to 01:00.
    timezone = table.options.timezone or "UTC"
    at_change = np.zeros(len(table), dtype=bool)
    for wall in (start, start + HOUR_S):
        at_change |= np.not_equal(*utc_bounds(wall, timezone)) & (start % DAY_S != 0)
    length_s = np.where(at_change, (length_s - 1) % HOUR_S + 1, length_s)
    batch = Batch(
        kind="meters",
        format="Green Button CSV",
        file=table.file,
        names=[meter],
        name_index=unnamed(len(table)),
        time=time,
        values=kwh[:, None],
        lines=table.sheet.lines,
        exported=exported,
    )
    return in_one_step(batch, length_s)[0]


def read_green_button_csv(table: Table) -> Batch:
    electric = table.matches("TYPE", lambda kind: "electric" in kind.lower())
    if len(table) and not electric.any():
        table.refuse(~electric, "TYPE", f"which is not electricity; {NOT_ELECTRICITY}")
    account = _account(table, electric)
    if not electric.all():
        table.warn(int(electric.argmin()), f"rows left out as not electricity: {np.sum(~electric):,}")
    table = table.where(electric)
    column = table.first_of("USAGE (kWh)", "IMPORT (kWh)") or "USAGE"
    table, kwh = with_values(table, column)
    if column == "USAGE":
        units, unit = table.labels("UNITS")
        scale = np.array([_KWH_PER_UNIT.get(name.lower(), np.nan) for name in units])[unit]
        table.refuse(np.isnan(scale), "UNITS", f"which is not electric energy; {NOT_ELECTRICITY}")
        kwh = kwh * scale
    kwh = kwh - np.abs(table.numbers("EXPORT (kWh)", 0))
    exported = table.matches("TYPE", lambda kind: any(w in kind.lower() for w in ("export", "generat")))
    day = table.stamps("DATE", "mdy").seconds // DAY_S * DAY_S
    start, end = day, day + DAY_S
    if table.has("START TIME") and len(table):
        if not table.has("END TIME"):
            raise InputError("has a START TIME but no END TIME", file=table.file)
        start, end = day + table.clocks("START TIME"), day + table.clocks("END TIME")
    return _local_batch(table, account, start=start, end=end, kwh=kwh, exported=exported)


def _received(table: Table) -> Bools:
    """The rows of export. A home with solar has two sections for each day, each under a title of its own."""
    # Titles that repeat the header are gone from the rows.
    received = first = table.has(PERIOD_COLUMNS[-1])
    found = []
    for row in table.sheet.frame.cast(pl.String).iter_rows():
        words = key("".join(cell or "" for cell in row))
        if "timeperiod" in words:
            received = "received" in words
        elif "dataforperiod" in words:
            received = first
        found.append(received)
    return np.array(found, dtype=bool)


def read_periods(table: Table) -> Batch:
    """Rows such as ``2025-08-04 00:00:00 to 2025-08-04 00:15:00``, with titles between the days."""
    column = table.first_of(*PERIOD_COLUMNS) or PERIOD_COLUMNS[0]
    usage = next((name for name in table.columns if re.match("usage.*(kilowatthours|kwh)", key(name))), None)
    if usage is None:
        cause = f"has no usage in kilowatt-hours, but {listing(table.columns)}; {NOT_ELECTRICITY}"
        raise InputError(cause, file=table.file)
    is_reading = table.matches(column, lambda text: text[:1].isdigit())
    received = _received(table)[is_reading]
    table = table.where(is_reading)
    valued, kwh = with_values(table, usage)
    received = received[np.isin(table.sheet.lines, valued.sheet.lines)]
    ends = pl.Series(valued.texts(column), dtype=pl.String).str.split_exact(" to ", 1).struct.unnest()
    periods = Table(replace(valued.sheet, header=["the start", "the end"], frame=ends), table.options)
    start, end = (periods.stamps(name).seconds for name in periods.columns)
    return _local_batch(
        valued, meter_named_after(table.file), start=start, end=end, kwh=kwh, exported=received
    )


def read_delivered_and_received(table: Table) -> Batch:
    table = table.where(table.matches(PERIOD_START, lambda text: text[:1].isdigit()))
    table, delivered_kwh = with_values(table, "Delivered")
    kwh = delivered_kwh - np.abs(table.numbers("Received", 0))
    start, end = (table.stamps(column, "mdy").seconds for column in (PERIOD_START, PERIOD_END))
    exported = np.zeros(len(table), dtype=bool)
    return _local_batch(
        table, meter_named_after(table.file), start=start, end=end, kwh=kwh, exported=exported
    )
