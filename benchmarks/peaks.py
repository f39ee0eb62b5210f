"""The peak trigger on ERCOT's load, and its events in a replay of summer 2023.

Run as ``python -m benchmarks.peaks``, with GRIDLOOP_TEST_DATA naming the folder of real data. ``--fit``
works out the constants of ``gridloop.peaks.chance`` again, and ``--replay HOMES`` runs the replay.
"""

import argparse
import logging
import os
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from msgspec.structs import asdict

from gridloop.contracts.peaks import PeakSettings
from gridloop.contracts.series import SystemLoadSeries
from gridloop.contracts.timegrid import iso
from gridloop.feeds import read_load_forecast, read_system_load
from gridloop.peaks.calls import decide_days
from gridloop.peaks.chance import signs
from gridloop.peaks.load import coincident_peaks, summer_days_mw
from gridloop.peaks.trigger import RECENT_DAYS, estimate_peak_mw, rise_tomorrow
from gridloop.programs.hedge.studies.peaks import read_official_peaks, summarize
from gridloop.replay import read_scenario, replay

DATA = Path(os.environ.get("GRIDLOOP_TEST_DATA", "../shared/data"))
CHOSEN_ON = range(2016, 2020)
REPORTED_ON = range(2020, 2024)
OFFICIAL = DATA / "load/coincident_peaks_2018_2023.csv"
_HOT = 0.985  # of the last week's highest load; on cooler days the trigger has nothing to decide
_FIRMNESS = np.array([0, 0, 100, 100, 100])
_ONE_O_CLOCK = 13


def load_of(years: range) -> SystemLoadSeries:
    return read_system_load([DATA / f"load/load_weather_zones_{year}.csv.gz" for year in years])


def fit(load: SystemLoadSeries, forecast: SystemLoadSeries) -> None:
    """Each hot day gives an example for every number of days that its month could have left."""
    rows, is_highest, errors = [], [], []
    for year in CHOSEN_ON:
        first = date(year, 6, 1) - timedelta(RECENT_DAYS)
        days_mw, forecast_mw = (summer_days_mw(each, first, RECENT_DAYS + 130) for each in (load, forecast))
        peaks_mw = days_mw.max(axis=1)
        for row in range(RECENT_DAYS, RECENT_DAYS + 122):
            hot_mw = _HOT * peaks_mw[row - 7 : row].max()
            estimate_mw = estimate_peak_mw(days_mw[row - RECENT_DAYS : row + 1], None, _ONE_O_CLOCK)
            if estimate_mw > hot_mw:
                errors.append(np.log(peaks_mw[row] / estimate_mw))
            if peaks_mw[row] > hot_mw:
                over_recent = np.log(peaks_mw[row : row + 1] / peaks_mw[row - RECENT_DAYS : row].max())
                rise = rise_tomorrow(forecast_mw[row : row + 2])
                for left in range(1, min(31, len(peaks_mw) - row)):
                    rows.append(signs(first + timedelta(row), left, over_recent, rise)[0])
                    is_highest.append(peaks_mw[row] > peaks_mw[row + 1 : row + left + 1].max())
    low, median, high = np.quantile(errors, [0.16, 0.5, 0.84])
    print(f"ERROR = Error({median:.4f}, {median - low:.4f}, {high - median:.4f})")
    for name, used in (("WEIGHTS", [1, 1, 1, 1, 0]), ("WEIGHTS_WITH_FORECAST", [1, 1, 1, 1, 1])):
        inputs, weights = np.array(rows) * used, np.zeros(5)
        for _ in range(20):
            chance = 1 / (1 + np.exp(-inputs @ weights))
            curvature = (inputs.T * chance * (1 - chance)) @ inputs + np.diag(_FIRMNESS)
            weights += np.linalg.solve(curvature, inputs.T @ (is_highest - chance) - _FIRMNESS * weights)
        print(f"{name} = {tuple(weights.round(3).tolist())}")


