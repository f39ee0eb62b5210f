"""Prices and meter readings on one grid of slots."""

import math
from datetime import date

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.series import MeterSeries, PriceSeries
from gridloop.contracts.timegrid import DAY_S, day_bounds, iso
from gridloop.feeds.tables.table import Table

YEAR_S = 365 * DAY_S


def require(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value:g}")


def numbers_within(table: Table, column: str, default: float | None, least: float, most: float) -> Floats:
    values = table.numbers(column, default)
    table.refuse((values < least) | (values > most), column, f"which is not from {least:g} to {most:g}")
    return values


def _days(name: str, starts: Ints, first: date | None, last: date | None, timezone: str) -> slice:
    begin = int(np.searchsorted(starts, day_bounds(first, timezone)[0])) if first else 0
    end = int(np.searchsorted(starts, day_bounds(last, timezone)[1])) if last else len(starts)
    if begin >= end:
        asked = f"from {first or 'the start'} to {last or 'the end'}"
        raise InputError(f"there are no {name} {asked}; they cover {_span(starts)}")
    return slice(begin, end)


def prices_within(prices: PriceSeries, first: date | None, last: date | None, timezone: str) -> PriceSeries:
    rows = _days("prices", prices.interval_start, first, last, timezone)
    return PriceSeries(prices.interval_start[rows], prices.price_usd_mwh[rows], prices.step_s)


def meters_within(meters: MeterSeries, first: date | None, last: date | None, timezone: str) -> MeterSeries:
    rows = _days("meter readings", meters.interval_start, first, last, timezone)
    return MeterSeries(meters.meter_ids, meters.interval_start[rows], meters.kwh[rows], meters.step_s)


def means(starts: Ints, step_s: int, values: Floats, slots: Ints, slot_s: int) -> Floats:
    """The mean of a series over each slot; NaN unless all of the slot is covered."""
    part_s = math.gcd(step_s, slot_s)
    total = np.zeros((len(slots), *values.shape[1:]))
    for offset in range(part_s // 2, slot_s, part_s):
        at = (np.searchsorted(starts, slots + offset, side="right") - 1).clip(0)
        found = values[at]
        found[(slots + offset < starts[at]) | (slots + offset >= starts[at] + step_s)] = np.nan
        total += found
    return total / (slot_s // part_s)


def grid(starts: Ints, step_s: int, slot_s: int) -> Ints:
    """Slots over a series' span. They start on the clock's own marks if the series does."""
    first = int(starts[0]) - (0 if starts[0] % step_s else int(starts[0]) % slot_s)
    return np.arange(first, int(starts[-1]) + step_s, slot_s)


def power_kw(meters: MeterSeries, slots: Ints, slot_s: int) -> Floats:
    """A row per slot and a column per meter."""
    return means(meters.interval_start, meters.step_s, meters.kwh * (3600 / meters.step_s), slots, slot_s)


def laid_onto(name: str, starts: Ints, step_s: int, values: Floats, slots: Ints, slot_s: int) -> Floats:
    """A series in the meter's slots. One from other years is moved onto the same dates, with a warning."""
    found = means(starts, step_s, values, slots, slot_s)
    if 2 * np.isfinite(found).sum() * slot_s >= min(len(slots) * slot_s, len(starts) * step_s):
        return found
    before = np.isnan(found).sum()
    years = range(int(starts[0] - slots[-1]) // YEAR_S - 1, int(starts[-1] - slots[0]) // YEAR_S + 2)
    for year in sorted(years, key=abs):
        lacking = np.isnan(found)
        found[lacking] = means(starts, step_s, values, slots[lacking] + round(year * 365.25) * DAY_S, slot_s)
    spans = f"{name} ({_span(starts)}) and the meter readings ({_span(slots)})"
    if np.isnan(found).all():
        raise InputError(f"{spans} have no date of the year in common")
    if np.isnan(found).sum() < before:
        warn(f"{spans} are from different years, so they are matched by date; their weather differs")
    return found


def prices_onto(prices: PriceSeries, slots: Ints, slot_s: int) -> Floats:
    return laid_onto(
        name="the prices",
        starts=prices.interval_start,
        step_s=prices.step_s,
        values=prices.price_usd_mwh,
        slots=slots,
        slot_s=slot_s,
    )


def total_onto(name: str, meters: MeterSeries, slots: Ints, slot_s: int) -> Floats:
    """The power of all of a file's meters together."""
    total_kw = meters.kwh.sum(axis=1) * (3600 / meters.step_s)
    return laid_onto(
        name, starts=meters.interval_start, step_s=meters.step_s, values=total_kw, slots=slots, slot_s=slot_s
    )


def _span(moments: Ints) -> str:
    return f"{iso(int(moments[0]))[:10]} to {iso(int(moments[-1]))[:10]}"
