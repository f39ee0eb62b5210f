"""What the market and the hedge save in NREL's OCHRE houses, beside what a replay of their meters predicts.

python -m benchmarks.ochre [--keep DIR] [--thermostat relay]
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from benchmarks.measuring import DATA, ROOT, verdict
from benchmarks.outside_houses import Houses, replay_outside
from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.message import Message
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.series import WeatherSeries
from gridloop.contracts.timegrid import QUARTER_S
from gridloop.feeds.tables.export import utc_column
from gridloop.replay import Result, read_scenario, replay
from gridloop.replay.sources import load_history

OCHRE_PYTHON = Path(os.environ.get("GRIDLOOP_OCHRE_PYTHON", ROOT / ".venv-ochre" / "bin" / "python"))
WEATHER = DATA / "weather/weather_austin_2018.csv.gz"
METERED_FROM, FIRST_DAY, LAST_DAY = date(2018, 4, 16), date(2018, 7, 16), date(2018, 7, 22)
PROGRAMS = ("market", "hedge")
_KW_PER_TON_AT_SEER_1 = 15.0
"""What an installer would enrol: a ton's 12,000 Btu/h at an EER of 0.8 times the SEER, with the fan."""


class House(NamedTuple):
    sample: str
    turn_degrees: int
    shgc: float
    """The share of the sun's heat that the windows let in."""
    air_changes: float
    """In an hour, at 50 Pa."""
    tons: float
    seer: float
    setpoint_c: float


SLAB, OLD, MENDED = "BEopt_example.xml", "bldg0112631-up00.xml", "bldg0112631-up11.xml"
HOUSES = (
    House(SLAB, 0, 0.30, 5, 2.0, 15, 24.44),
    House(SLAB, 90, 0.60, 10, 2.5, 13, 22.78),
    House(SLAB, 180, 0.45, 15, 2.5, 14, 25.56),
    House(SLAB, 270, 0.25, 3, 2.0, 16, 23.33),
    House(OLD, 0, 0.67, 15, 3.5, 13, 23.89),
    House(OLD, 90, 0.67, 20, 4.0, 10, 22.22),
    House(OLD, 180, 0.45, 10, 3.0, 14, 26.11),
    House(MENDED, 45, 0.67, 10, 3.0, 16, 25.00),
    House(MENDED, 135, 0.30, 7, 2.5, 15, 24.44),
    House(MENDED, 270, 0.50, 12, 3.5, 13, 23.33),
)


@contextmanager
def ochre_houses(weather: WeatherSeries, start: int, end: int) -> Iterator[Houses]:
    columns = {
        "temp_air": weather.temperature_c,
        "relative_humidity": weather.relative_humidity_pct / 100,
        "ghi": weather.ghi_w_m2,
    }
    known = np.isfinite(list(columns.values())).all(axis=0)
    asked = {
        "houses": [house._asdict() for house in HOUSES],
        "start": start,
        "seconds": end - start,
        "weather": {
            "year": FIRST_DAY.year,
            "time": weather.time[known].tolist(),
            "columns": {name: values[known].tolist() for name, values in columns.items()},
        },
    }
    command = [OCHRE_PYTHON, Path(__file__).parent / "peers" / "ochre_houses.py"]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, text=True
        ) as peer,
    ):

        def run_interval(cools: Bools) -> tuple[Floats, Floats, Floats]:
            print(json.dumps(cools.tolist()), file=peer.stdin, flush=True)
            if not (answer := peer.stdout.readline()):
                log.seek(0)
                sys.exit(f"OCHRE stopped:\n{log.read()[-2000:]}")
            total_kw, cooling_kw, indoor_c = np.array(json.loads(answer), dtype=float).T.copy()
            return total_kw, cooling_kw, indoor_c

        print(json.dumps(asked), file=peer.stdin, flush=True)
        yield run_interval


def options(thermostat: str, first_day: date, last_day: date, programs: tuple[str, ...]) -> dict[str, Any]:
    return {
        "preset": "recommended",
        "prices": DATA / "prices/prices_rtm_HB_SOUTH_2018.csv.gz",
        "day_ahead": DATA / "prices/prices_dam_HB_SOUTH_2018.csv.gz",
        "weather": WEATHER,
        "from": first_day,
        "to": last_day,
        "programs": ["flat", *programs],
        "flat_rate": 60.0,
        "stock": {"thermostat": thermostat},
    }


