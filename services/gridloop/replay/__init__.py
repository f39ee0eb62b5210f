"""Plays history through the services, and sums up what happened.

This file is the public face of the package, and its only one that knows the list of programs.
"""

from numbers import Integral

from gridloop.contracts.faults import Faults
from gridloop.programs import PROGRAMS
from gridloop.replay.history import History
from gridloop.replay.output import read_output, tables
from gridloop.replay.repeats import repeat
from gridloop.replay.result import Result
from gridloop.replay.run import Host, embedded, run_replay
from gridloop.replay.scenario import Scenario, checked_scenario, read_scenario
from gridloop.replay.sources import Progress

__all__ = ["History", "Result", "Scenario", "read_output", "read_scenario", "replay", "tables"]


def replay(
    scenario: Scenario,
    history: History | None = None,
    *,
    host: Host = embedded,
    progress: Progress = lambda task, done: None,
    processes: int = 1,
) -> Result:
    """Run each of the scenario's programs on the same homes. ``history`` takes the place of its files.

    The scenario's repeats after the first are shared among ``processes``. With more than one, a script needs
    a ``__main__`` guard.
    """
    faults = Faults()
    if faults.instance("scenario", scenario, Scenario):
        with faults.noting():
            scenario = checked_scenario(scenario)
    faults.instance("history", history, History, optional=True)
    for name, function in {"host": host, "progress": progress}.items():
        if not callable(function):
            faults.add(f"{name} must be a function")
    if not isinstance(processes, Integral) or processes < 1:
        faults.add("processes must be a whole number, at least 1")
    faults.refuse()
    result = run_replay(PROGRAMS, scenario, history, host=host, progress=progress)
    if scenario.repeats > 1:
        result.summary["repeats"] = repeat(result, PROGRAMS, int(processes), progress)
    return result
