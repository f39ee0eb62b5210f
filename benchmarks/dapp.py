"""The DAPP planner at 96 slots: the maximum flow, fairness included, against the linear program.

Run as ``python -m benchmarks.dapp``. The linear program takes most of the time; ``--fast`` leaves it out.
"""

import resource
import sys
import time
from collections.abc import Callable

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.programs.dapp.history import claims, day_problem, undeclared
from gridloop.programs.dapp.planner import Plan, plan, plan_by_reference
from gridloop.programs.dapp.problem import Problem

LIMIT_SHARES = (0.95, 0.85, 0.7, 0.4)
COMPARED_SHARES = (0.85, 0.7)


def feeder(homes: int, limit_share: float) -> Problem:
    """Unequal homes with a morning and an evening peak. A fifth have solar panels, and a fifth a battery."""
    random, hour = np.random.default_rng(0), np.arange(96) / 4
    shape = 0.5 + 0.5 * np.exp(-(((hour - 7.5) / 1.5) ** 2)) + 1.4 * np.exp(-(((hour - 18.5) / 2.5) ** 2))
    sun_kw = 4 * np.maximum(np.cos((hour - 12.5) / 12 * np.pi), 0) ** 2
    demand_kw = shape[:, None] * random.lognormal(0, 0.5, homes) * random.gamma(6, 1 / 6, (96, homes))
    demand_kw = np.minimum(demand_kw - sun_kw[:, None] * (random.random(homes) < 0.2), 10)
    declared = undeclared(homes)
    declared.storage_kwh[random.random(homes) < 0.2] = 7
    limit_kw = np.full(96, limit_share * np.maximum(demand_kw, 0).sum(axis=1).max())
    return day_problem(demand_kw, limit_kw, 0.25, declared, np.zeros(homes))


def timed(planner: Callable[[Problem, Floats], Plan], homes: int, share: float) -> tuple[float, float, float]:
    problem = feeder(homes, share)
    wall, cpu = time.perf_counter(), time.process_time()
    made = planner(problem, claims(np.abs(problem.demand_kw), np.zeros(homes)))
    return time.perf_counter() - wall, time.process_time() - cpu, made.excess_kwh


def show(name: str, homes: int, share: float, result: tuple[float, float, float], note: str = "") -> None:
    wall_s, cpu_s, excess_kwh = result
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{name:<5}{homes:>7,} homes, limit {share:.0%} of the peak: {wall_s:7.3f} s wall, "
        f"{cpu_s:7.3f} s CPU, {memory_mb:5.0f} MB so far, excess {excess_kwh:12.4f} kWh  {note}",
        flush=True,
    )


def main() -> None:
    # Neither side pays for its imports.
    timed(plan, 5, 0.5)
    timed(plan_by_reference, 5, 0.5)
    fast = {share: sorted(timed(plan, 1000, share) for _ in range(3))[1] for share in LIMIT_SHARES}
    for share, result in fast.items():
        show("flow", 1000, share, result)
    for share in LIMIT_SHARES:
        show("flow", 10_000, share, timed(plan, 10_000, share), "target: under 5 s")
    for share in () if "--fast" in sys.argv else COMPARED_SHARES:
        slow = timed(plan_by_reference, 1000, share)
        show("lp", 1000, share, slow, f"{slow[1] / fast[share][1]:.0f} times the flow's CPU; target: 200")


if __name__ == "__main__":
    main()
