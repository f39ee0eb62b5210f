"""How a program joins a replay."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import polars as pl

from gridloop.contracts.enrolment import Feeder, Home, ProgramName
from gridloop.contracts.message import Message
from gridloop.events.rules import EventRules
from gridloop.replay.inputs import Inputs
from gridloop.replay.plan import Plan
from gridloop.replay.runs import Runs
from gridloop.replay.trial import Rates
from gridloop.runtime.processor import Service


class ReplayProgram:
    """A run is one copy of all feeders. A program has a run of its own name, and one for each companion."""

    keeps: ClassVar[tuple[type[Message], ...]] = ()
    """The messages that its figures and its report need. They are kept for the whole run."""
    follows_limit: ClassVar[bool] = False
    """Whether it holds load under a feeder's limit, and so takes a network's."""
    also_without_network: ClassVar[bool] = False
    """Whether a replay on a network also runs it blind to that network, to compare with."""

    def __init__(self, name: ProgramName, services: tuple[str, ...]) -> None:
        self.name = name
        self.services = services
        """Beside the simulator and settlement."""

    def companions(self, inputs: Inputs) -> tuple[str, ...]:
        """The names of further runs to compare it with."""
        return ()

    def enrol(self, inputs: Inputs, run: str, feeder: Feeder, homes: list[Home]) -> tuple[Feeder, list[Home]]:
        """One feeder's records, which already name this program, with whatever else it needs."""
        return feeder, homes

    def rates(self, inputs: Inputs, own_run: Callable[[], Plan]) -> Rates | None:
        """The rates for all its feeders, if the scenario leaves them to be worked out from a trial."""
        return None

    def figures(self, result: Runs) -> dict[str, Any]:
        """Keys for its part of the summary, which go over the usual ones."""
        return {}

    def tables(self, result: Runs) -> dict[str, pl.DataFrame]:
        """Further Parquet tables, by name."""
        return {}


class Programs(Protocol):
    """What a replay is handed. ``gridloop.programs`` has the list."""

    def service(self, name: str) -> Service: ...

    def replay(self, name: str) -> ReplayProgram: ...

    def event_rules(self) -> EventRules: ...
