"""A replay from start to end."""

from collections.abc import Callable
from functools import partial

from gridloop.contracts.errors import warn
from gridloop.replay.history import History
from gridloop.replay.inputs import Inputs
from gridloop.replay.plan import Plan
from gridloop.replay.planning import make_plan
from gridloop.replay.program import Programs
from gridloop.replay.recorder import Recorder
from gridloop.replay.result import Result
from gridloop.replay.scenario import Scenario
from gridloop.replay.sources import Progress, load_history

Host = Callable[[Plan, Recorder, Progress], None]
"""Plays ``plan.script`` through ``plan.services``, and lets the recorder listen to all that they write."""


def embedded(plan: Plan, recorder: Recorder, progress: Progress) -> None:
    """One run after the other, for each is faster alone than in step with the rest."""
    for run, part in plan.by_run().items():
        part.play(recorder.listen, partial(progress, f"Replaying {run}"))


def run_replay(
    programs: Programs,
    scenario: Scenario,
    history: History | None = None,
    *,
    host: Host = embedded,
    progress: Progress = lambda task, done: None,
) -> Result:
    """Run each of the scenario's programs on the same homes. ``history`` takes the place of its files."""
    inputs = Inputs(scenario, history or load_history(scenario, progress), progress, programs.service)
    for remark in inputs.coverage.remarks():
        warn(remark)
    plan = make_plan(inputs, programs)
    recorder = Recorder(plan)
    host(plan, recorder, progress)
    return Result(plan, recorder, programs)
