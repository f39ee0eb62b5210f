"""What was read, as a tidy table and as a summary."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import day_bounds, iso
from gridloop.feeds.formats.ercot_load import LOAD_COLUMNS
from gridloop.feeds.series.join import Readings
from gridloop.feeds.tables.export import utc_column

_GAPS_LISTED = 10


@dataclass(frozen=True)
class Gap:
    name: str | None
    first_missing_utc: str
    missing_intervals: int


@dataclass(frozen=True)
class Summary:
    """``names`` are points, meters or stations. ``longest_gaps`` lists up to ten of the ``gaps``."""

    kind: str
    formats: tuple[str, ...]
    files: int
    names: list[str]
    rows: int
    first_utc: str
    last_utc: str
    step_s: int
    lowest: float
    highest: float
    gaps: int
    missing_intervals: int
    longest_gaps: list[Gap]
    repeats: int
    revised: int
    flat_then_spike: int


def within(found: Readings, first: date | None, last: date | None, timezone: str) -> Readings:
    """The rows of these local days, both included."""
    if first is None and last is None:
        return found
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}")
    start = day_bounds(first, timezone)[0] if first else -np.inf
    end = day_bounds(last, timezone)[1] if last else np.inf
    keep = (found.time >= start) & (found.time < end)
    if not keep.any():
        span = f"{iso(int(found.time.min()))} to {iso(int(found.time.max()))}"
        raise InputError(f"nothing lies between --from and --to: the {found.kind} run from {span}")
    return replace(found, name_index=found.name_index[keep], time=found.time[keep], values=found.values[keep])


def tidy_table(found: Readings) -> pl.DataFrame:
    if found.kind == "weather":
        names = ("temperature_c", "relative_humidity_pct", "ghi_w_m2")
        columns = [pl.Series(n, v, nan_to_null=True) for n, v in zip(names, found.values.T, strict=True)]
        return pl.DataFrame([utc_column("time_utc", found.time), *(c for c in columns if c.count())])
    time = utc_column("interval_start_utc", found.time)
    if found.kind == "prices":
        return pl.DataFrame([time, pl.Series("price_usd_mwh", found.values[:, 0])])
    if found.kind == "load forecast":
        return pl.DataFrame([time, pl.Series("forecast_mw", found.values[:, 0])])
    if found.kind == "system load":
        pairs = zip(LOAD_COLUMNS, found.values.T, strict=True)
        system, *zones = (pl.Series(name, values, nan_to_null=True) for name, values in pairs)
        return pl.DataFrame([time, *(zone for zone in zones if zone.count()), system])
    ids = pl.Series("meter_id", found.names).gather(found.name_index)
    return pl.DataFrame([ids, time, pl.Series("kwh", found.values[:, 0])])


def summarize(found: Readings) -> Summary:
    missing = np.maximum(np.rint(np.diff(found.time) / found.step_s).astype(np.int64) - 1, 0)
    missing[np.diff(found.name_index) != 0] = 0
    gaps = np.flatnonzero(missing)
    longest = np.sort(gaps[np.argsort(-missing[gaps], kind="stable")[:_GAPS_LISTED]])
    return Summary(
        kind=found.kind,
        formats=found.formats,
        files=found.files,
        names=[name for name in found.names if name],
        rows=len(found.time),
        first_utc=iso(int(found.time.min())),
        last_utc=iso(int(found.time.max())),
        step_s=found.step_s,
        lowest=float(found.values[:, 0].min()),
        highest=float(found.values[:, 0].max()),
        gaps=len(gaps),
        missing_intervals=int(missing.sum()),
        longest_gaps=[
            Gap(
                found.names[found.name_index[n]] or None,
                iso(int(found.time[n]) + found.step_s),
                int(missing[n]),
            )
            for n in longest
        ],
        repeats=found.repeats,
        revised=found.revised,
        flat_then_spike=found.catch_ups,
    )
