"""``gridloop enrol``: feeders and homes from files, into a live system."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from gridloop.terminal.live_options import COMMAND_WAIT_S, Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import Json
from gridloop.terminal.output import print_json


def _moment(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1970 < moment.year < 2200:
        raise typer.BadParameter(f"{text!r} is not a time with its zone, such as 2027-06-01T05:00Z")
    return int(moment.timestamp())


EffectiveFrom = Annotated[
    int | None,
    typer.Option(
        parser=_moment, metavar="TIME", help="Such as 2027-06-01T05:00Z. Default: the next decision."
    ),
]


def register(app: typer.Typer) -> None:
    app.command()(enrol)


def enrol(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Tables of feeders or of homes, or TOML with both."),
    ],
    kafka: Kafka = None,
    effective_from: EffectiveFrom = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and count, but publish nothing.")] = False,
    new_occupants: Annotated[
        list[str] | None,
        typer.Option("--new-occupant", metavar="FEEDER/HOME", help="Enrol an erased id anew. Repeatable."),
    ] = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Enrol feeders and homes, or change them. What a file leaves out stays as it is.

    A table of homes has the columns feeder_id and home_id, and any of a home's fields, such as program,
    protected or hvac.cooling_kw. A table without home_id lists feeders. One bad row refuses all the files.
    A home that has been erased is left out, with a warning.

    Example: gridloop enrol feeders.csv homes.csv --kafka 127.0.0.1:9092
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.contracts.audit import change_of
    from gridloop.contracts.enrolment import Home
    from gridloop.contracts.topics import FEEDERS, HOMES
    from gridloop.enrolment.files import read_entries
    from gridloop.enrolment.records import Changes, changes_for, without_erased
    from gridloop.runtime.kafka.clock import system_time
    from gridloop.runtime.kafka.enrolled import read_enrolled, read_erasures
    from gridloop.runtime.kafka.publisher import Publisher

    entries = [entry for file in files for entry in read_entries(file)]

    async def work() -> Changes:
        enrolled = await read_enrolled(broker, FEEDERS, HOMES, wait_s=COMMAND_WAIT_S)
        # Read after the homes, so that it tells of every erasure that they show.
        erasures, now = await read_erasures(broker, COMMAND_WAIT_S), await system_time(broker, COMMAND_WAIT_S)
        enrolled = {k: r for k, r in enrolled.items() if not (isinstance(r, Home) and erasures.is_blank(r))}
        wanted = without_erased(entries, enrolled, erasures, now, new_occupants or ())
        changes = changes_for(wanted, enrolled, now, effective_from or 0)
        if not dry_run:
            async with Publisher(broker, wait_s=COMMAND_WAIT_S) as publisher:
                # Feeders are stored first, so that no service meets a home whose feeder it lacks.
                await publisher.publish(changes.feeders)
                await publisher.publish(changes.homes)
                await publisher.publish(
                    change_of(m, "gridloop enrol") for m in (*changes.feeders, *changes.homes)
                )
        return changes

    changes = complete(work())
    feeders, homes, unchanged = len(changes.feeders), len(changes.homes), changes.unchanged
    erased = len(entries) - feeders - homes - unchanged
    if as_json:
        counts = {"feeders": feeders, "homes": homes, "unchanged": unchanged, "erased": erased}
        print_json(counts | {"published": not dry_run})
    else:
        done = "Would publish" if dry_run else "Published"
        left_out = f", and {erased:,} that were erased are left out" if erased else ""
        print(
            f"{done} {feeders:,} feeders and {homes:,} homes; {unchanged:,} were already as given{left_out}."
        )
