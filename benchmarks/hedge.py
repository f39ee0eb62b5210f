"""The hedge on real prices: the backtest's speed and values, and delivery over a simulated summer.

Run as ``python -m benchmarks.hedge``, with GRIDLOOP_TEST_DATA naming the folder of real data.
"""

import logging
import os
import resource
import time
from datetime import date
from pathlib import Path

import numpy as np

from gridloop.contracts.hedge import HedgeTerms
from gridloop.feeds import read_prices, read_weather
from gridloop.programs.hedge.planning import best_plan, quarter_choices
from gridloop.programs.hedge.studies.backtest import POLICIES, Policy, Summary, backtest, summarize
from gridloop.programs.hedge.studies.history import PriceHistory
from gridloop.programs.hedge.studies.risk import exposure
from gridloop.replay import replay
from gridloop.replay.scenario import Scenario
from gridloop.studies.hedge import align

DATA = Path(os.environ.get("GRIDLOOP_TEST_DATA", "../shared/data"))
TERMS = HedgeTerms(strike_usd_mwh=150)
TARGET_S = {"paper": 5, "hindsight": 5, "strike": 5, "forecast": 30}
HELD_OUT = [
    ("HB_HOUSTON", "houston", 2018),
    ("HB_HOUSTON", "houston", 2019),
    ("HB_HOUSTON", "houston", 2020),
    ("HB_HOUSTON", "dallas", 2021),
    ("HB_HOUSTON", "dallas", 2023),
    ("LZ_NORTH", "dallas", 2020),
    ("LZ_NORTH", "dallas", 2021),
    ("LZ_NORTH", "dallas", 2023),
    ("HB_NORTH", "dallas", 2024),
    ("HB_SOUTH", "austin", 2016),
    ("HB_SOUTH", "austin", 2018),
]


def load(
    point: str, city: str, years: range, last: date | None = None, *, day_ahead: bool = False
) -> PriceHistory:
    prices = read_prices([DATA / f"prices/prices_rtm_{point}_{year}.csv.gz" for year in years])
    weather = read_weather([file for year in years for file in DATA.glob(f"weather/weather_{city}*{year}*")])
    ahead = read_prices([_day_ahead_file(point, year) for year in years]) if day_ahead else None
    return align(prices, weather, ahead, last=last)


def _day_ahead_file(point: str, year: int) -> Path:
    """The hubs' average stands in where the point's own prices are not at hand."""
    own = DATA / f"prices/prices_dam_{point}_{year}.csv.gz"
    return own if own.exists() else DATA / f"prices/prices_dam_HB_HUBAVG_{year}.csv.gz"


def run(history: PriceHistory, policy: Policy) -> Summary:
    return summarize(history, TERMS, policy, backtest(history, TERMS, policy))


def ceiling_usd(history: PriceHistory) -> float:
    """The total for a policy that may start only where ``forecast`` may, but then knows every price."""
    highest = np.fmax(history.last_price_usd_mwh, history.forecasts.expected_usd_mwh[:, 0])
    cooling = history.cooling_degrees_f
    at = np.flatnonzero(history.counted & (cooling > 0) & (highest >= TERMS.strike_usd_mwh))
    choices = quarter_choices(TERMS, history.start, at, history.billed_usd_mwh, cooling)
    return float(choices.value_usd[best_plan(choices, TERMS.limits, history.timezone)].sum())


def on_dispatch_prices() -> None:
    prices, dispatch, day_ahead = (
        read_prices([DATA / f"prices/prices_{market}_HB_NORTH_2024.csv.gz"])
        for market in ("rtm", "dispatch", "dam")
    )
    weather = read_weather([DATA / "weather/weather_dallas_era5_2024.csv.gz"])
    print("\nHB_NORTH 2024")
    for name, history in {
        "15-minute prices": align(prices, weather),
        "with day-ahead": align(prices, weather, day_ahead),
        "5-minute prices": align(prices, weather, dispatch=dispatch),
        "with both": align(prices, weather, day_ahead, dispatch=dispatch),
    }.items():
        years = {policy: run(history, policy).years["2024"] for policy in POLICIES[1:]}
        print(
            f"{name:<18}"
            + "".join(f"{p} {y.avoided_usd:6.2f} in {y.hours:3.0f} h   " for p, y in years.items())
        )


def summer() -> None:
    scenario = Scenario(
        prices=(str(DATA / "prices/prices_rtm_HB_HOUSTON_2019.csv.gz"),),
        weather=(str(DATA / "weather/weather_houston_nsrdb_2019.csv.gz"),),
        first_day=date(2019, 6, 1),
        last_day=date(2019, 8, 31),
        programs=("hedge",),
    )
    wall, cpu = time.perf_counter(), time.process_time()
    programs = replay(scenario).summary["programs"]
    hedge, wall, cpu = programs["hedge"], time.perf_counter() - wall, time.process_time() - cpu
    print(
        f"\n{scenario.homes} homes, June to August 2019: {hedge['events']} events, "
        f"wall {wall:.0f} s, CPU {cpu:.0f} s\n"
        f"value    {hedge['measured_value_usd']:,.0f} ± {hedge['measured_value_error_usd']:,.0f} USD "
        f"measured, {hedge['true_value_usd']:,.0f} true, target within 10%\n"
        f"removed  {hedge['removed_kwh']:,.0f} kWh measured, {hedge['true_removed_kwh']:,.0f} true\n"
        f"peak     {hedge['recovery_peak_kw']:,.0f} kW in recovery, {hedge['peak_kw']:,.0f} at any time, "
        f"{programs['flat']['peak_kw']:,.0f} without events"
    )


def main() -> None:
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    print("HB_HOUSTON, 2011 to 1 September 2020, strike 150; times include reading the files")
    summaries = []
    for policy in POLICIES:
        wall, cpu = time.perf_counter(), time.process_time()
        history = load("HB_HOUSTON", "houston", range(2011, 2021), date(2020, 9, 1))
        summaries.append(summary := run(history, policy))
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        hours = np.mean([year.hours for year in summary.years.values()])
        print(
            f"{policy:<10}{summary.mean_avoided_usd:6.2f} USD and {hours:3.0f} hours a year   "
            f"wall {wall:4.1f} s, CPU {cpu:4.1f} s, target {TARGET_S[policy]} s"
        )
    print(f"forecast's starts with perfect foresight: {ceiling_usd(history) / len(summary.years):.2f} USD")

    print(summary.spread_in_words())
    (position,) = exposure(
        history, TERMS.retail_usd_mwh, backtest(history, TERMS, "forecast").daily_usd(history)
    ).positions
    print(f"without events: {position.without_events}\nwith events: {position.with_events}")

    print(f"\n{'USD per home':<16}" + "".join(f"{policy:>10}" for policy in POLICIES))
    for name in summary.years:
        print(f"HB_HOUSTON {name} " + "".join(f"{s.years[name].avoided_usd:10.1f}" for s in summaries))
    print("Each from a fresh start, and then forecast with day-ahead prices:")
    for point, city, year in HELD_OUT:
        history = load(point, city, range(year, year + 1))
        informed = run(load(point, city, range(year, year + 1), day_ahead=True), "forecast")
        found = [*(run(history, policy) for policy in POLICIES), informed]
        print(f"{point:<11}{year} " + "".join(f"{each.mean_avoided_usd:10.1f}" for each in found))
    on_dispatch_prices()
    summer()
    print(f"\npeak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
