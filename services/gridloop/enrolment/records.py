"""Turns what files say of feeders and homes into the records that must be published."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from gridloop.contracts import codec
from gridloop.contracts.enrolment import USUAL_WRITERS, Feeder, Home
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.household import Consent
from gridloop.contracts.presets import Preset, record_with_preset
from gridloop.enrolment.files import FileRecord
from gridloop.enrolment.rules import (
    EnrolmentRules,
    consent_conflict,
    erasure_conflict,
    feeder_warnings,
    home_conflict,
    model_conflict,
    new_account,
    services_conflict,
    timezone_conflict,
    writers_fault,
)
from gridloop.runtime.homes.erasures import Erasures

OPERATOR = "operator"

Enrolled = Mapping[str, Feeder | Home]
"""Records by their key."""


@dataclass(frozen=True)
class Changes:
    feeders: list[Feeder]
    homes: list[Home]
    unchanged: int


def with_preset(entries: Sequence[FileRecord], preset: Preset) -> list[FileRecord]:
    """As if the files had given the preset's settings, wherever they give none of their own."""
    return [replace(entry, fields=record_with_preset(preset, entry.kind, entry.fields)) for entry in entries]


def without_erased(
    entries: Sequence[FileRecord],
    enrolled: Enrolled,
    erasures: Erasures,
    now: int,
    new_occupants: Collection[str],
) -> list[FileRecord]:
    """A file may be older than an erasure, so an erased id is enrolled only if its key is named as new."""
    if unlisted := sorted(set(new_occupants) - {_key(entry) for entry in entries if entry.kind is Home}):
        raise InputError(f"--new-occupant {unlisted[0]} is not the FEEDER/HOME of a home in these files")
    kept, left_out = [], []
    for entry in entries:
        feeder_id, _, home_id = (key := _key(entry)).partition("/")
        erasure = erasures.last(feeder_id, home_id) if home_id and key not in enrolled else None
        if erasure and key not in new_occupants:
            left_out.append(entry)
        elif erasure and (conflict := erasure_conflict(erasure, now)):
            raise entry.error(conflict)
        else:
            kept.append(entry)
    for entry in left_out:
        advice = f"take it out of the file, or give --new-occupant {_key(entry)}"
        warn(str(entry.error(f"this home has been erased, and is left out; {advice}")))
    return kept


def without_withdrawn(changes: Changes, consents: Mapping[str, Consent]) -> Changes:
    """A file may be older than a household's withdrawal, and must not bring its home back."""
    kept = []
    for home in changes.homes:
        if conflict := consent_conflict(home, consents.get(home.key)):
            warn(f"{home.key} is left out: {conflict}")
        else:
            kept.append(home)
    return replace(changes, homes=kept)


def changes_for(
    entries: Sequence[FileRecord],
    enrolled: Enrolled,
    rules: EnrolmentRules,
    now: int,
    effective_from: int = 0,
    faults: list[InputError] | None = None,
) -> Changes:
    """A field that an entry leaves out stays as it is enrolled.

    Any fault refuses all the entries. Given ``faults``, that of a single entry is added to them instead.
    """
    stamp = {"writer": OPERATOR, "known_at": now, "effective_from": effective_from}
    new: dict[str, Feeder | Home] = {}
    sound = []
    for entry in sorted(entries, key=lambda entry: entry.kind is Home):
        try:
            new[_key(entry)] = _checked(entry, new, enrolled, rules, stamp)
            sound.append(entry)
        except InputError as fault:
            if faults is None:
                raise
            faults.append(fault)
    after = {**enrolled, **new}
    _check_accounts(after)
    homes = [record for record in after.values() if isinstance(record, Home)]
    for record in new.values():
        if isinstance(record, Feeder):
            before = old if isinstance(old := enrolled.get(record.key), Feeder) else None
            if conflict := model_conflict(homes, record) or services_conflict(homes, record, before, rules):
                raise InputError(f"{record.feeder_id}: {conflict}")
    _warn_of_services_not_run({record.feeder_id for record in new.values()}, after, rules)
    _pass_on_warnings(sound, new, enrolled, rules)
    changed = [r for key, r in new.items() if key not in enrolled or not _says_the_same(r, enrolled[key])]
    for record in changed:
        if (old := enrolled.get(record.key)) and old.due > record.due:
            raise InputError(
                f"{record.key} has a change that takes effect later, and that would undo this one"
            )
    feeders = [record for record in changed if isinstance(record, Feeder)]
    return Changes(feeders, [r for r in changed if isinstance(r, Home)], len(new) - len(changed))


