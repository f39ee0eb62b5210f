"""Plays history through the services, and sums up what happened."""

from gridloop.replay.history import History
from gridloop.replay.output import read_output, tables
from gridloop.replay.result import Result
from gridloop.replay.run import replay
from gridloop.replay.scenario import Scenario, read_scenario

__all__ = ["History", "Result", "Scenario", "read_output", "read_scenario", "replay", "tables"]
