"""The market on Austin 2016: its results beside the paper's, and its speed.

python -m benchmarks.replay [speed] [results] [--seed N]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil

from benchmarks.bare_loop import bare_loop
from benchmarks.measuring import DATA, peak_mb_until_exit, timed, verdict
from gridloop.replay import Scenario, replay

PRICES, WEATHER = DATA / "prices/prices_rtm_HB_SOUTH_2016.csv.gz", DATA / "weather/weather_austin_2016.csv.gz"
YEAR = ("--prices", PRICES, "--weather", WEATHER)
HINDSIGHT = ("--price-timing", "hindsight")


def command(*options: object) -> tuple[dict, float, float]:
    """The summary, the seconds and the peak megabytes of the whole command, with all its processes."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = [sys.executable, "-m", "gridloop", "replay", "--out", folder, *map(str, options)]
        start = time.perf_counter()
        with (log := Path(folder, "log")).open("w") as errors:
            process = psutil.Popen(arguments, stdout=subprocess.DEVNULL, stderr=errors)
        peak_mb = peak_mb_until_exit(process, every_s=0.1)
        if process.returncode:
            sys.exit(f"{' '.join(arguments)} failed:\n{log.read_text()}")
        return json.loads(Path(folder, "summary.json").read_text()), time.perf_counter() - start, peak_mb


def results(seed: int) -> None:
    gains_usd = {}
    for name, options in {
        "hindsight": HINDSIGHT,
        "published": (),
        "hindsight, limit 80%": (*HINDSIGHT, "--limit-share", 0.8),
    }.items():
        summary, seconds, peak_mb = command(*YEAR, "--seed", seed, *options)
        flat, market = summary["programs"]["flat"], summary["programs"]["market"]
        if not gains_usd:
            shape = f"{flat['hvac_kwh'] / flat['energy_kwh']:.1%} of it HVAC, peak {flat['peak_kw']:,.0f} kW"
            print(f"flat: {flat['energy_kwh'] / 1000:,.0f} MWh, {shape}")
        gain_usd = market["welfare_gain_usd"]
        kept = gain_usd / gains_usd.setdefault(summary["inputs"]["price_timing"], gain_usd)
        print(
            f"{name}: cost {market['procurement_usd'] / flat['procurement_usd'] - 1:+.1%},",
            f"gain {gain_usd:,.0f} USD ({kept:.1%} kept), {market['homes_better_off']} homes better off,",
            f"peak {market['peak_kw'] / flat['peak_kw'] - 1:+.1%}, over the limit in",
            f"{market['intervals_over_limit']} of {market['constrained_intervals']} constrained intervals;",
            f"{seconds:.0f} s and {peak_mb:.0f} MB",
            flush=True,
        )


def speed(seed: int) -> None:
    _, seconds, peak_mb = command()
    print(f"default week: {seconds:.1f} s and {peak_mb:.0f} MB (target 5 s: {verdict(seconds <= 5)})")
    _, seconds, peak_mb = command("--homes", 4370)
    print(f"the week with ten times the homes: {seconds:.1f} s and {peak_mb:.0f} MB", flush=True)
    run_s = {}

    def host(plan, recorder, progress):
        for run, part in plan.by_run().items():
            play = partial(part.play, recorder.listen, lambda done: None)
            run_s[run] = timed(play).cpu_s

    year = Scenario(prices=(str(PRICES),), weather=(str(WEATHER),), price_timing="hindsight", seed=seed)
    result = replay(year, host=host)
    bare = timed(lambda: bare_loop(result, result.runs["flat"].feeders[0].comfort.model()))
    cost_usd = result.summary["programs"]["market"]["procurement_usd"]
    if abs(bare.result / cost_usd - 1) > 0.05:
        sys.exit(f"The bare loop's power cost {bare.result:,.0f} USD, and the replay's {cost_usd:,.0f}")
    for run, seconds in run_s.items():
        print(f"a year of {run}: {seconds:.1f} s of CPU (target 60 s: {verdict(seconds <= 60)})")
    ratio = run_s["market"] / bare.cpu_s
    print(
        f"the bare loop: {bare.cpu_s:.1f} s, with a cost {bare.result / cost_usd - 1:+.1%} from the replay's"
    )
    print(f"the market takes {ratio:.1f} times as long (target 4: {verdict(ratio <= 4)})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "results"])
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    for part in asked.parts:
        {"speed": speed, "results": results}[part](asked.seed)