def _checked(
    entry: FileRecord, new: Enrolled, enrolled: Enrolled, rules: EnrolmentRules, stamp: dict[str, Any]
) -> Feeder | Home:
    """An entry's record. ``new`` has those of the entries before it."""
    key = _key(entry)
    if key in new:
        raise entry.error(f"{key} is listed twice")
    old = enrolled.get(key)
    record = _record(entry, old if isinstance(old, entry.kind) else None, stamp)
    if isinstance(record, Home):
        feeder = new.get(record.feeder_id) or enrolled.get(record.feeder_id)
        if not isinstance(feeder, Feeder):
            raise entry.error(f"the feeder {record.feeder_id!r} is neither enrolled nor in these files")
        fault = home_conflict(record, feeder, rules)
    else:
        fault = writers_fault(record) or timezone_conflict(record, old if isinstance(old, Feeder) else None)
    if fault:
        raise entry.error(fault)
    return record


def _key(entry: FileRecord) -> str:
    return "/".join(str(entry.fields[name]) for name in ("feeder_id", "home_id") if name in entry.fields)


def _record(entry: FileRecord, old: Feeder | Home | None, stamp: dict[str, Any]) -> Feeder | Home:
    if old is not None:
        fields = msgspec.to_builtins(old)
    elif entry.kind is Home:
        fields = {"account": new_account()}
    else:
        fields = {"writers": USUAL_WRITERS}
    try:
        record = codec.checked(msgspec.convert(_merged(fields, entry.fields) | stamp, entry.kind))
    except (msgspec.ValidationError, InputError) as error:
        raise entry.error(str(error).replace("`$.", "`")) from None
    assert isinstance(record, Feeder | Home)
    if isinstance(record, Home) and isinstance(old, Home) and record.account != old.account:
        raise entry.error("a home's account cannot change, for its ledger entries are kept under it")
    return record


def _merged(old: Any, new: Any) -> Any:
    if not isinstance(old, dict) or not isinstance(new, dict):
        return new
    return old | {name: _merged(old.get(name), value) for name, value in new.items()}


def _says_the_same(new: Feeder | Home, old: Feeder | Home) -> bool:
    stamp = {"writer": new.writer, "known_at": new.known_at, "effective_from": new.effective_from}
    return msgspec.structs.replace(old, **stamp) == new


def _check_accounts(records: Enrolled) -> None:
    homes = (record for record in records.values() if isinstance(record, Home))
    for (feeder_id, account), count in Counter((h.feeder_id, h.account) for h in homes).most_common(1):
        if count > 1:
            raise InputError(f"{count} homes on the feeder {feeder_id} have the account {account!r}")


def _warn_of_services_not_run(feeder_ids: Collection[str], records: Enrolled, rules: EnrolmentRules) -> None:
    homes: dict[str, list[Home]] = {}
    for home in (record for record in records.values() if isinstance(record, Home)):
        homes.setdefault(home.feeder_id, []).append(home)
    for feeder in (records[feeder_id] for feeder_id in sorted(feeder_ids)):
        assert isinstance(feeder, Feeder)
        for warning in feeder_warnings(homes.get(feeder.feeder_id, ()), feeder, rules):
            warn(f"{feeder.feeder_id}: {warning}")


def _pass_on_warnings(
    entries: Sequence[FileRecord], new: Enrolled, enrolled: Enrolled, rules: EnrolmentRules
) -> None:
    """Only for homes that join a program, and once for all that have the same warning."""
    concerned: dict[str, list[FileRecord]] = {}
    for entry in entries:
        home, old = new[_key(entry)], enrolled.get(_key(entry))
        if not isinstance(home, Home) or (isinstance(old, Home) and old.program == home.program):
            continue
        if warning := rules.home_warning(home, entry.fields):
            concerned.setdefault(warning, []).append(entry)
    for warning, (first, *others) in concerned.items():
        more = f" (the same for {len(others):,} more)" if others else ""
        warn(str(first.error(warning + more)))
