"""``gridloop enrol``: feeders and homes from files, into a live system."""

from pathlib import Path
from typing import Annotated

import typer

from gridloop.programs import PROGRAMS
from gridloop.terminal.live_options import Config, EffectiveFrom, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import Json, Preset
from gridloop.terminal.output import print_json


def register(app: typer.Typer) -> None:
    app.command()(enrol)


def enrol(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Tables of feeders or of homes, or TOML with both."),
    ],
    kafka: Kafka = None,
    preset: Preset = None,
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
    A home that has been erased is left out, with a warning. --preset gives the feeders and homes in the
    files its settings, enrolled already or not, wherever the files give none.

    Example: gridloop enrol feeders.csv homes.csv --kafka 127.0.0.1:9092
    """
    from gridloop.contracts.presets import preset_named
    from gridloop.enrolment.files import read_entries
    from gridloop.enrolment.live import find_changes, publish_changes
    from gridloop.enrolment.records import with_preset

    entries = [entry for file in files for entry in read_entries(file)]
    if preset is not None:
        entries = with_preset(entries, preset_named(preset))
    broker = broker_of(kafka, topic_prefix, config)
    changes = complete(
        find_changes(
            broker, entries, PROGRAMS, new_occupants=new_occupants or (), effective_from=effective_from or 0
        )
    )
    if not dry_run:
        complete(publish_changes(broker, changes))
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
