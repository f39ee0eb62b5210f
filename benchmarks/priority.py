"""Priority service on real data: its speed, its promise in the year after its menu's, and what it costs.

Run as ``python -m benchmarks.priority [PART...]``, with GRIDLOOP_TEST_DATA naming the folder of real data.
The parts are week, choose, promise, design and replay; ``equipped`` is slow and runs only if named.
"""

import logging
import os
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from gridloop.contracts.devices import Battery
from gridloop.contracts.series import MeterSeries, PriceSeries
from gridloop.feeds import ReadOptions, read_meters, read_prices
from gridloop.programs.priority.menu import make_menu
from gridloop.programs.priority.scheduling import schedule
from gridloop.programs.priority.studies import choose as household
from gridloop.programs.priority.studies.appliances import Appliance, Car
from gridloop.programs.priority.studies.design import Brief, compare
from gridloop.programs.priority.studies.menu import operate
from gridloop.programs.priority.studies.population import SupplyFiles, gather
from gridloop.replay import Scenario, replay

DATA = Path(os.environ.get("GRIDLOOP_TEST_DATA", "../shared/data"))
TEXAS = DATA / "homes/meters_smt_one_texas_home.csv.gz"
FONTANA = DATA / "homes/meters_fontana_pv.parquet"
APPLIANCES = (
    Appliance("dishwasher", (0.2, 2.0, 2.0, 0.1, 0.1, 1.8), 15, frozenset(range(7)), 20 * 3600, 8),
    Appliance("washer", (2.0, 0.3, 0.3, 0.5), 15, frozenset((0, 3, 5)), 9 * 3600, 8),
    Appliance("dryer", (2.5, 2.5, 2.5, 1.0), 15, frozenset((0, 3, 5)), 12 * 3600, 8),
)
YEAR_PAIRS = [*(("HB_HOUSTON", y, y + 1) for y in range(2011, 2021)), ("LZ_NORTH", 2020, 2021)]
YEAR_PAIRS += [("HB_SOUTH", 2016, 2018), ("HB_HOUSTON", 2021, 2023), ("LZ_NORTH", 2021, 2023)]


def prices(point: str, year: int) -> PriceSeries:
    return read_prices([DATA / f"prices/prices_rtm_{point}_{year}.csv.gz"])


def fontana_solar(meter: str | None = None) -> MeterSeries:
    names = {"time_columns": ("interval_start_utc",), "id_column": "meter_id", "value_column": "pv_kwh"}
    return read_meters([FONTANA], ReadOptions(**names, unit="kWh", meter=meter))


@contextmanager
def timed(name: str, target_s: int | None) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(
        f"{name}: wall {wall:.1f} s, CPU {cpu:.1f} s" + (f", target {target_s} s" if target_s else ""),
        flush=True,
    )


def week() -> None:
    history, given = prices("HB_HOUSTON", 2023), household.Assumptions()
    menu, meters = make_menu(history.price_usd_mwh), read_meters([TEXAS])
    everything = household.Equipment(
        APPLIANCES, Battery(), Car(12, discharge_kw=3.3), fontana_solar("fontana_01")
    )
    for name, owns in (
        ("13 runs", household.Equipment(APPLIANCES)),
        ("with battery, car and solar", everything),
    ):
        for each in household.split_weeks(meters, history, menu, 900, owns, given)[5::17]:
            for terms in (each.prices, each.service):
                with timed(f"week of {each.monday}, {name}, {type(terms).__name__.lower()}", 10):
                    plan = schedule(each.home, terms, replace(given.limits, seconds=None))
                print(f"  {plan.cost_usd:.2f} USD, gap {plan.gap_usd:.3f}")


def _choose(name: str, owns: household.Equipment, service_charge: float, target_s: int | None) -> None:
    with timed(f"choose, {name}", target_s):
        history, given = prices("HB_HOUSTON", 2023), household.Assumptions()
        menu = make_menu(history.price_usd_mwh, service_charge_usd_mwh=service_charge)
        given = replace(given, limits=replace(given.limits, seconds=None))
        choice = household.choose(read_meters([TEXAS]), history, menu, 900, owns, given)
    print(f"  {choice.subscription_kw}", {name: round(cost.total_usd) for name, cost in choice.costs.items()})


def choose() -> None:
    _choose("the meter alone", household.Equipment(), 0, 60)
    _choose("service charge 15", household.Equipment(), 15, 60)
    _choose("battery", household.Equipment(battery=Battery()), 0, 60)


def equipped() -> None:
    _choose("13 runs a week", household.Equipment(APPLIANCES), 0, None)


def promise() -> None:
    print("delivered % (steered/fixed), then supply cost in USD/MWh of strip (steered/fixed/hindsight)")
    for point, made, used in YEAR_PAIRS:
        history = prices(point, made)
        found = operate(make_menu(history.price_usd_mwh), history, prices(point, used))
        shares = (f"{100 * o.steered.reliability:.1f} / {100 * o.fixed.reliability:.1f}" for o in found)
        costs = (
            " / ".join(f"{r.supply_cost_usd_mwh:.1f}" for r in (o.steered, o.fixed, o.hindsight))
            for o in found
        )
        print(f"| `{point}` {made}, {used} |", " | ".join([*shares, *costs]), "|")


def design() -> None:
    sgsc = DATA / "homes/meters_sgsc.parquet"
    for name, file, zone, solar, share in (
        ("SGSC", sgsc, "Etc/GMT-10", None, 0.0),
        ("SGSC, a tenth with batteries", sgsc, "Etc/GMT-10", None, 0.1),
        ("Fontana with solar, a third with batteries", FONTANA, "America/Los_Angeles", fontana_solar, 1 / 3),
    ):
        with timed(f"design, {name}", 120):
            supply = SupplyFiles(prices("HB_SOUTH", 2018), "America/Chicago")
            population = gather(read_meters([file]), solar and solar(), supply, zone)
            brief = Brief(battery_share=share)
            found = compare(population, replace(brief, limits=replace(brief.limits, seconds=None)))
        promised = [round(option.reliability, 4) for option in found.menus["priority"].options]
        print(f"  {found.homes} homes, promised {promised}, delivered {found.delivered}")
        for scheme, result in found.results.items():
            print(f"  {scheme}", {key: value and round(value, 3) for key, value in vars(result).items()})


def year() -> None:
    files = {
        "prices": "prices/prices_rtm_HB_SOUTH_2016.csv.gz",
        "weather": "weather/weather_austin_2016.csv.gz",
    }
    with timed("replay, 437 homes, Austin 2016, with the flat run", 180):
        scenario = Scenario(
            **{key: (str(DATA / name),) for key, name in files.items()}, programs=("priority",)
        )
        summary = replay(scenario).summary
    for name, figures in summary["programs"].items():
        print(f"  {name}", figures)


def main() -> None:
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    parts = {"week": week, "choose": choose, "promise": promise, "design": design, "replay": year}
    for name in sys.argv[1:] or parts:
        (parts | {"equipped": equipped})[name]()
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
