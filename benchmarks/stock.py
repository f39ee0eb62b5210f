"""Each kind of stock beside ResStock's Austin homes, and beside ERCOT's profile of homes with electric heat.

python -m benchmarks.stock [--homes N] [--thermostat setpoint] [--profile FILE --weather FILE]
"""

import argparse
import logging
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import DATA, verdict
from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.series import PriceSeries
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, HOUR_S, ceil, day_bounds, local_time
from gridloop.feeds import ReadOptions, read_weather
from gridloop.programs import PROGRAMS
from gridloop.replay import History, read_scenario
from gridloop.replay.inputs import Inputs

PROFILE = "homes/meters_ercot_profile_RESHIWR_NCENT_2023-08.csv.gz"
PROFILE_WEATHER = "weather/weather_dallas_era5_2023.csv.gz"
RESSTOCK_WEATHER = "weather/weather_austin_2018.csv.gz"
RESSTOCK_WEEKS = {"winter": date(2018, 1, 13), "spring": date(2018, 4, 9), "summer": date(2018, 8, 1)}
DALLAS = {"latitude": 32.78, "longitude": -96.8}
ELECTRIC_HEAT = {"heat_pump": 0.37, "resistance": 0.63}
"""The stock's own shares, without its homes on gas."""
HALF_HEAT_PUMPS = {"heat_pump": 0.5, "gas": 0.5}
PROFILE_KWH = {(2023, 1): 1468.8, (2023, 4): 852.4, (2023, 8): 2043.6, (2024, 1): 2058.2}
"""Some monthly totals of ERCOT's backcasted profile RESHIWR_NCENT."""
_WARM_UP_H = 24


@dataclass(frozen=True)
class Load:
    """The mean home's, by the hour."""

    hour_start: Ints
    kw: Floats

    @property
    def peak_hour(self) -> int:
        """The local hour in which the mean day is highest."""
        hours = np.array([local_time(start, DEFAULT_TIMEZONE).hour for start in self.hour_start.tolist()])
        return int((np.bincount(hours, self.kw) / np.bincount(hours)).argmax())


@dataclass(frozen=True)
class Comparison:
    stock: Load
    reference: Load

    @property
    def scale(self) -> float:
        """What the stock's load is multiplied by, to have the reference's mean."""
        return float(self.reference.kw.mean() / self.stock.kw.mean())

    @property
    def cv_rmse(self) -> float:
        error_kw = self.scale * self.stock.kw - self.reference.kw
        return float(np.sqrt(np.mean(error_kw**2)) / self.reference.kw.mean())

    def __str__(self) -> str:
        peak = self.scale * self.stock.kw.max() / self.reference.kw.max()
        return (
            f"CV(RMSE) {self.cv_rmse:5.1%} after scaling by {self.scale:.2f}; peak {peak - 1:+.0%}, "
            f"in hour {self.stock.peak_hour} against {self.reference.peak_hour}"
        )


def hourly(readings: pl.DataFrame) -> Load:
    """From a tidy table of meters."""
    hour_start = pl.col("interval_start_utc").dt.epoch("s") // HOUR_S * HOUR_S
    hours = readings.group_by(hour=hour_start).agg(pl.col("kwh").sum()).sort("hour")
    return Load(hours["hour"].to_numpy(), hours["kwh"].to_numpy() / readings["meter_id"].n_unique())


def profile(file: Path) -> Load:
    return hourly(pl.read_csv(file, try_parse_dates=True))


