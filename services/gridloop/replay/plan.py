"""Everything that is settled before a replay runs: its period, its homes, its rates and its limits."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from msgspec.structs import replace

from gridloop.contracts import codec
from gridloop.contracts.chance import hash_names
from gridloop.contracts.enrolment import PROGRAMS, Feeder, Home, Program, Simulation
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.message import Header, Message
from gridloop.contracts.timegrid import INTERVAL_S, day_bounds
from gridloop.contracts.topics import DRIVER
from gridloop.replay.calibration import Calibration, calibrate
from gridloop.replay.driver import PLACE, Script
from gridloop.replay.history import History, coverage
from gridloop.replay.mix import MIXED, first_programs, movers
from gridloop.replay.network.setup import ReplayNetwork
from gridloop.replay.program import Mixed, ReplayProgram, replay_program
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

    def __getstate__(self) -> dict[str, Any]:
        """Another process cannot show progress here."""
        return vars(self) | {"progress": None}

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


def make_plan(inputs: Inputs) -> Plan:
    scenario, feeders = inputs.scenario, range(inputs.scenario.feeders)
    planned = []
    for name in (name for name in PROGRAMS if name in ("flat", *scenario.programs)):
        program = replay_program(name)
        open_loop = inputs.network.companions(name) if inputs.network else ()
        for run in (name, *program.companions(inputs), *open_loop):
            for number in feeders:
                feeder, homes = _enrol(inputs, name, run, _feeder(inputs, run, number, program.services))
                planned.append(PlannedFeeder(run, program, feeder, homes))
    if scenario.mix:
        planned += [_mixed_feeder(inputs, number) for number in feeders]
    return Plan(inputs, planned)


def _feeder(inputs: Inputs, run: str, number: int, services: Iterable[str]) -> Feeder:
    scenario = inputs.scenario
    return replace(
        inputs.bare_feeder(f"{run}-{number + 1}", ("simulator", "settlement", *services)),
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


def _enrol(inputs: Inputs, name: Program, run: str, feeder: Feeder) -> tuple[Feeder, list[Home]]:
    """All of a feeder's homes on one program."""
    homes = [
        replace(home, feeder_id=feeder.feeder_id, program=name, billing=inputs.scenario.billing)
        for home in inputs.homes[inputs.feeder_number(feeder)]
    ]
    feeder, homes = replay_program(name).enrol(inputs, run, feeder, homes)
    if inputs.network:
        feeder, homes = inputs.network.enrol(name, run, feeder, homes)
    return codec.checked(feeder), homes


def _mixed_feeder(inputs: Inputs, number: int) -> PlannedFeeder:
    scenario = inputs.scenario
    named = {"flat", *scenario.mix, *(change.new for change in scenario.changes)}
    involved = [name for name in PROGRAMS if name in named]
    feeder = _feeder(inputs, MIXED, number, [s for name in involved for s in replay_program(name).services])
    records: dict[Program, list[Home]] = {}
    for name in involved:
        feeder, records[name] = _enrol(inputs, name, name, feeder)
    hashes = hash_names(home.home_id for home in records["flat"])
    programs = first_programs(hashes, scenario.seed, scenario.mix)
    homes, later = [records[name][row] for row, name in enumerate(programs)], []
    for change in sorted(scenario.changes, key=lambda change: change.day):
        midnight, rows = day_bounds(change.day, inputs.timezone)[0], movers(hashes, programs, change)
        if not inputs.interval_start[0] < midnight <= inputs.interval_start[-1]:
            raise InputError(f"changes: the start of {change.day} is not within the replay")
        if not rows:
            warn(f"changes: no home moves from {change.old} on {change.day} on {feeder.feeder_id}")
        for row in rows:
            programs[row] = change.new
            later.append(replace(records[change.new][row], effective_from=midnight))
    return PlannedFeeder(MIXED, Mixed(), feeder, homes, tuple(later))
