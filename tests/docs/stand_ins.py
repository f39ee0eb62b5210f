"""Small files in the place of those that the docs suppose a reader to have."""

import re
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl

FIRST_DAY = date(2030, 8, 8)
"""The synthetic history has a price spike on it."""
METERS = [str(number) for number in range(10, 18)]

_REAL = re.compile(r"(prices|weather|load)_\w+_\d{4}\.csv\.gz|meters_\w+\.parquet")
_REAL_BY_OTHER_NAME = {
    "DAMLZHBSPP_2016.zip": "DAMLZHBSPP_2016.zip",
    "austin.epw": "USA_TX_Austin-Camp.Mabry.722544_TMY3.epw",
}


def real_name(word):
    """The file in the folder of real data that a word names, if it does."""
    return word if _REAL.fullmatch(word) else _REAL_BY_OTHER_NAME.get(word)


def _times(day, minutes):
    """Three weeks to learn from, and four days from ``day`` on."""
    midnight = datetime(day.year, day.month, day.day, 5, tzinfo=UTC)
    times = pl.datetime_range(
        midnight - timedelta(21), midnight + timedelta(4), f"{minutes}m", closed="left", eager=True
    )
    hour = (times.dt.epoch("s").to_numpy() / 3600 - 5) % 24
    return times, np.cos((hour - 16) * np.pi / 12)


def _prices(day, minutes=15):
    times, heat = _times(day, minutes)
    noise = np.random.default_rng(0).uniform(0, 10, len(times))
    usd_mwh = 25 + 12 * heat + noise + 400 * (heat > 0.98)
    return pl.DataFrame({"interval_start_utc": times, "price_usd_mwh": usd_mwh.round(2)})


def _weather(day):
    times, heat = _times(day, 60)
    return pl.DataFrame({"time_utc": times, "temperature_c": (30 + 6 * heat).round(1)})


def _meters(day, meters=METERS):
    times, heat = _times(day, 60)
    noise = np.random.default_rng(0).uniform(0.7, 1.3, (len(meters), len(times)))
    return pl.concat(
        pl.DataFrame(
            {"meter_id": meter, "interval_start_utc": times, "kwh": ((3.5 + 2 * heat) * own).round(3)}
        )
        for meter, own in zip(meters, noise, strict=True)
    )


def _load(day):
    times, heat = _times(day, 60)
    return pl.DataFrame({"time": times, "coast_mw": (12_000 + 3000 * heat).round()})


def _spreadsheet(day):
    return _load(day).select(
        Day=pl.col("time").dt.strftime("%Y-%m-%d"), Clock=pl.col("time").dt.strftime("%H:%M"), Load=3.5
    )


def _bids(_):
    usd_mwh = np.random.default_rng(0).logistic(60, 12, 60).round(2)
    bids = pl.DataFrame({"id": [f"home-{n}" for n in range(60)], "side": "buy", "price_usd_mwh": usd_mwh})
    offer = pl.DataFrame({"id": ["grid"], "side": "sell", "price_usd_mwh": 55.0, "power_kw": 500.0})
    return pl.concat([bids.with_columns(power_kw=3.5), offer])


def _events(_):
    chance = np.random.default_rng(0)
    hours = chance.integers(1, 17, 40) / 4
    degree_hours = hours * chance.uniform(15, 35, 40)
    removed_kwh = (0.02 * degree_hours + 0.8 * hours) * chance.uniform(0.95, 1.05, 40)
    columns = {"hours": hours, "cooling_degree_hours": degree_hours, "removed_kwh_per_home": removed_kwh}
    return pl.DataFrame(columns | {"recovered_kwh_per_home": 0.7 * removed_kwh})


_TABLES = {
    "prices.csv": _prices,
    "2018.csv": _prices,
    "day-ahead.csv": lambda day: _prices(day, 60),
    "day_ahead.csv": lambda day: _prices(day, 60),
    "weather.csv": _weather,
    "meters.csv": _meters,
    "meters.parquet": _meters,
    "winter.parquet": _meters,
    "meter.csv": lambda day: _meters(day, METERS[:1]),
    "IntervalData.csv": lambda day: _meters(day, METERS[:1]),
    "load_2016.csv": lambda day: _load(day).head(24 * 20),
    "load_2017.csv": lambda day: _load(day).slice(24 * 20),
    "load.xlsx": _spreadsheet,
    "bids.csv": _bids,
    "feeders.csv": lambda day: pl.DataFrame({"feeder_id": ["oak"], "settlement_point": ["LZ_NORTH"]}),
    "homes.csv": lambda day: pl.DataFrame(
        {"feeder_id": "oak", "home_id": ["1001", "1002"], "program": "market", "hvac.cooling_kw": 3.5}
    ),
    "out/q3/events.csv": _events,
}


def write(name, folder, day):
    """Write the stand-in of this name, about a day. Says whether there is one."""
    if name not in _TABLES:
        return False
    table, file = _TABLES[name](day), folder / name
    file.parent.mkdir(parents=True, exist_ok=True)
    if file.suffix == ".csv":
        table.write_csv(file, datetime_format="%Y-%m-%dT%H:%M:%SZ")
    else:
        {".parquet": table.write_parquet, ".xlsx": table.write_excel}[file.suffix](file)
    return True
