"""The feeders of a replay's runs, as they will be enrolled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.message import Message
from gridloop.contracts.topics import SERVICE_ORDER
from gridloop.replay.driver import Script, play_embedded
from gridloop.replay.inputs import Inputs


@dataclass(frozen=True)
class PlannedFeeder:
    run: str
    program: str
    """The program whose run or companion this is."""
    keeps: tuple[type[Message], ...]
    """The kinds of message to keep for its figures."""
    feeder: Feeder
    homes: list[Home]
    later: tuple[Home, ...] = ()
    """Enrolments that take effect during the run."""


@dataclass(frozen=True)
class Plan:
    """Each run is a copy of all feeders under ids of its own, so that all can share one set of topics."""

    inputs: Inputs
    feeders: list[PlannedFeeder]

    def by_run(self) -> dict[str, "Plan"]:
        runs = dict.fromkeys(planned.run for planned in self.feeders)
        return {run: Plan(self.inputs, [f for f in self.feeders if f.run == run]) for run in runs}

    @property
    def services(self) -> list[str]:
        writers = {writer for planned in self.feeders for writer in planned.feeder.writers}
        return [name for name in SERVICE_ORDER if name in writers]

    @cached_property
    def script(self) -> Script:
        return self.inputs.script([record for f in self.feeders for record in (f.feeder, *f.homes, *f.later)])

    def play(self, listen: Callable[[Message], None], done: Callable[[float], None]) -> None:
        """In this process. ``done`` is told the share of the replay that is over."""
        play_embedded(self.script, [self.inputs.load_service(name) for name in self.services], listen, done)
