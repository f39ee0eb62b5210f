"""How fast meter files are read, and whether the time grows in step with their size.

python -m benchmarks.read [--rows 10000000]

Each file is read by a process of its own, so that its peak memory is the reader's alone.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from gridloop.feeds import read_meters
from gridloop.feeds.tables.export import utc_column

TARGET_ROWS, TARGET_S, TARGET_MB = 10_000_000, 15, 2048
INTERVALS = 10_000
START = 1_633_064_400  # midnight of 1 October 2021 in Texas, so that the autumn clock change is included
METERS_AT_ONCE = 50


def tidy(ids: pl.Series, starts: pl.Series, kwh: pl.Series) -> pl.DataFrame:
    times = starts.dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    return pl.DataFrame({"meter_id": ids, "interval_start_utc": _for_each_meter(times, kwh), "kwh": kwh})


def smart_meter_texas(ids: pl.Series, starts: pl.Series, kwh: pl.Series) -> pl.DataFrame:
    wall = starts.dt.convert_time_zone("America/Chicago").dt.replace_time_zone(None)
    return pl.DataFrame(
        {
            "ESIID": "'" + ids,
            "USAGE_DATE": _for_each_meter(wall.dt.strftime("%m/%d/%Y"), kwh),
            "REVISION_DATE": _for_each_meter(wall.dt.offset_by("1d").dt.strftime("%m/%d/%Y 06:17:26"), kwh),
            "USAGE_START_TIME": _for_each_meter(wall.dt.strftime("%H:%M"), kwh),
            "USAGE_END_TIME": _for_each_meter(wall.dt.offset_by("15m").dt.strftime("%H:%M"), kwh),
            "USAGE_KWH": kwh,
        }
    ).with_columns(ESTIMATED_ACTUAL=pl.lit("A"), CONSUMPTION_SURPLUSGENERATION=pl.lit("Consumption"))


def _for_each_meter(column: pl.Series, kwh: pl.Series) -> pl.Series:
    return pl.concat([column] * (len(kwh) // INTERVALS))


def write(file: Path, layout: Callable[..., pl.DataFrame], meters: int) -> float:
    """Gives the total energy, for checking what is read."""
    random = np.random.default_rng(0)
    starts = utc_column("start", START + 900 * np.arange(INTERVALS))
    total_kwh = 0.0
    with file.open("wb") as out:
        for first in range(0, meters, METERS_AT_ONCE):
            names = [f"104437200{n:08}" for n in range(first + 1, min(first + METERS_AT_ONCE, meters) + 1)]
            ids = pl.Series(names).gather(np.repeat(np.arange(len(names)), INTERVALS))
            kwh = pl.Series(random.gamma(2, 0.2, len(ids)).round(3))
            layout(ids, starts, kwh).write_csv(out, include_header=not first)
            total_kwh += float(kwh.sum())
    return total_kwh


def measure(file: Path) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    meters = read_meters([file])
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([wall, cpu, peak_mb, float(meters.kwh.sum())]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=TARGET_ROWS)
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(arguments.measure)
        return
    print(f"Target: {TARGET_ROWS:,} rows in under {TARGET_S} s and {TARGET_MB} MB")
    print(f"{'layout':<18}{'rows':>11}{'file MB':>9}{'wall s':>8}{'CPU s':>7}{'CPU s/M':>9}{'peak MB':>9}")
    for layout in (tidy, smart_meter_texas):
        for share in (4, 2, 1):
            meters = max(arguments.rows // share // INTERVALS, 1)
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder, "meters.csv")
                total_kwh = write(file, layout, meters)
                command = [sys.executable, "-m", "benchmarks.read", "--measure", str(file)]
                wall, cpu, peak_mb, read_kwh = json.loads(subprocess.check_output(command))
                rows, size_mb = meters * INTERVALS, file.stat().st_size / 2**20
            if not np.isclose(read_kwh, total_kwh, rtol=1e-9):
                sys.exit(f"{read_kwh} kWh were read where {total_kwh} were written")
            figures = f"{size_mb:>9.0f}{wall:>8.1f}{cpu:>7.1f}{cpu / rows * 1e6:>9.2f}{peak_mb:>9.0f}"
            print(f"{layout.__name__:<18}{rows:>11,}{figures}", flush=True)


if __name__ == "__main__":
    main()
