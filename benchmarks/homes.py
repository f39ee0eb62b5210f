"""Homes from meters: how well they are fitted, and how fast.

python -m benchmarks.homes accuracy
python -m benchmarks.homes speed --homes 10000
"""

import argparse
import json
import logging
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import psutil
from polars.io.plugins import register_io_source

from benchmarks.measuring import DATA, peak_mb_until_exit, verdict
from gridloop.contracts.series import MeterSeries
from gridloop.feeds import read_weather
from gridloop.feeds.tables.export import utc_column
from gridloop.studies.homes import fit_homes, fit_tables

PRICES, WEATHER = DATA / "prices/prices_rtm_HB_SOUTH_2018.csv.gz", DATA / "weather/weather_austin_2018.csv.gz"
SUMMER = ("--from", "2018-06-01", "--to", "2018-09-30")
MOST_MB = 4000


class ResStock:
    """100 simulated Austin homes in 2018. Tables have a row for each home and a column for each hour."""

    def __init__(self, data: Path = DATA) -> None:
        rows = pl.read_parquet(data / "homes/homes_simulated_resstock_travis_2018.parquet")
        rows = rows.sort("meter_id", "interval_start_utc")
        self.ids = tuple(rows["meter_id"].unique(maintain_order=True))
        self.other_kwh, self._cooled_kwh, self._heated_kwh = (
            rows[name].to_numpy().reshape(len(self.ids), -1)
            for name in ("non_hvac_kwh", "cooling_thermal_kwh", "heating_thermal_kwh")
        )
        self.start = rows["interval_start_utc"].dt.epoch("s").to_numpy()[: self.other_kwh.shape[1]]
        self.weather = read_weather([data / WEATHER.relative_to(DATA)])
        day, hour = np.divmod((self.start - self.start[0]) // 3600, 24)
        self.summer_afternoon = (day >= 151) & (day < 273) & (hour >= 14) & (hour < 19)

    def equipped(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The electricity for cooling and for heating, with each kind of equipment."""
        outdoor_c = np.interp(self.start, self.weather.time, self.weather.temperature_c)
        cooled, heated, cooler_c = self._cooled_kwh, self._heated_kwh, 35 - outdoor_c
        every_second = (np.arange(len(self.ids)) % 2 == 0)[:, None]
        return {
            "mixed": (cooled / np.clip(3.3 + 0.08 * cooler_c, 2, 5.5), heated / 2.5 * every_second),
            "gas": (cooled / 3, 0 * heated),
            "heat_pump": (
                cooled / np.clip(4.5 + 0.14 * cooler_c, 2, 8),
                heated / np.clip(3 + 0.08 * (outdoor_c - 8), 1, 4.5),
            ),
            "resistance": (cooled / np.clip(2.6 + 0.05 * cooler_c, 2, 5), heated),
        }

    def scores(self, kind: str, homes: slice = slice(None)) -> dict[str, float]:
        cooling_kwh, heating_kwh = (table[homes] for table in self.equipped()[kind])
        ids, kwh = self.ids[homes], self.other_kwh[homes] + cooling_kwh + heating_kwh
        fit = fit_homes(MeterSeries(ids, self.start, kwh.T, 3600), self.weather)
        hvac = fit_tables(fit)["hvac"]
        afternoon = (
            pl.col("interval_start_utc").dt.epoch("s").is_in(self.start[self.summer_afternoon].tolist())
        )
        found = [home.heating for home in fit.homes]
        true = np.where(heating_kwh.any(axis=1), "heat_pump" if kind == "mixed" else kind, "gas")
        return {
            "cv_rmse": fit.summary["cv_rmse"],
            "cooling": hvac.filter(afternoon)["cooling_kwh"].sum()
            / cooling_kwh[:, self.summer_afternoon].sum(),
            "heating": hvac["heating_kwh"].sum() / heating_kwh.sum() if heating_kwh.any() else np.nan,
            "electric_or_not": float(np.mean((true == "gas") == (np.array(found) == "gas"))),
            "kind_of_heating": float(np.mean(true == found)),
            "plain_cv_rmse": self._plain_cv_rmse(kwh.sum(axis=0)),
        }

    def _plain_cv_rmse(self, total_kwh: np.ndarray) -> float:
        """A regression on the hour of the day, a smoothed temperature and sunshine, for comparison."""
        from scipy.signal import lfilter

        outdoor_c, sun = (
            lfilter([0.3], [1, -0.7], np.interp(self.start + 1800, self.weather.time, values))
            for values in (self.weather.temperature_c, self.weather.ghi_w_m2)
        )
        hours = np.arange(len(self.start))
        bends = [(outdoor_c - knot_c).clip(0) for knot_c in (-20, 5, 12, 18, 24, 30)]
        terms, tested = np.column_stack([np.eye(24)[hours % 24], *bends, sun]), hours // 168 % 2 == 1
        error_kwh = total_kwh - terms @ np.linalg.lstsq(terms[~tested], total_kwh[~tested])[0]
        return float(np.sqrt(np.mean(error_kwh[tested] ** 2)) / total_kwh[tested].mean())


def accuracy() -> None:
    stock = ResStock()
    for kind in stock.equipped():
        found = stock.scores(kind)
        print(
            f"{kind}: CV(RMSE) {found['cv_rmse']:.1%} ({verdict(found['cv_rmse'] <= 0.12)};",
            f"a plain regression {found['plain_cv_rmse']:.1%}), summer afternoons' cooling",
            f"{found['cooling'] - 1:+.1%} ({verdict(abs(found['cooling'] - 1) <= 0.2)}), the year's heating",
            f"{found['heating'] - 1:+.1%}; right on electric heat in {found['electric_or_not']:.0%},",
            f"and on its kind in {found['kind_of_heating']:.0%}",
        )


def write_meters(file: Path, homes: int, by_time: bool) -> float:
    """A year of 15-minute readings: ResStock's homes at other sizes, with noise. Gives the summer's kWh."""
    stock = ResStock()
    hourly_kwh = stock.other_kwh + sum(stock.equipped()["mixed"])
    start = stock.start[0] + 900 * np.arange(4 * len(stock.start))
    summer = (start >= 1_527_829_200) & (start < 1_538_370_000)
    chance, summer_kwh = np.random.default_rng(0), []
    size = chance.uniform(0.7, 1.5, homes)
    ids = pl.Series("meter_id", [f"{10_443_720_000_000_000 + number}" for number in range(homes)])

    def frames(*_: object) -> Iterator[pl.DataFrame]:
        parts = max(homes // 50, 1)
        for part in np.array_split(np.arange(len(start) if by_time else homes), parts):
            grid = np.meshgrid(
                *((part, np.arange(homes)) if by_time else (part, np.arange(len(start)))), indexing="ij"
            )
            home, step = (index.ravel() for index in (grid[::-1] if by_time else grid))
            kwh = hourly_kwh[home % 100, step // 4] * size[home] / 4 * chance.uniform(0.6, 1.4, len(home))
            summer_kwh.append(kwh.round(3)[summer[step]].sum())
            columns = [ids.gather(home), utc_column("interval_start_utc", start[step])]
            yield pl.DataFrame([*columns, pl.Series("kwh", kwh.round(3))])

    schema = {"meter_id": pl.String, "interval_start_utc": pl.Datetime("us", "UTC"), "kwh": pl.Float64}
    register_io_source(frames, schema=schema).sink_parquet(file, compression="lz4")
    return float(sum(summer_kwh))


def command(folder: Path, most_s: float, *arguments: object) -> dict:
    """Runs ``gridloop``, and prints the time and the peak memory of all its processes together."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    with (printed := folder / "printed.json").open("w") as out:
        words = [*map(str, arguments), "--out", str(folder / "out"), "--json"]
        process = psutil.Popen([sys.executable, "-m", "gridloop", *words], stdout=out)
    peak_mb = peak_mb_until_exit(process, every_s=0.2)
    if process.returncode:
        sys.exit(f"gridloop {' '.join(words)} failed")
    wall_s, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(
        f"{arguments[0]}: {wall_s:.0f} s ({verdict(wall_s < most_s)}), {cpu_s:.0f} s of CPU,",
        f"{peak_mb:,.0f} MB ({verdict(peak_mb <= MOST_MB)})",
        flush=True,
    )
    return json.loads(printed.read_text())


def speed(homes: int, by_time: bool) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, meters = Path(name), Path(name, "meters.parquet")
        summer_kwh = write_meters(meters, homes, by_time)
        print(
            f"{homes:,} homes, {homes * 35_040:,} rows, {meters.stat().st_size / 2**20:,.0f} MB", flush=True
        )
        fit = command(folder, 300, "homes", "fit", meters, "--weather", WEATHER)
        print(f"  {fit['homes']:,} fitted, CV(RMSE) {fit['cv_rmse']:.1%}", flush=True)
        files = ("--meters", meters, "--prices", PRICES, "--weather", WEATHER)
        found = command(folder, 600, "replay", *files, *SUMMER, "--programs", "flat,market")["programs"]
        flat, market = found["flat"], found["market"]
        print(
            f"  flat {flat['energy_kwh']:,.3f} kWh against the meters' {summer_kwh:,.3f};",
            f"the market's cost {market['procurement_usd'] / flat['procurement_usd'] - 1:+.1%}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=("accuracy", "speed"))
    parser.add_argument("--homes", type=int, default=10_000)
    parser.add_argument("--by-time", action="store_true", help="sort the file by time, not by meter")
    options = parser.parse_args()
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    if options.part != "speed":
        accuracy()
    if options.part != "accuracy":
        speed(options.homes, options.by_time)


if __name__ == "__main__":
    main()