def resstock_week(data: Path, first_day: date) -> Load:
    """ResStock gives heat, not power. Here all homes cool with it, and every second one has a heat pump."""
    homes = pl.read_parquet(data / "homes/homes_simulated_resstock_travis_2018.parquet")
    day = pl.col("interval_start_utc").dt.convert_time_zone(DEFAULT_TIMEZONE).dt.date()
    homes = homes.filter(day.is_between(first_day, first_day + timedelta(days=6)))
    weather = read_weather([data / RESSTOCK_WEATHER], ReadOptions())
    outdoor_c = np.interp(homes["interval_start_utc"].dt.epoch("s"), weather.time, weather.temperature_c)
    cooling_kwh = homes["cooling_thermal_kwh"] / np.clip(3.3 + 0.08 * (35 - outdoor_c), 2, 5.5)
    heating_kwh = homes["heating_thermal_kwh"] / 2.5 / 2
    return hourly(homes.with_columns(kwh=homes["non_hvac_kwh"] + cooling_kwh + heating_kwh))


def compare(reference: Load, weather_file: Path, stock: dict, homes: int, **place: float) -> Comparison:
    """Run the homes on their own thermostats, from a day before the reference if the weather has it."""
    weather = read_weather([weather_file], ReadOptions())
    first = max(reference.hour_start[0] - _WARM_UP_H * HOUR_S, ceil(weather.time[0], HOUR_S))
    end = reference.hour_start[-1] + HOUR_S
    starts = np.arange(first, end, HOUR_S)
    prices = PriceSeries(starts, np.ones(len(starts)), HOUR_S)
    history = History(prices, weather, **place)
    scenario = read_scenario(options={"homes": homes, "stock": stock})
    inputs = Inputs(scenario, history, lambda *_: None, PROGRAMS.service)
    hour = (inputs.interval_start - first) // HOUR_S
    kw = np.bincount(hour, inputs.calibration.load_kw[0]) / np.bincount(hour).clip(1) / homes
    return Comparison(Load(reference.hour_start, kw[(reference.hour_start - first) // HOUR_S]), reference)


def against_ercot(file: Path, weather_file: Path, stock: dict, homes: int) -> Comparison:
    return compare(profile(file), weather_file, stock | {"heating": ELECTRIC_HEAT}, homes, **DALLAS)


def against_resstock(data: Path, season: str, stock: dict, homes: int) -> Comparison:
    reference = resstock_week(data, RESSTOCK_WEEKS[season])
    return compare(reference, data / RESSTOCK_WEATHER, stock | {"heating": HALF_HEAT_PUMPS}, homes)


def month_share(data: Path, year: int, month: int, stock: dict, homes: int) -> float:
    """The stock's energy in a month, over that of ERCOT's profile."""
    first, end = (day_bounds(date(year, m, 1), DEFAULT_TIMEZONE)[0] for m in (month, month + 1))
    hours = np.arange(first, end, HOUR_S)
    level = Load(hours, np.full(len(hours), PROFILE_KWH[year, month] / len(hours)))
    weather_file = data / f"weather/weather_dallas_era5_{year}.csv.gz"
    return 1 / compare(level, weather_file, stock | {"heating": ELECTRIC_HEAT}, homes, **DALLAS).scale


if __name__ == "__main__":
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=437)
    parser.add_argument("--thermostat", default="relay")
    parser.add_argument("--profile", type=Path, default=DATA / PROFILE, help="A tidy file, for Dallas.")
    parser.add_argument("--weather", type=Path, default=DATA / PROFILE_WEATHER)
    asked = parser.parse_args()
    for kind in ("paper", "texas"):
        given = {"kind": kind, "thermostat": asked.thermostat}
        for name, day in RESSTOCK_WEEKS.items():
            print(f"{kind}, ResStock, week from {day}: {against_resstock(DATA, name, given, asked.homes)}")
        for year, month in PROFILE_KWH:
            share = month_share(DATA, year, month, given, asked.homes)
            print(f"{kind}, ERCOT's profile, {year}-{month:02d}: {share:.0%} of its energy")
        found = against_ercot(asked.profile, asked.weather, given, asked.homes)
        print(f"{kind}, ERCOT's profile: {found}")
    holds = found.cv_rmse <= 0.12 and abs(found.stock.peak_hour - found.reference.peak_hour) <= 1
    print(f"Within 12% of ERCOT's profile, with the peak within an hour: {verdict(holds)}")
