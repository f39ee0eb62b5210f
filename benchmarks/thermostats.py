"""Thermostats that take setpoints against relays, and late meters against timely ones, on 100 homes.

python -m benchmarks.thermostats [MONTH...] [--parts kinds,limit,meters]
"""

import argparse
import logging
from functools import cache
from typing import Any

import numpy as np

from benchmarks.tariffs import scenario_of
from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.message import Message
from gridloop.replay import Result, replay
from gridloop.replay.plan import Plan
from gridloop.replay.recorder import Recorder
from gridloop.replay.sources import Progress

FLAT_RATE_USD_MWH, LIMIT_SHARE = 110.0, 0.9


@cache
def run(
    month: str, thermostat: str, programs: str = "market", limited: bool = False, late: bool = False
) -> tuple[Result, list[LoadEstimate]]:
    """The result, and the estimates of the market's load."""
    estimates = []

    def host(plan: Plan, recorder: Recorder, progress: Progress) -> None:
        def listen(message: Message) -> None:
            recorder.listen(message)
            if type(message) is LoadEstimate and message.feeder_id == "market-1":
                estimates.append(message)

        for part in plan.by_run().values():
            part.play(listen, lambda done: None)

    scenario = scenario_of(
        month,
        programs=["flat", *programs.split(",")],
        flat_rate=FLAT_RATE_USD_MWH,
        stock={"thermostat": thermostat},
        limit_share=LIMIT_SHARE if limited else None,
        head_meter=not late,
        meter_delay_hours=48 if late else 0,
    )
    return replay(scenario, host=host), estimates


def figures(month: str, thermostat: str, programs: str = "market", **settings: bool) -> Any:
    return run(month, thermostat, programs, **settings)[0].summary["programs"]


def kinds(month: str) -> None:
    relay_usd = figures(month, "relay")["market"]["welfare_gain_usd"]
    for kind in ("relay", "setpoint"):
        flat, market = (figures(month, kind)[name] for name in ("flat", "market"))
        print(
            f"  {kind}: welfare {market['welfare_gain_usd']:+,.0f} USD",
            f"({market['welfare_gain_usd'] / relay_usd:.0%} of relays'),",
            f"{market['setpoint_writes_per_day']:.1f} writes a day,",
            f"peak {market['peak_kw'] / flat['peak_kw']:.2f} of flat's",
        )


def limit(month: str) -> None:
    for kind, programs in (("relay", "market"), ("setpoint", "market,hedge")):
        flat, market = (figures(month, kind, programs, limited=True)[name] for name in ("flat", "market"))
        print(
            f"  {kind} under {market['limit_kw']:.0f} kW:",
            f"{market['constrained_intervals']} intervals constrained,",
            f"{market['intervals_over_limit']} over the limit,",
            f"and {flat['intervals_over_limit']} on the flat rate",
        )


def meters(month: str) -> None:
    timely = figures(month, "setpoint", "market,hedge", limited=True)
    result, estimates = run(month, "setpoint", "market,hedge", limited=True, late=True)
    late = result.summary["programs"]
    print("  no head meter, and meters 48 hours late (with a head and timely meters):")
    for name, key in (
        ("flat", "intervals_over_limit"),
        ("market", "intervals_over_limit"),
        ("market", "credits_usd"),
        ("flat", "peak_kw"),
        ("hedge", "recovery_peak_kw"),
        ("hedge", "credits_usd"),
    ):
        print(f"    {name} {key}: {late[name][key] or 0:,.0f} ({timely[name][key] or 0:,.0f})")
    load_kw = dict(zip(result.inputs.interval_start.tolist(), result.runs["market"].load_kw[0], strict=True))
    learned = [each for each in estimates if each.learned and each.interval_start in load_kw]
    errors_kw = np.array([load_kw[each.interval_start] - each.power_kw for each in learned])
    margins_kw = np.array([each.margin_kw for each in learned])
    print(
        f"    the market's estimate: RMSE {np.sqrt(np.mean(errors_kw**2)):.1f} kW,",
        f"mean margin {margins_kw.mean():.0f} kW, load above it in {np.mean(errors_kw > margins_kw):.1%}",
    )


PARTS = {"kinds": kinds, "limit": limit, "meters": meters}

if __name__ == "__main__":
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("months", nargs="*", default=["2016-08", "2023-08"])
    parser.add_argument("--parts", default=",".join(PARTS))
    asked = parser.parse_args()
    for asked_month in asked.months:
        print(asked_month, flush=True)
        for part in asked.parts.split(","):
            PARTS[part](asked_month)
        run.cache_clear()
