"""The market on the same homes under several settings, against one flat run."""

from collections.abc import Callable, Mapping

from msgspec.structs import replace

from gridloop.contracts import codec
from gridloop.contracts.enrolment import Feeder
from gridloop.replay.inputs import Inputs
from gridloop.replay.plan import Plan, PlannedFeeder
from gridloop.replay.planning import make_plan
from gridloop.replay.program import Programs
from gridloop.replay.recorder import Recorder
from gridloop.replay.result import Result
from gridloop.replay.run import Host, embedded


def replay_variants(
    inputs: Inputs,
    programs: Programs,
    variants: Mapping[str, Callable[[Feeder], Feeder]],
    host: Host = embedded,
) -> Result:
    """A run for each variant, which changes the market's feeders. The scenario must name that program."""
    planned = make_plan(inputs, programs).feeders
    feeders = [each for each in planned if each.run == "flat"]
    for run, change in variants.items():
        for each in (each for each in planned if each.run == "market"):
            feeder_id = f"{run}-{inputs.feeder_number(each.feeder) + 1}"
            feeder = codec.checked(change(replace(each.feeder, feeder_id=feeder_id)))
            homes = [replace(home, feeder_id=feeder_id) for home in each.homes]
            feeders.append(PlannedFeeder(run, each.program, each.keeps, feeder, homes))
    plan = Plan(inputs, feeders)
    recorder = Recorder(plan)
    host(plan, recorder, inputs.progress)
    return Result(plan, recorder, programs)
