"""``gridloop faults``: list the feeders that a service has set aside, and resume them."""

from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.contracts import timegrid
from gridloop.contracts.errors import InputError
from gridloop.terminal.live_options import COMMAND_WAIT_S, Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import Json
from gridloop.terminal.output import print_json

if TYPE_CHECKING:
    from gridloop.contracts.set_aside import FeederFault
    from gridloop.runtime.kafka.broker import Broker


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        no_args_is_help=True,
        help="List the feeders that are set aside, and resume them.\n\nExample: gridloop faults list",
    )
    group.command("list")(list_faults)
    group.command()(resume)
    app.add_typer(group, name="faults")


def list_faults(
    kafka: Kafka = None, topic_prefix: TopicPrefix = None, config: Config = None, as_json: Json = False
) -> None:
    """List the feeders that a service has set aside after a fault.

    Example: gridloop faults list --kafka 127.0.0.1:9092
    """
    faults = complete(_read_faults(broker_of(kafka, topic_prefix, config)))
    if as_json:
        print_json({"faults": faults})
    else:
        print("\n".join(map(_described, faults)) or "No feeder is set aside.")


def resume(
    feeders: Annotated[list[str] | None, typer.Argument(metavar="[FEEDER]...", help="Their ids.")] = None,
    every_feeder: Annotated[bool, typer.Option("--all", help="Every feeder that is set aside.")] = False,
    kafka: Kafka = None,
    changed_by: Annotated[str, typer.Option("--by", metavar="NAME", help="Who gives the order.")] = "",
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Have the services try feeders again, from the input that they have kept.

    Example: gridloop faults resume oak-street --kafka 127.0.0.1:9092
    """
    if every_feeder == bool(feeders):
        raise InputError("name the feeders to resume, or give --all")
    resumed = complete(_resume(broker_of(kafka, topic_prefix, config), feeders, changed_by))
    if as_json:
        print_json({"resumed": resumed})
    elif resumed:
        print(f"To be tried again from the next interval: {', '.join(resumed)}. See: gridloop faults list")
    else:
        print("No feeder is set aside.")


async def _read_faults(broker: "Broker") -> list["FeederFault"]:
    from gridloop.contracts.set_aside import FeederFault
    from gridloop.runtime.kafka.follower import Follower

    latest: dict[str, FeederFault] = {}
    async with Follower(broker, [FeederFault.topic], wait_s=COMMAND_WAIT_S) as follower:
        async for record in follower.history():
            if isinstance(message := record.message(), FeederFault):
                latest[message.key] = message
    return [fault for _, fault in sorted(latest.items()) if fault.status != "recovered"]


async def _resume(broker: "Broker", named: list[str] | None, changed_by: str) -> list[str]:
    from gridloop.contracts.audit import change_of
    from gridloop.contracts.set_aside import ResumeFeeder
    from gridloop.runtime.kafka.clock import system_time
    from gridloop.runtime.kafka.publisher import Publisher

    waiting = sorted({fault.feeder_id for fault in await _read_faults(broker) if fault.awaits_order})
    feeders = sorted(set(named)) if named else waiting
    for feeder in feeders:
        if feeder not in waiting:
            others = ", ".join(waiting[:10]) or "none"
            raise InputError(f"no feeder {feeder!r} waits to be resumed; among those that do: {others}")
    now = await system_time(broker, COMMAND_WAIT_S)
    async with Publisher(broker, wait_s=COMMAND_WAIT_S) as publisher:
        for feeder in feeders:
            order = ResumeFeeder(writer="operator", known_at=now, feeder_id=feeder, changed_by=changed_by)
            await publisher.publish([order, change_of(order, changed_by or "gridloop faults resume")])
    return feeders


def _described(fault: "FeederFault") -> str:
    from gridloop.runtime.kafka.readable import printable

    status = fault.status.replace("_", " ")
    kept = f"intervals kept: {fault.kept_intervals:,} ({fault.room_used:.0%} of the room)"
    dropped = f", dropped: {fault.dropped_intervals:,}" if fault.dropped_intervals else ""
    heading = f"{fault.feeder_id} in {fault.writer}: {status}. Failed at {timegrid.iso(fault.since)}; {kept}"
    return f"{printable(heading)}{dropped}\n  {printable(fault.error)}"
