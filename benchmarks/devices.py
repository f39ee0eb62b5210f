"""The fuller market on Austin 2016, with published prices. No setting was chosen on that year.

Run as ``python -m benchmarks.devices [year] [bids] [battery] [cars]``, with GRIDLOOP_TEST_DATA naming the
folder of real data.
"""

import logging
import os
import resource
import sys
import time
from collections import deque

import numpy as np
from msgspec.structs import replace

from benchmarks.measuring import DATA, verdict
from gridloop.contracts.arrays import Floats
from gridloop.contracts.devices import Battery
from gridloop.contracts.enrolment import MarketSettings
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.programs import PROGRAMS
from gridloop.programs.market.bidding.devices.battery import BatteryRule
from gridloop.programs.market.bidding.outlook import Outlook, PriceMemory
from gridloop.programs.market.figures import curve_figures, device_figures
from gridloop.programs.market.studies.battery_bounds import best_schedule, day_ahead_schedule, earnings_usd
from gridloop.programs.market.studies.runs import replay_variants
from gridloop.replay import replay
from gridloop.replay.inputs import Inputs
from gridloop.replay.parallel import in_processes
from gridloop.replay.result import Result
from gridloop.replay.scenario import Scenario
from gridloop.replay.sources import load_history
from gridloop.runtime.homes.fleet import fleets
from gridloop.runtime.homes.roster import Roster
from gridloop.simulator.devices.battery import BatteryModel
from gridloop.simulator.stock import Stock

AUSTIN = Scenario(
    prices=(str(DATA / "prices/prices_rtm_HB_SOUTH_2016.csv.gz"),),
    day_ahead=(str(DATA / "prices/prices_dam_HB_SOUTH_2016.csv.gz"),),
    weather=(str(DATA / "weather/weather_austin_2016.csv.gz"),),
)
ALL_DEVICES = Stock(shares={"car": 0.5, "water_heater": 0.5, "battery": 0.2, "solar": 0.3})
TARGET_S = 180


def quiet(task: str, done: float) -> None:
    pass


def inputs_of(scenario: Scenario) -> Inputs:
    return Inputs(scenario, load_history(scenario, quiet), quiet, PROGRAMS.service)


def with_market(**settings):
    return lambda feeder: replace(feeder, market=replace(feeder.market, **settings))


def cpu_s() -> float:
    return sum(os.times()[:4])


def year() -> None:
    """Speed: flat and the market with all devices and forward bids, with the run that finds the flat rate."""
    wall, cpu = time.perf_counter(), cpu_s()
    result = replay(replace(AUSTIN, stock=ALL_DEVICES, bidding="forward"), host=in_processes)
    market, flat = (result.summary["programs"][name] for name in ("market", "flat"))
    wall, cpu = time.perf_counter() - wall, cpu_s() - cpu
    print(f"437 homes, all devices: wall {wall:.0f} s, CPU {cpu:.0f} s")
    print(f"target {TARGET_S} s: {verdict(wall <= TARGET_S)}")
    print(f"gain {market['welfare_gain_usd']:,.0f} USD")
    print(f"peak {market['peak_kw']:,.0f} kW against {flat['peak_kw']:,.0f}")
    for kind, figures in market["devices"].items():
        print(f"  {kind}: " + ", ".join(f"{name} {value:,.6g}" for name, value in figures.items()))


def battery_alone(inputs: Inputs) -> tuple[Floats, Floats]:
    """The power of one battery that bids ahead with no limit, and the local price, without the services."""
    feeder = replace(inputs.bare_feeder("f", ()), market=MarketSettings(bidding="forward"))
    fleet = fleets(Roster(feeder, [replace(inputs.homes[0][0], battery=Battery())]))["battery"]
    rule, model, memory = BatteryRule(fleet), BatteryModel(fleet), PriceMemory()
    messages = (message for scene in inputs.script([feeder]).scenes() for message in scene.messages)
    news = deque(message for message in messages if isinstance(message, WholesalePrices))
    state, price, rows = model.start(), inputs.wholesale_usd_mwh[0], []
    for start in inputs.interval_start.tolist():
        while news and news[0].known_at <= start:
            memory.take([known := news.popleft()])
            price = price if known.market == "day_ahead" else known.price_usd_mwh[-1]
        wishes = rule.bid(state, Outlook(memory, feeder, start, price, None))
        buys, sells = wishes.price_usd_mwh[0] >= price, wishes.offer_usd_mwh[0] <= price
        power_kw = wishes.power_kw if buys else -wishes.offer_kw if sells else model.zeros
        model.run(state, power_kw, None)
        rows.append((power_kw[0], price))
    return tuple(np.array(rows).T)


