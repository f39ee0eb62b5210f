"""Meter exports as tables: Smart Meter Texas, and utilities' Green Button CSV."""

from collections.abc import Iterable
from pathlib import PurePath

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Bools
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DAY_S
from gridloop.feeds.formats.batch import Batch, unnamed, with_values
from gridloop.feeds.formats.ercot import TIMEZONE
from gridloop.feeds.tables.cells import rounded_ids
from gridloop.feeds.tables.sheets import key
from gridloop.feeds.tables.table import Table

_SMT_STEP_S = 900
_DIRECTION = "CONSUMPTION_SURPLUSGENERATION"
_KWH_PER_UNIT = {"kwh": 1.0, "wh": 0.001, "mwh": 1000.0}
NOT_ELECTRICITY = "download the electricity meter's data"


def meter_named_after(file: str) -> str:
    return PurePath(file).name.partition(".")[0] or "meter"


def read_smart_meter_texas(table: Table) -> Batch:
    # Empty rows are part of the format: they stand for the hour that spring skips.
    kwh = table.numbers("USAGE_KWH", np.nan)
    if (empty := np.isnan(kwh)).any():
        table, kwh = table.where(~empty), kwh[~empty]
    names, index = table.labels("ESIID")
    direction = table.first_of(_DIRECTION, "CONSUMPTION_GENERATION") or _DIRECTION
    words, word = table.labels(direction, "Consumption")
    exported = np.array(["generation" in text.lower() for text in words], dtype=bool)[word]
    known = exported | np.array([text.lower() == "consumption" for text in words], dtype=bool)[word]
    table.refuse(~known, direction, "which is neither Consumption nor Surplus Generation")
    wall = table.clocks("USAGE_START_TIME")
    if table.has("USAGE_END_TIME"):
        # The row on which the clocks go back reads 02:00 to 01:15.
        end = table.clocks("USAGE_END_TIME")
        wall = np.where((end > 0) & (end < wall), end - _SMT_STEP_S, wall)
        del end
    wall = wall + table.stamps("USAGE_DATE", "mdy").seconds // DAY_S * DAY_S
    revision = table.stamps("REVISION_DATE", "mdy").seconds if table.has("REVISION_DATE") else None
    series = [index, exported] if revision is None else [index, exported, revision]
    time = table.from_wall(wall, timezone=TIMEZONE, series=series, values=kwh)
    name, lines = "Smart Meter Texas", table.sheet.lines
    return Batch(
        "meters", name, table.file, names, index, time, kwh[:, None], lines, _SMT_STEP_S, revision, exported
    )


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
    kwh = (kwh - np.abs(table.numbers("EXPORT (kWh)", 0))).round(9)
    exported = table.matches("TYPE", lambda kind: any(w in kind.lower() for w in ("export", "generat")))
    day = table.stamps("DATE", "mdy").seconds // DAY_S * DAY_S
    start, step_s = np.zeros(len(table), dtype=np.int64), DAY_S
    if table.has("START TIME") and len(table):
        start = table.clocks("START TIME")
        if not table.has("END TIME"):
            raise InputError("has a START TIME but no END TIME", file=table.file)
        # An interval ends at 00:14 or at 00:15, as the utility likes.
        length = int(np.median((table.clocks("END TIME") - start - 1) % DAY_S + 1))
        step_s = length + -length % 300
    time = table.from_wall(day + start, series=[exported], values=kwh)
    index, lines = unnamed(len(table)), table.sheet.lines
    name = "Green Button CSV"
    return Batch(
        "meters", name, table.file, [account], index, time, kwh[:, None], lines, step_s, None, exported
    )
