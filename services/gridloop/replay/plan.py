"""Everything that is settled before a replay runs: its period, its homes, its rates and its limits."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from msgspec.structs import replace

from gridloop.contracts import codec
from gridloop.contracts.enrolment import PROGRAMS, Feeder, Home, Simulation
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Header, Message
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.contracts.topics import DRIVER
from gridloop.replay.calibration import Calibration, calibrate
from gridloop.replay.driver import PLACE, Script
from gridloop.replay.history import History, coverage
from gridloop.replay.network import ReplayNetwork
from gridloop.replay.program import ReplayProgram, replay_program
from gridloop.replay.scenario import Scenario
from gridloop.replay.sources import Progress
from gridloop.runtime.plugins import SERVICE_ORDER
from gridloop.simulator.stock import draw_homes

_OPEN_DAYS = 1
"""Simulated readings are never late, so a replay need not hold weeks of them."""


class Inputs:
    """What all runs share."""

    def __init__(self, scenario: Scenario, history: History, progress: Progress) -> None:
        self.scenario, self.history, self.progress = scenario, history, progress
        self.timezone = scenario.local_zone
        self.coverage = coverage(history, scenario.first_day, scenario.last_day, self.timezone)
        self.interval_start = self.coverage.interval_start
        self.wholesale_usd_mwh = history.price_at(self.interval_start)
        self.outdoor_c = history.outdoor_at(self.interval_start)
        opens = self.coverage.stretches[0][0] - INTERVAL_S
        self._header = Header(writer=DRIVER, known_at=opens, feeder_id="")
        size = scenario.homes
        self.homes = [
            draw_homes(self._header, range(n * size, (n + 1) * size), scenario.seed, scenario.stock)
            for n in range(scenario.feeders)
        ]
        """For each feeder."""
        self.network = (
            ReplayNetwork(scenario.network, scenario.network_settings, size) if scenario.network else None
        )

    @cached_property
    def calibration(self) -> Calibration:
        """From a first run of the homes on their own thermostats."""
        records: list[Message] = []
        for number, homes in enumerate(self.homes):
            feeder = self.bare_feeder(str(number), ("simulator",))
            records += [feeder, *(replace(home, feeder_id=feeder.feeder_id) for home in homes)]
        return calibrate(self.script(records), self.interval_start, self.wholesale_usd_mwh, self.progress)

    @cached_property
    def flat_rate_usd_mwh(self) -> float:
        rate = self.scenario.flat_rate or self.calibration.flat_rate_usd_mwh
        if rate <= 0:
            raise InputError(f"the break-even flat rate is {rate:.2f} USD/MWh; give --flat-rate above zero")
        return rate

    @cached_property
    def other_load_rate_usd_mwh(self) -> float:
        """A flat rate that was given holds for other load too, or its margin would pass for a saving."""
        if (rate := self.scenario.tariff.other_load_rate_usd_mwh) is not None:
            return rate
        return self.scenario.flat_rate or self.calibration.other_load_rate_usd_mwh

    def limit_kw(self, number: int) -> float | None:
        if share := self.scenario.limit_share:
            return round(share * self.calibration.peak_kw[number], 3)
        return self.scenario.limit_kw

    def feeder_number(self, feeder: Feeder) -> int:
        """From 0, as in ``homes`` and ``calibration.peak_kw``."""
        return int(feeder.feeder_id.rpartition("-")[2]) - 1

    def bare_feeder(self, feeder_id: str, writers: Iterable[str]) -> Feeder:
        return Feeder(
            **(self._header | {"feeder_id": feeder_id}),
            writers=tuple(name for name in SERVICE_ORDER if name in writers),
            timezone=self.timezone,
            settlement_point=self.point,
            weather_place=PLACE,
            latitude=self.history.latitude,
            longitude=self.history.longitude,
            simulation=Simulation(seed=self.scenario.seed),
        )

    @property
    def point(self) -> str:
        return self.scenario.point or "replay"

    def script(self, records: list[Message]) -> Script:
        hindsight = self.scenario.price_timing == "hindsight"
        return Script(
            self.history, self.coverage.stretches, tuple(records), self.point, self.timezone, hindsight
        )


@dataclass(frozen=True)
class PlannedFeeder:
    run: str
    program: ReplayProgram
    feeder: Feeder
    homes: list[Home]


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
        return self.inputs.script([record for f in self.feeders for record in (f.feeder, *f.homes)])


def make_plan(inputs: Inputs) -> Plan:
    scenario = inputs.scenario
    programs = [replay_program(name) for name in PROGRAMS if name in ("flat", *scenario.programs)]
    return Plan(
        inputs,
        [
            _plan_feeder(inputs, program, run, number)
            for program in programs
            for run in (program.name, *program.companions(inputs), *_network_runs(inputs, program))
            for number in range(scenario.feeders)
        ],
    )


def _network_runs(inputs: Inputs, program: ReplayProgram) -> tuple[str, ...]:
    return inputs.network.companions(program.name) if inputs.network else ()


def _plan_feeder(inputs: Inputs, program: ReplayProgram, run: str, number: int) -> PlannedFeeder:
    scenario, feeder_id = inputs.scenario, f"{run}-{number + 1}"
    feeder = replace(
        inputs.bare_feeder(feeder_id, ("simulator", "settlement", *program.services)),
        limit_kw=inputs.limit_kw(number),
        tariff=replace(
            scenario.tariff,
            flat_rate_usd_mwh=inputs.flat_rate_usd_mwh,
            other_load_rate_usd_mwh=inputs.other_load_rate_usd_mwh,
            open_days=_OPEN_DAYS,
        ),
        market=scenario.market,
        hedge=scenario.hedge,
        dapp=scenario.dapp,
        priority=scenario.priority,
    )
    homes = [
        replace(home, feeder_id=feeder_id, program=program.name, billing=scenario.billing)
        for home in inputs.homes[number]
    ]
    feeder, homes = program.enrol(inputs, run, feeder, homes)
    if inputs.network:
        feeder, homes = inputs.network.enrol(program.name, run, feeder, homes)
    return PlannedFeeder(run, program, codec.checked(feeder), homes)
