"""Plays history through the services, and sums up what happened.

This file is the public face of the package, and its only one that knows the list of programs.
"""

from gridloop.contracts.faults import Faults
from gridloop.programs import PROGRAMS
from gridloop.replay.history import History
from gridloop.replay.output import read_output, tables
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
) -> Result:
    """Run each of the scenario's programs on the same homes. ``history`` takes the place of its files."""
    faults = Faults()
    if faults.instance("scenario", scenario, Scenario):
        with faults.noting():
            scenario = checked_scenario(scenario)
    faults.instance("history", history, History, optional=True)
    for name, function in {"host": host, "progress": progress}.items():
        if not callable(function):
            faults.add(f"{name} must be a function")
    faults.refuse()
    return run_replay(PROGRAMS, scenario, history, host=host, progress=progress)
