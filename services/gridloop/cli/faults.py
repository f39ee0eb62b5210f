"""``gridloop faults``: list the feeders that a service has set aside, and resume them."""

from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.contracts import timegrid
from gridloop.contracts.errors import InputError
from gridloop.terminal.live_options import Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import Json
from gridloop.terminal.output import print_json

if TYPE_CHECKING:
    from gridloop.contracts.set_aside import FeederFault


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
    from gridloop.runtime.kafka.faults import read_faults

    faults = complete(read_faults(broker_of(kafka, topic_prefix, config)))
    if as_json:
        print_json({"faults": faults})
    else:
        print("\n".join(map(_described, faults)) or "No feeder is set aside.")


def resume(
    feeders: Annotated[list[str] | None, typer.Argument(metavar="FEEDER", help="A feeder's id.")] = None,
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
    from gridloop.runtime.kafka.faults import order_resumption

    resumed = complete(order_resumption(broker_of(kafka, topic_prefix, config), feeders, changed_by))
    if as_json:
        print_json({"resumed": resumed})
    elif resumed:
        print(f"To be tried again from the next interval: {', '.join(resumed)}. See: gridloop faults list")
    else:
        print("No feeder is set aside.")


def _described(fault: "FeederFault") -> str:
    from gridloop.runtime.kafka.readable import printable

    status = fault.status.replace("_", " ")
    kept = f"intervals kept: {fault.kept_intervals:,} ({fault.room_used:.0%} of the room)"
    dropped = f", dropped: {fault.dropped_intervals:,}" if fault.dropped_intervals else ""
    heading = f"{fault.feeder_id} in {fault.writer}: {status}. Failed at {timegrid.iso(fault.since)}; {kept}"
    return f"{printable(heading)}{dropped}\n  {printable(fault.error)}"
