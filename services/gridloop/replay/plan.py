"""The feeders of a replay's runs, as they will be enrolled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

from gridloop.contracts.chance import hash_names
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.events import EventOrder
from gridloop.contracts.message import Message
from gridloop.contracts.topics import SERVICE_ORDER
from gridloop.replay.dodging import Dodgers
from gridloop.replay.driver import Script, play_embedded
from gridloop.replay.inputs import Inputs
from gridloop.simulator import behavior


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
    orders: tuple[EventOrder, ...] = ()
    """The peak trigger's events."""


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
        script = self.inputs.script(
            [record for f in self.feeders for record in (f.feeder, *f.homes, *f.later)]
        )
        scenario = self.inputs.scenario
        orders = sorted((order for f in self.feeders for order in f.orders), key=lambda order: order.known_at)
        script = replace(script, meter_delay_s=scenario.meter_delay_s, orders=orders)
        if not scenario.stock.dodging_share:
            return script
        homes = [home for planned in self.feeders if planned.run != "flat" for home in planned.homes]
        hashes = hash_names(home.home_id for home in homes)
        dodging = behavior.drawn(hashes, scenario.seed, behavior.DODGING, scenario.stock.dodging_share)
        dodgers = Dodgers(list(compress(homes, dodging)), self.inputs.flat_rate_usd_mwh)
        return replace(script, dodgers=dodgers)

    def play(self, listen: Callable[[Message], None], done: Callable[[float], None]) -> None:
        """In this process. ``done`` is told the share of the replay that is over."""
        play_embedded(self.script, [self.inputs.load_service(name) for name in self.services], listen, done)