def in_ochre(given: dict[str, Any]) -> tuple[Result, pl.DataFrame]:
    """The runs, and the flat run's meters at 15 minutes."""
    scenario = read_scenario(options=given | {"homes": len(HOUSES)})
    history = load_history(scenario, lambda *_: None)
    units = [
        Hvac(
            cooling_kw=round(_KW_PER_TON_AT_SEER_1 * house.tons / house.seer, 1),
            heating_setpoint_c=20.0,
            cooling_setpoint_c=house.setpoint_c,
            min_temperature_c=15.0,
            max_temperature_c=house.setpoint_c + scenario.stock.tolerance_c,
            thermostat=scenario.stock.thermostat,
        )
        for house in HOUSES
    ]
    heard: list[MeterReadings] = []

    def listen(message: Message) -> None:
        if isinstance(message, MeterReadings) and message.feeder_id == "flat-1":
            heard.append(message)

    result = replay_outside(scenario, history, units, partial(ochre_houses, history.weather), listen)
    readings = heard[1:]
    quarters = np.repeat([each.interval_start // QUARTER_S * QUARTER_S for each in readings], len(HOUSES))
    meters = pl.DataFrame(
        {
            "meter_id": [home_id for each in readings for home_id in each.home_ids],
            "interval_start_utc": utc_column("", quarters),
            "kwh": np.concatenate([each.energy_kwh for each in readings]),
        }
    )
    return result, meters.group_by("meter_id", "interval_start_utc", maintain_order=True).sum()


def measure(folder: Path, thermostat: str) -> tuple[dict[str, Any], Path]:
    """The houses' own summary, and their meters. What the folder already holds is not run again."""
    earlier, meters, summary = (
        folder / f"{thermostat}-{name}" for name in ("earlier.parquet", "meters.parquet", "summary.json")
    )
    if not summary.exists():
        result, readings = in_ochre(options(thermostat, FIRST_DAY, LAST_DAY, PROGRAMS))
        readings.write_parquet(meters)
        summary.write_text(json.dumps(result.summary), encoding="utf-8")
    if not earlier.exists():
        in_ochre(options(thermostat, METERED_FROM, FIRST_DAY - timedelta(days=1), ()))[1].write_parquet(
            earlier
        )
    whole = folder / "meters.parquet"
    pl.concat([pl.read_parquet(earlier), pl.read_parquet(meters)]).write_parquet(whole)
    return json.loads(summary.read_text(encoding="utf-8")), whole


def show_fit(meters: Path, folder: Path) -> None:
    command = ["homes", "fit", meters, "--weather", WEATHER, "--out", folder / "fit", "--json"]
    done = subprocess.run([sys.executable, "-m", "gridloop", *command], stdout=subprocess.PIPE, check=True)
    fit = json.loads(done.stdout)
    print(f"Fitted {fit['homes']} homes, with CV(RMSE) {fit['cv_rmse']:.1%}. Left out: {fit['left_out']}")


def show(true: dict[str, Any], predicted: dict[str, Any]) -> None:
    flat, flat_predicted = true["programs"]["flat"], predicted["programs"]["flat"]
    for key in ("procurement_usd", "hvac_kwh", "peak_kw"):
        print(f"flat: {key} {flat[key]:,.2f}, replayed {flat_predicted[key]:,.2f}")
    for name in PROGRAMS:
        own, ranges = true["programs"][name], predicted["repeats"]["ranges"][name]
        saved_usd = flat["procurement_usd"] - own["procurement_usd"]
        each_usd = [one["programs"][name]["cost_saved_usd"] for one in predicted["repeats"]["each"]]
        miss = saved_usd / each_usd[0] - 1
        print(
            f"{name}: OCHRE's houses save {saved_usd:.2f} USD ({saved_usd / flat['procurement_usd']:.1%}),",
            f"predicted {each_usd[0]:.2f}: {miss:+.0%}. Within 25%: {verdict(abs(miss) <= 0.25)}",
        )
        print("  the repeats predict {lowest:.2f} to {highest:.2f}".format(**ranges["cost_saved_usd"]))
        for key in ("uncomfortable_hours", "peak_kw"):
            print(f"  {key}: {own[key]:.1f}, predicted {predicted['programs'][name][key]:.1f}")


if __name__ == "__main__":
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="Keep OCHRE's results here, and use those that are there.")
    parser.add_argument("--thermostat", choices=("setpoint", "relay"), default="setpoint")
    parser.add_argument("--repeats", type=int, choices=range(2, 100), default=5, metavar="N")
    asked = parser.parse_args()
    if not OCHRE_PYTHON.exists():
        sys.exit(f"OCHRE's environment {OCHRE_PYTHON} is missing: `make bench-ochre` sets it up")
    with tempfile.TemporaryDirectory() as temporary:
        kept = asked.keep or Path(temporary)
        kept.mkdir(parents=True, exist_ok=True)
        in_truth, meters_file = measure(kept, asked.thermostat)
        show_fit(meters_file, kept)
        more = {"meters": meters_file, "repeats": asked.repeats}
        replayed = replay(
            read_scenario(options=options(asked.thermostat, FIRST_DAY, LAST_DAY, PROGRAMS) | more)
        )
    show(in_truth, replayed.summary)
