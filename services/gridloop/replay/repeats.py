"""How sure a replay is: the same replay with other homes, and other guesses at what no meter shows."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from statistics import median
from typing import TypedDict

from msgspec.structs import replace

from gridloop.replay.history import History
from gridloop.replay.plan import Plan
from gridloop.replay.processes import share_out
from gridloop.replay.program import Programs
from gridloop.replay.recorder import Recorder
from gridloop.replay.result import Result, RunFigures
from gridloop.replay.run import run_replay
from gridloop.replay.scenario import Scenario
from gridloop.replay.sources import Progress
from gridloop.replay.verdict import Caution

_LEAST_MASS, _MOST_MASS = 0.5, {"paper": 2.0, "texas": 4.0}
"""As multiples of the scenario's. OCHRE's houses wait about as long as Texas ones with 4 (docs/ochre.md)."""
_MASS_BOUNDS = (0.25, 4.0)
_HIGH_OVERRIDE_RATE = 0.3
_GOLDEN_STEP, _ROOT_TWO_STEP = 0.6180339887, 0.4142135624


class Repeat(TypedDict):
    seed: int
    mass_factor: float
    override_rate: float
    digest: str
    programs: dict[str, dict[str, float]]
    warnings: list[Caution]


class Range(TypedDict):
    lowest: float
    median: float
    highest: float


class Repeats(TypedDict):
    count: int
    ranges: dict[str, dict[str, Range]]
    """By program and figure."""
    each: list[Repeat]


def varied(scenario: Scenario, number: int) -> Scenario:
    """Repeat 0 is the scenario, 1 and 2 are the hardest and the easiest case, and the rest lie between.

    Steps of an irrational size fill the ranges evenly, and more repeats leave the earlier ones as they were.
    """
    if number == 0:
        return scenario
    if number <= 2:
        heavy, restless = number - 1.0, 2.0 - number
    else:
        heavy, restless = (number - 2) * _GOLDEN_STEP % 1, (number - 2) * _ROOT_TWO_STEP % 1
    stock = scenario.stock
    mass_factor = stock.mass_factor * _LEAST_MASS ** (1 - heavy) * _MOST_MASS[stock.kind] ** heavy
    override_rate = restless * min(max(2 * stock.override_rate, _HIGH_OVERRIDE_RATE), 1.0)
    stock = replace(
        stock,
        mass_factor=round(min(max(mass_factor, _MASS_BOUNDS[0]), _MASS_BOUNDS[1]), 2),
        # A relay has no setpoint to take back.
        override_rate=round(override_rate, 2) if stock.thermostat == "setpoint" else stock.override_rate,
    )
    return replace(scenario, seed=(scenario.seed + number) % 2**32, stock=stock)


def repeat(first: Result, programs: Programs, processes: int, progress: Progress) -> Repeats:
    """Run the repeats that follow the first, and sum them all up."""
    scenario, history = first.inputs.scenario, first.inputs.history
    jobs = [partial(_run, programs, varied(scenario, n), history) for n in range(1, scenario.repeats)]

    def show(shares_done: Sequence[float]) -> None:
        progress("Repeating", sum(shares_done) / len(jobs))

    each = [_figures(first), *share_out(jobs, processes, show)]
    ranges = {
        name: {key: _range(each, name, key) for key in figures}
        for name, figures in each[0]["programs"].items()
    }
    return {"count": len(each), "ranges": ranges, "each": each}


def _run(programs: Programs, scenario: Scenario, history: History, done: Callable[[float], None]) -> Repeat:
    def play(plan: Plan, recorder: Recorder, _: Progress) -> None:
        parts = plan.by_run().values()

        def part_done(before: int, share: float) -> None:
            done((before + share) / len(parts))

        for number, part in enumerate(parts):
            part.play(recorder.listen, partial(part_done, number))

    with _no_warnings():
        return _figures(run_replay(programs, scenario, history, host=play, progress=lambda *_: done(0.0)))


@contextmanager
def _no_warnings() -> Iterator[None]:
    """The first repeat has said what there is to say about the inputs."""
    logger = logging.getLogger("gridloop")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _figures(result: Result) -> Repeat:
    """A change against the flat rate is taken within its repeat, where both runs have the same homes."""
    summary, scenario = result.summary, result.inputs.scenario
    flat = summary["programs"]["flat"]
    programs = {}
    for run in result.programs:
        own = summary["programs"][run.name]
        numbers = {
            key: own[key] for key in RunFigures.__annotations__ if isinstance(own.get(key), int | float)
        }
        programs[run.name] = numbers | {
            "cost_saved_usd": flat["procurement_usd"] - own["procurement_usd"],
            "margin_gain_usd": result.margin_gain_usd(run),
            "household_gain_usd": float(result.gain_usd(run).sum()),
            "peak_change_kw": own["peak_kw"] - flat["peak_kw"],
        }
    return {
        "seed": scenario.seed,
        "mass_factor": scenario.stock.mass_factor,
        "override_rate": scenario.stock.override_rate,
        "digest": result.digest,
        "programs": programs,
        "warnings": summary["verdict"]["warnings"],
    }


def _range(each: list[Repeat], name: str, key: str) -> Range:
    values = [one["programs"][name][key] for one in each if key in one["programs"][name]]
    return {"lowest": min(values), "median": median(values), "highest": max(values)}