def battery() -> None:
    """What one battery earns after losses and wear, against a linear program and a day-ahead schedule."""
    inputs, unit = inputs_of(replace(AUSTIN, homes=1)), Battery()
    power_kw, local = battery_alone(inputs)
    prices, day_ahead = inputs.wholesale_usd_mwh[::3], inputs.history.day_ahead
    hours = np.searchsorted(day_ahead.interval_start, inputs.interval_start[::12], side="right") - 1
    scheduled_kw = day_ahead_schedule(unit, day_ahead.price_usd_mwh[hours], 4)[: len(prices)]
    half_kwh = unit.capacity_kwh * (1 - unit.reserve_share) / 2
    best_usd = earnings_usd(unit, best_schedule(unit, prices, 0.25, half_kwh), prices, 0.25)
    hourly = day_ahead.price_usd_mwh[hours].repeat(4)[: len(prices)]
    for name, usd in {
        "perfect foresight": best_usd,
        "bids, as billed at local prices": earnings_usd(unit, power_kw, local, INTERVAL_H),
        "bids, at settlement prices": earnings_usd(unit, power_kw, inputs.wholesale_usd_mwh, INTERVAL_H),
        "day-ahead schedule, at settlement prices": earnings_usd(unit, scheduled_kw, prices, 0.25),
        "day-ahead schedule, at day-ahead prices": earnings_usd(unit, scheduled_kw, hourly, 0.25),
    }.items():
        print(f"one battery, {name}: {usd:.2f} USD, {usd / best_usd:.1%}")


def bids() -> Result:
    """Heating and cooling alone: each way to bid, the guard, and the demand curve."""
    variants = {
        "myopic": with_market(bidding="myopic"),
        "forward": with_market(bidding="forward"),
        "ramp": with_market(bidding="ramp"),
        "myopic, guard": with_market(bidding="myopic", rebound_guard=True),
        "forward, guard": with_market(bidding="forward", rebound_guard=True),
    }
    result = replay_variants(inputs_of(replace(AUSTIN, flat_rate=25.0)), PROGRAMS, variants, in_processes)
    flat = result.summary["programs"]["flat"]
    print(f"flat: peak {flat['peak_kw']:,.0f} kW")
    for name, own in result.summary["companions"].items():
        print(
            f"{name}: gain {own['welfare_gain_usd']:,.0f} USD, comfort {own['comfort_gain_usd']:,.0f}; "
            f"cost {own['procurement_usd'] / flat['procurement_usd'] - 1:+.1%}; "
            f"peak {own['peak_kw']:,.0f} kW; {own['homes_better_off']} homes better off; "
            f"{own['degree_hours_beyond_limits']:,.0f} degree-hours beyond limits"
        )
    for name in ("myopic", "forward", "ramp"):
        curve = curve_figures(result.runs[name].kept(LocalPrice))
        print(
            f"\n{name}: "
            + ", ".join(f"{model} {e['mean_error']:.1%}" for model, e in curve["models"].items())
        )
        for band in curve["by_entropy"]:
            print("  " + ", ".join(f"{key} {value:.5g}" for key, value in band.items()))
    return result


def cars() -> Result:
    """A car in every second home, under a limit at the flat peak without cars."""
    without = inputs_of(AUSTIN)
    limit_kw, rate = without.calibration.peak_kw[0], without.flat_rate_usd_mwh
    scenario = replace(AUSTIN, stock=Stock(shares={"car": 0.5}), limit_kw=limit_kw, flat_rate=rate)
    variants = {name: with_market(bidding=name) for name in ("myopic", "forward")}
    result = replay_variants(inputs_of(scenario), PROGRAMS, variants, in_processes)
    flat = result.summary["programs"]["flat"]
    print(f"limit {limit_kw:,.0f} kW; flat is over it in {flat['intervals_over_limit']} intervals")
    for name in variants:
        run, own = result.runs[name], result.summary["companions"][name]
        constrained = sum(price.constrained for price in run.kept(LocalPrice))
        over, car = own["intervals_over_limit"], device_figures(result, run)["car"]
        print(
            f"{name}: over the limit in {over} of {constrained} constrained intervals "
            f"({over / max(constrained, 1):.1%}, target 2%), peak {own['peak_kw']:,.0f} kW; "
            + ", ".join(f"{key} {value:,.0f}" for key, value in car.items())
        )
    return result


def main() -> None:
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    parts = {"year": year, "bids": bids, "battery": battery, "cars": cars}
    for name in sys.argv[1:] or parts:
        parts[name]()
    memory_kb = max(
        resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    print(f"peak memory {memory_kb / 1024:.0f} MB")


if __name__ == "__main__":
    main()
