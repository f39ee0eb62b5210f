"""Whatever uses no new feature is written as the first release wrote it, so that its workers can read it."""

import json
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
import pytest
from msgspec import Meta, Struct, field

from gridloop.contracts import codec, topics
from gridloop.contracts.added import Added, added_defaults, trimmed
from gridloop.contracts.arrays import Floats
from gridloop.contracts.clock import Tick
from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.errors import InputError
from gridloop.contracts.registry import MESSAGE_TYPES
from gridloop.replay.digest import Digest
from gridloop.runtime.hosts.partition import Partition
from gridloop.runtime.processor import Processor, Service
from gridloop.runtime.saving.columns import as_columns, from_columns
from gridloop.runtime.saving.packing import pack, unpack
from gridloop.runtime.saving.state import FIRST_FORMAT, GUARDED_FORMAT, Snapshots, rebuild
from tests.promises.fields import field_paths

RELEASED = set(Path(__file__).with_name("released_fields.txt").read_text(encoding="utf-8").split())


@pytest.mark.parametrize("name", sorted({path.partition(".")[0] for path in RELEASED}))
def test_a_released_message_has_its_released_fields_and_all_others_are_declared_as_added(name):
    always_written = set(field_paths(MESSAGE_TYPES[name], name, left_out=added_defaults))
    released = {path for path in RELEASED if path.startswith(f"{name}.")}
    assert not always_written - released, "declare these as `Added[...]`: see docs/development.md"
    assert not released - always_written, "a released field must always be written"


class OldTerms(Struct, frozen=True, forbid_unknown_fields=True):
    rate: float = 60.0


class OldRecord(Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    terms: OldTerms | None = None
    by_kind: dict[str, tuple[OldTerms, ...]] = field(default_factory=dict)


class NewTerms(Struct, frozen=True):
    rate: float = 60.0
    fee: Added[Annotated[float, Meta(ge=0)]] = 1.5


class NewRecord(Struct, frozen=True):
    name: str
    terms: NewTerms | None = None
    by_kind: dict[str, tuple[NewTerms, ...]] = field(default_factory=dict)
    extra: Added[OldTerms] = field(default_factory=OldTerms)
    column: Added[Floats | None] = None


def digest_of(record):
    digest = Digest()
    digest.add(record)
    return digest.value()


def saved(*records):
    return Snapshots().save({"held": {300: list(records)}, "homes": [as_columns(records)]})


@pytest.mark.parametrize("written", [codec.encode, digest_of, saved])
def test_an_added_field_is_written_only_when_it_is_used(written):
    old = OldRecord("a", OldTerms(70.0), {"car": (OldTerms(),)})
    new = NewRecord("a", NewTerms(70.0, fee=float("1.5")), {"car": (NewTerms(),)})
    assert written(new) == written(old)
    assert new.terms.fee == 1.5
    used = [
        {"terms": NewTerms(70.0, fee=0.0)},
        {"by_kind": {"car": (NewTerms(fee=2.0),)}},
        {"extra": OldTerms(1.0)},
    ]
    for change in used:
        assert written(msgspec.structs.replace(new, **change)) != written(old)


def test_an_added_array_is_written_when_there_is_one():
    assert json.loads(codec.encode(NewRecord("a", column=np.ones(2))))["column"] == [1, 1]


def test_columns_keep_an_added_field_that_one_record_uses_and_an_earlier_release_refuses_them():
    records = [NewRecord("a", NewTerms()), NewRecord("b", NewTerms(fee=2.0), extra=OldTerms(1.0))]
    columns = unpack(pack(trimmed(as_columns(records))))
    assert from_columns(columns, NewRecord) == records
    with pytest.raises(InputError, match=r"unknown field OldTerms\.fee, of a later release"):
        from_columns(columns, OldRecord)
    with pytest.raises(InputError, match=r"later release.*unknown field `fee`"):
        rebuild(unpack(pack(records[1].terms)), OldTerms)


def test_an_added_field_needs_a_default():
    class Careless(Struct):
        fee: Added[float]

    with pytest.raises(TypeError, match=r"Careless\.fee is added, and so needs a default"):
        trimmed(Careless(1.0))


class Owed(Struct):
    micro_usd: int = 0


class Creditor(Processor[Owed]):
    state_type, stage = Owed, "delivery"

    def decide(self, step):
        self.state.micro_usd = 5 if step.interval_start == 600 else 0

    def state_format(self):
        return GUARDED_FORMAT if self.state.micro_usd else FIRST_FORMAT


FEEDER = Feeder(writer="operator", known_at=0, feeder_id="oak", writers=("settlement",))


def test_state_is_guarded_for_as_long_as_a_processor_asks():
    service, blocks, formats = Service("settlement", [Creditor]), {}, []
    partition = Partition(service)
    partition.receive(FEEDER)
    for start in (300, 600, 900):
        partition.receive(Tick(writer="clock", known_at=start, interval_start=start))
        partition.advance()
        blocks |= partition.save()
        formats.append(unpack(blocks['["format",0]']))
        partition = Partition(service, blocks)
    assert formats == [1, 2, 1]


@pytest.mark.parametrize(
    ("later", "reason", "taken"),
    [
        ({"tariff": {"of_the_future": 1}}, "unknown field `of_the_future`", False),
        ({"type": "of-the-future"}, "of-the-future", False),
        ({"of_the_future": 1}, "taken without fields that this release does not know: of_the_future", True),
    ],
)
def test_an_enrolment_of_a_later_release_never_passes_in_silence(later, reason, taken):
    partition = Partition(Service("settlement", [Creditor]))
    value = json.dumps(json.loads(codec.encode(FEEDER)) | later).encode()
    (rejection,) = partition.receive_bytes(topics.FEEDERS, b"oak", value)
    assert (rejection.on, partition.backlog()) == ("feeders", taken)
    assert reason in rejection.reason
