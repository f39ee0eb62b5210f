"""What a table of feeders or homes would change, with the faults of all its rows and not just the first."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.errors import InputError, collected_warnings
from gridloop.contracts.household import Consent
from gridloop.contracts.presets import Preset
from gridloop.enrolment.files import table_entries
from gridloop.enrolment.records import (
    Changes,
    Enrolled,
    changes_for,
    with_preset,
    without_erased,
    without_withdrawn,
)
from gridloop.enrolment.rules import EnrolmentRules
from gridloop.feeds.tables.table import read_table
from gridloop.runtime.homes.erasures import Erasures

MOST_ROWS = 20_000


@dataclass(frozen=True)
class Review:
    rows: int
    changes: Changes
    """Of the rows without a fault."""
    faults: list[InputError]
    """By line. One without a line is about the whole file."""
    warnings: list[str]


def review_table(
    file: Path,
    *,
    enrolled: Enrolled,
    erasures: Erasures,
    consents: Mapping[str, Consent],
    rules: EnrolmentRules,
    now: int,
    preset: Preset | None,
) -> Review:
    faults: list[InputError] = []
    rows, changes = 0, Changes([], [], 0)
    with collected_warnings() as warnings:
        try:
            table = read_table(file, ("feeder_id",))
            rows = len(table)
            if not 0 < rows <= MOST_ROWS:
                raise InputError(f"has {rows:,} rows, and must have from 1 to {MOST_ROWS:,}")
            entries = table_entries(table, faults)
            entries = without_erased(entries, enrolled, erasures, now, new_occupants=())
            feeder_ids = {entry.fields["feeder_id"] for entry in entries}
            concerned = {key: record for key, record in enrolled.items() if record.feeder_id in feeder_ids}
            entries = with_preset(entries, preset) if preset else entries
            changes = changes_for(entries, concerned, rules, now, faults=faults)
            changes = without_withdrawn(changes, consents)
        except InputError as fault:
            faults.append(fault)
        else:
            lines = {f"{e.fields['feeder_id']}/{e.fields.get('home_id')}": e.line for e in entries}
            for home in changes.homes:
                feeder = enrolled[home.feeder_id]
                if isinstance(feeder, Feeder) and home.active and rules.lacks_service(home.program, feeder):
                    cause = (
                        f"no {home.program} service runs for this feeder: add {home.program} to its writers"
                    )
                    faults.append(InputError(cause, line=lines[home.key]))
    return Review(rows, changes, sorted(faults, key=lambda fault: fault.line or 0), warnings)