def report(title: str, years: range, forecast: SystemLoadSeries | None, *, official: bool) -> None:
    load, settings = load_of(years), PeakSettings()
    days = decide_days(load, forecast, settings)
    peaks = read_official_peaks(OFFICIAL) if official else coincident_peaks(load)
    summary = summarize(days, peaks, settings, kw_per_home=1, official=official)
    print(f"\n{title}: the chances add up to {sum(d.outlook.chance for d in days if d.outlook):.1f}")
    for name, year in summary.years.items():
        print(
            f"{name}  {year.days:2} days  {year.hours:3g} hours  {year.peaks_covered} of {year.peaks} peaks"
        )
    print("missed:", *(f"{p.interval_start_utc} ({p.chance})" for p in summary.peaks if not p.covered))


def summer(homes: int, settings: PeakSettings) -> None:
    """LZ_NORTH and Dallas in 2023, with the preset. Reductions are taken in the official quarter-hours."""
    files = {
        "prices": "prices/prices_rtm_LZ_NORTH_2023.csv.gz",
        "day_ahead": "prices/prices_dam_HB_HUBAVG_2023.csv.gz",
        "weather": "weather/weather_dallas_era5_2023.csv.gz",
        "system_load": "load/load_weather_zones_2023.csv.gz",
    }
    options = {key: str(DATA / name) for key, name in files.items()}
    days = {"from": date(2023, 6, 1), "to": date(2023, 9, 30)}
    given = {"preset": "recommended", "homes": homes, "programs": ["hedge"], "peaks": asdict(settings)}
    result = replay(read_scenario(options=options | days | given))
    del options["system_load"]
    on_prices = replay(read_scenario(options=options | days | given)).summary["programs"]["hedge"]
    figures, flat = result.summary["programs"]["hedge"], result.summary["programs"]["flat"]
    less_kw = (result.runs["flat"].load_kw - result.runs["hedge"].load_kw).sum(axis=0)
    print(f"\n{homes} homes, summer 2023: {figures['peak_events']} peak events")
    official = [peak for peak in read_official_peaks(OFFICIAL) if peak.day.year == 2023]
    for peak, found in zip(official, figures["coincident_peaks"], strict=True):
        column = int(np.searchsorted(result.inputs.interval_start, peak.start))
        called = max(found["homes_called"], 1)
        print(
            f"{iso(peak.start)}  {less_kw[column : column + 3].mean() / called:.2f} kW a called home; "
            f"the load's own, {found['interval_start_utc']}, "
            f"{found['reduction_kw'] / called:.2f}, {found['timing']}"
        )
    print(f"{'a home, against flat':<25}{'with peaks':>12}{'prices alone':>14}")
    for key in ("transmission_saving_usd", "margin_usd", "credits_usd", "comfort_gain_usd"):
        own, other = ((each.get(key, 0) - flat[key]) / homes for each in (figures, on_prices))
        print(f"{key:<25}{own:12.2f}{other:14.2f}")
    for key in ("uncomfortable_hours", "peak_kw", "homes_better_off"):
        print(f"{key:<25}{figures[key]:12.1f}{on_prices[key]:14.1f}, and {flat[key]:.1f} with flat")


def main() -> None:
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", action="store_true")
    parser.add_argument("--replay", type=int, metavar="HOMES")
    arguments = parser.parse_args()
    if arguments.replay:
        summer(arguments.replay, PeakSettings())
        return
    forecast = read_load_forecast([DATA / "load/load_forecast_day_ahead_2015_2020.csv.gz"])
    if arguments.fit:
        fit(load_of(CHOSEN_ON), forecast)
    report("Chosen on, by the load's own peaks", CHOSEN_ON, None, official=False)
    report("The same with ERCOT's forecast", CHOSEN_ON, forecast, official=False)
    if not arguments.fit:
        report("Later summers, by the official peaks", REPORTED_ON, None, official=True)


if __name__ == "__main__":
    main()
