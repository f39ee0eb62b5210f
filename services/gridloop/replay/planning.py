"""From a scenario to the feeders and homes of each of its runs."""

from collections.abc import Iterable

from msgspec.structs import replace

from gridloop.contracts import codec
from gridloop.contracts.chance import hash_names
from gridloop.contracts.enrolment import PROGRAM_NAMES, Feeder, Home, ProgramName
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DAY_S, day_bounds
from gridloop.replay.inputs import Inputs
from gridloop.replay.mix import MIXED, first_programs, movers
from gridloop.replay.network.setup import without_network
from gridloop.replay.peaks import with_peak_orders
from gridloop.replay.plan import Plan, PlannedFeeder
from gridloop.replay.program import Programs, ReplayProgram
from gridloop.replay.trial import Rates

_OPEN_DAYS = 1
"""Where simulated readings are not late, a replay need not hold weeks of them."""
_SPARE_OPEN_DAYS = 4
"""Beyond the meters' delay, for a short gap in the history holds their readings up."""


class _Planner:
    """Enrols one program's feeders, all at the same rates."""

    def __init__(self, inputs: Inputs, program: ReplayProgram) -> None:
        self.inputs = inputs
        self.program = program
        self._rates: Rates | None = None  # For the trial, which is planned before there are any.
        self._rates = program.rates(inputs, lambda: Plan(inputs, self.run(program.name)))

    def run(self, run: str) -> list[PlannedFeeder]:
        inputs, program, planned = self.inputs, self.program, []
        for number in range(inputs.scenario.feeders):
            feeder, homes = self.enrol(run, _feeder(inputs, run, number, program.services))
            planned.append(PlannedFeeder(run, program.name, program.keeps, feeder, homes))
        return planned

    def enrol(self, run: str, feeder: Feeder) -> tuple[Feeder, list[Home]]:
        feeder, homes = _enrol(self.inputs, self.program, run, feeder)
        return codec.checked(self._rates(feeder) if self._rates else feeder), homes


def make_plan(inputs: Inputs, programs: Programs) -> Plan:
    scenario = inputs.scenario
    alone = {"flat", *scenario.programs}
    mixed = {"flat", *scenario.mix, *(change.new for change in scenario.changes)}
    planners = [_Planner(inputs, programs.replay(name)) for name in PROGRAM_NAMES if name in alone | mixed]
    planned = []
    for planner in planners:
        program, name = planner.program, planner.program.name
        if name in alone:
            open_loop = [without_network(name)] if inputs.network and program.also_without_network else []
            for run in (name, *program.companions(inputs), *open_loop):
                planned += planner.run(run)
    if scenario.mix:
        involved = [planner for planner in planners if planner.program.name in mixed]
        planned += [_mixed_feeder(inputs, involved, number) for number in range(scenario.feeders)]
    if inputs.peak_days:
        planned = with_peak_orders(inputs, programs.event_rules(), planned)
    return Plan(inputs, planned)


def _feeder(inputs: Inputs, run: str, number: int, services: Iterable[str]) -> Feeder:
    scenario = inputs.scenario
    writers = [*services]
    if writers and not scenario.head_meter:
        writers.append("forecast")
    feeder = inputs.bare_feeder(f"{run}-{number + 1}", ("simulator", "settlement", *writers), number)
    delay_s = scenario.meter_delay_s
    return replace(
        feeder,
        head_meter=scenario.head_meter,
        simulation=replace(feeder.simulation, meter_delay_s=delay_s),
        limit_kw=inputs.limit_kw(number),
        tariff=replace(
            scenario.tariff,
            flat_rate_usd_mwh=inputs.flat_rate_usd_mwh,
            other_load_rate_usd_mwh=inputs.other_load_rate_usd_mwh,
            open_days=delay_s // DAY_S + _SPARE_OPEN_DAYS if delay_s else _OPEN_DAYS,
        ),
        market=scenario.market,
        hedge=scenario.hedge,
        dapp=scenario.dapp,
        priority=scenario.priority,
    )


def _enrol(inputs: Inputs, program: ReplayProgram, run: str, feeder: Feeder) -> tuple[Feeder, list[Home]]:
    """All of a feeder's homes on one program."""
    name = program.name
    homes = [
        replace(home, feeder_id=feeder.feeder_id, program=name, billing=inputs.scenario.billing)
        for home in inputs.homes[inputs.feeder_number(feeder)]
    ]
    feeder, homes = program.enrol(inputs, run, feeder, homes)
    if inputs.network:
        served = program.follows_limit and name in feeder.writers and run != without_network(name)
        feeder, homes = inputs.network.connect(feeder, homes, served)
    return feeder, homes


def _mixed_feeder(inputs: Inputs, involved: list[_Planner], number: int) -> PlannedFeeder:
    scenario = inputs.scenario
    feeder = _feeder(inputs, MIXED, number, [s for planner in involved for s in planner.program.services])
    records: dict[ProgramName, list[Home]] = {}
    for planner in involved:
        feeder, records[planner.program.name] = planner.enrol(planner.program.name, feeder)
    hashes = hash_names(home.home_id for home in records["flat"])
    chosen = first_programs(hashes, scenario.seed, scenario.mix)
    homes, later = [records[name][row] for row, name in enumerate(chosen)], []
    for change in sorted(scenario.changes, key=lambda change: change.day):
        midnight, rows = day_bounds(change.day, inputs.timezone)[0], movers(hashes, chosen, change)
        if not inputs.interval_start[0] < midnight <= inputs.interval_start[-1]:
            raise InputError(f"changes: the start of {change.day} is not within the replay")
        if not rows:
            warn(f"changes: no home moves from {change.old} on {change.day} on {feeder.feeder_id}")
        for row in rows:
            chosen[row] = change.new
            later.append(replace(records[change.new][row], effective_from=midnight))
    return PlannedFeeder(MIXED, MIXED, (), feeder, homes, tuple(later))
