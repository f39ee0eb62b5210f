"""Files of prices, weather and meter readings, as series."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridloop.contracts.arrays import Ints
from gridloop.contracts.series import MeterSeries, PriceSeries, WeatherSeries
from gridloop.feeds.table import read_table


@dataclass(frozen=True)
class ReadOptions:
    """What settles an ambiguous file."""

    point: str | None = None
    timezone: str | None = None


def _step_s(times: Ints) -> int:
    return int(np.median(np.diff(times))) if len(times) > 1 else 3600


def read_prices(files: Sequence[Path], options: ReadOptions | None = None) -> PriceSeries:
    tables = [read_table(file) for file in files]
    times, rows = np.unique(
        np.concatenate([t.times("interval_start_utc") for t in tables]), return_index=True
    )
    return PriceSeries(
        times, np.concatenate([t.numbers("price_usd_mwh") for t in tables])[rows], _step_s(times)
    )


def read_weather(
    files: Sequence[Path], options: ReadOptions | None = None, *, onto: PriceSeries | None = None
) -> WeatherSeries:
    """``onto`` gives the years that a typical-year file is laid onto."""
    tables = [read_table(file) for file in files]
    times, rows = np.unique(np.concatenate([t.times("time_utc") for t in tables]), return_index=True)
    temperature, humidity, sun = (
        np.concatenate([t.numbers(column, np.nan) for t in tables])[rows]
        for column in ("temperature_c", "relative_humidity_pct", "ghi_w_m2")
    )
    return WeatherSeries(times, temperature, humidity, sun, _step_s(times))


def read_meters(files: Sequence[Path], options: ReadOptions | None = None) -> MeterSeries:
    tables = [read_table(file) for file in files]
    times = np.concatenate([t.times("interval_start_utc") for t in tables])
    ids, columns = np.unique(np.concatenate([t.texts("meter_id") for t in tables]), return_inverse=True)
    step_s = _step_s(np.unique(times))
    grid = np.arange(times.min(), times.max() + 1, step_s)
    kwh = np.full((len(grid), len(ids)), np.nan)
    kwh[(times - grid[0]) // step_s, columns] = np.concatenate([t.numbers("kwh", np.nan) for t in tables])
    return MeterSeries(tuple(ids.tolist()), grid, kwh, step_s)
