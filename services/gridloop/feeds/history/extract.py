"""Downloaded history as tidy files."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.series import PriceSeries
from gridloop.contracts.timegrid import iso
from gridloop.feeds.formats import open_meteo
from gridloop.feeds.history.download import Download
from gridloop.feeds.tables.export import utc_column, write_table


@dataclass(frozen=True)
class Written:
    file: str
    rows: int
    first_utc: str
    last_utc: str


def _write(path: Path, time_column: str, times: Ints, **values: Floats | pl.Series) -> Written:
    write_table(pl.DataFrame({time_column: utc_column(time_column, times), **values}), path)
    return Written(str(path), len(times), iso(int(times[0])), iso(int(times[-1])))


def _write_prices(path: Path, prices: PriceSeries) -> Written:
    return _write(path, "interval_start_utc", prices.interval_start, price_usd_mwh=prices.price_usd_mwh)


def write_history(history: Download, folder: Path) -> dict[str, Written | None]:
    weather, day_ahead = history.weather, history.day_ahead
    if day_ahead is None:
        # An earlier download's must not pass for this one's.
        with suppress(OSError):
            (folder / "day-ahead.csv").unlink()
    return {
        "prices": _write_prices(folder / "prices.csv", history.prices),
        "day_ahead": _write_prices(folder / "day-ahead.csv", day_ahead) if day_ahead else None,
        "weather": _write(
            folder / "weather.csv",
            "time_utc",
            weather.time,
            temperature_c=weather.temperature_c,
            relative_humidity_pct=weather.relative_humidity_pct,
            ghi_w_m2=weather.ghi_w_m2,
            source=pl.repeat(open_meteo.FORMAT, len(weather.time), eager=True),
        ),
    }
