"""How a program joins a replay."""

from typing import TYPE_CHECKING, Any, ClassVar

from gridloop.contracts.enrolment import Feeder, Home, Program
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Message
from gridloop.replay.mix import MIXED
from gridloop.runtime.plugins import program_modules

if TYPE_CHECKING:
    import polars as pl

    from gridloop.replay.plan import Inputs
    from gridloop.replay.result import Result


class ReplayProgram:
    """A run is one copy of all feeders. A program has a run of its own name, and one for each companion."""

    name: ClassVar[str]
    services: ClassVar[tuple[str, ...]] = ()
    """Beside the simulator and settlement."""
    keeps: ClassVar[tuple[type[Message], ...]] = ()
    """The messages that its figures and its report need. They are kept for the whole run."""

    def companions(self, inputs: "Inputs") -> tuple[str, ...]:
        """The names of further runs to compare it with."""
        return ()

    def enrol(
        self, inputs: "Inputs", run: str, feeder: Feeder, homes: list[Home]
    ) -> tuple[Feeder, list[Home]]:
        """One feeder's records, which already name this program, with whatever else it needs."""
        return feeder, homes

    def figures(self, result: "Result") -> dict[str, Any]:
        """Keys for its part of the summary, which go over the usual ones."""
        return {}

    def tables(self, result: "Result") -> dict[str, "pl.DataFrame"]:
        """Further Parquet tables, by name."""
        return {}


class Mixed(ReplayProgram):
    """Stands for a run with homes on several programs, which has the usual figures only."""

    name = MIXED


def replay_program(name: Program) -> ReplayProgram:
    modules = program_modules("gridloop.replay.programs")
    if name not in modules:
        raise InputError(f"--programs: {name} cannot be replayed; choose from {', '.join(modules)}")
    program: ReplayProgram = modules[name].PROGRAM
    return program
