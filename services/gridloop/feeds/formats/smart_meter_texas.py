"""Smart Meter Texas: the portal's table, and the JSON of its API."""

import re

import numpy as np

from gridloop.contracts.arrays import Ints
from gridloop.contracts.timegrid import DAY_S
from gridloop.feeds.formats.batch import UNDATED, Batch, meter_named_after
from gridloop.feeds.formats.ercot import TIMEZONE, day_spans, local_days
from gridloop.feeds.tables.table import Table

_STEP_S = 900
_DIRECTION = "CONSUMPTION_SURPLUSGENERATION"
_READING = re.compile(r"(\d+\.?\d*|\.\d+)(-[A-Za-z])?")
_PLACES = 100
_TWO_OCLOCK = 8


def _revisions(table: Table, column: str) -> Ints | None:
    if not table.has(column):
        return None
    dated = table.matches(column, bool)
    revision = np.full(len(table), UNDATED)
    revision[dated] = table.where(dated).stamps(column, "mdy").seconds
    return revision


def _wall_starts(table: Table) -> Ints:
    into_day = table.clocks("USAGE_START_TIME")
    if table.has("USAGE_END_TIME"):
        # The row on which the clocks go back reads 02:00 to 01:15.
        end = table.clocks("USAGE_END_TIME")
        is_reversed = (into_day == _TWO_OCLOCK * _STEP_S) & (end > 0) & (end < into_day)
        into_day = np.where(is_reversed, end - _STEP_S, into_day)
    return into_day + local_days(table, "USAGE_DATE")


def read_interval_table(table: Table) -> Batch:
    # Empty rows are part of the format: they stand for the hour that spring skips.
    kwh = table.measured("USAGE_KWH")
    if (empty := np.isnan(kwh)).any():
        table, kwh = table.where(~empty), kwh[~empty]
    wall = _wall_starts(table)
    if (empty := table.placeholders(kwh, wall, timezone=TIMEZONE)).any():
        table, kwh, wall = table.where(~empty), kwh[~empty], wall[~empty]
    names, index = table.labels("ESIID")
    direction = table.first_of(_DIRECTION, "CONSUMPTION_GENERATION") or _DIRECTION
    words, word = table.labels(direction, "Consumption")
    exported = np.array(["generation" in text.lower() for text in words], dtype=bool)[word]
    known = exported | np.array([text.lower() == "consumption" for text in words], dtype=bool)[word]
    table.refuse(~known, direction, "which is neither Consumption nor Surplus Generation")
    revision = _revisions(table, "REVISION_DATE")
    series = [index, exported] if revision is None else [index, exported, revision]
    return Batch(
        kind="meters",
        format="Smart Meter Texas",
        file=table.file,
        names=names,
        name_index=index,
        time=table.from_wall(wall, timezone=TIMEZONE, series=series, values=kwh),
        values=kwh[:, None],
        lines=table.sheet.lines,
        step_s=_STEP_S,
        revision=revision,
        exported=exported,
    )


def _day_kwh(table: Table, row: int, text: str, quarters: int) -> list[float]:
    """A value for each quarter of the day, from a list such as ``.25-A,.3-E,,,``.

    The list has 100 places. The four after 02:00 are for the hour that autumn repeats, and are otherwise
    empty, as are the next four in spring.
    """
    kwh = []
    for cell in text.replace(" ", "").split(","):
        reading = _READING.fullmatch(cell)
        if cell.lstrip("-").upper() not in ("", "M") and not reading:
            raise table.error(row, f"RD holds {cell[:20]!r}, which is not a reading such as .25-A")
        kwh.append(float(reading[1]) if reading else np.nan)
    if np.isnan(kwh[-1]) and len(kwh) in (quarters + 1, _PLACES + 1):
        kwh.pop()
    spare = slice(_TWO_OCLOCK, _TWO_OCLOCK + len(kwh) - quarters)
    if len(kwh) not in (quarters, max(quarters, DAY_S // _STEP_S), _PLACES) or np.nansum(kwh[spare]):
        cause = f"RD has {len(kwh)} places that do not fit a day of {quarters} quarters"
        raise table.error(row, f"{cause}; expected 100, of which those that the day lacks are empty")
    del kwh[spare]
    return kwh


def read_interval_reply(table: Table) -> Batch:
    """A row for each day and direction."""
    table = table.where(table.matches("RD", bool))
    names, index = table.labels("ESIID", meter_named_after(table.file))
    exported = table.matches("RT", lambda kind: kind.upper() == "G")
    known = exported | table.matches("RT", lambda kind: kind.upper() in ("C", ""))
    table.refuse(~known, "RT", "which is neither C for consumption nor G for generation")
    midnight, length_s = day_spans(local_days(table, "DT"))
    kwh = np.full((len(table), _PLACES), np.nan)
    for row, text in enumerate(table.texts("RD")):
        quarters = int(length_s[row]) // _STEP_S
        kwh[row, :quarters] = _day_kwh(table, row, text, quarters)
    rows, quarter = np.nonzero(~np.isnan(kwh))
    revision = _revisions(table, "RevTS")
    return Batch(
        kind="meters",
        format="Smart Meter Texas JSON",
        file=table.file,
        names=names,
        name_index=index[rows],
        time=midnight[rows] + quarter * _STEP_S,
        values=kwh[rows, quarter][:, None],
        lines=table.sheet.lines[rows],
        step_s=_STEP_S,
        revision=None if revision is None else revision[rows],
        exported=exported[rows],
    )
