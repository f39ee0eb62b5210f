import json
from datetime import date

import jsonschema
import numpy as np
import pytest

from gridloop.contracts import codec, schemas, topics
from gridloop.contracts.errors import InputError
from gridloop.contracts.market import Bids
from gridloop.contracts.money import to_micro_usd
from gridloop.contracts.timegrid import day_bounds
from gridloop.programs import PROGRAMS
from gridloop.replay import Scenario
from gridloop.replay.inputs import Inputs
from gridloop.replay.planning import make_plan
from gridloop.replay.sources import load_history
from gridloop.runtime.saving.packing import pack
from tests.conftest import ROOT

BIDS = {
    "type": "bids",
    "writer": "gateway",
    "known_at": 600,
    "feeder_id": "f",
    "interval_start": 600,
    "home_ids": ["a", "b"],
    "price_usd_mwh": [1, 2.5],
    "power_kw": [4, 4],
}


def test_the_schema_files_are_current():
    for name, text in schemas.documents().items():
        assert (ROOT / "schemas" / name).read_text(encoding="utf-8") == text, "run `make schemas`"
    assert {file.name for file in (ROOT / "schemas").glob("*.json")} <= schemas.documents().keys()


def test_every_message_of_a_replay_survives_encoding_exactly_and_fits_its_schema():
    scenario = Scenario(homes=3, first_day=date(2030, 8, 5), last_day=date(2030, 8, 5), limit_kw=9.0)
    plan, messages = (
        make_plan(
            Inputs(scenario, load_history(scenario, print), lambda *_: None, PROGRAMS.service), PROGRAMS
        ),
        [],
    )
    plan.play(messages.append, lambda _: None)
    for message in messages:
        assert pack(codec.decode(codec.encode(message)).message) == pack(message)
    examples = {type(message): message for message in messages}
    assert len(examples) >= 14
    for kind, message in examples.items():
        jsonschema.validate(json.loads(codec.encode(message)), schemas.schema_of(kind))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "unknown schema version 2"),
        ({"power_kw": [4]}, "unequal length"),
        ({"interval_start": 601}, "multiple of 300"),
        ({"interval_start": 90_000}, "future"),
        ({"feeder_id": "g"}, "wrong key"),
        ({"type": "bribes"}, "schema"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        codec.decode(json.dumps(BIDS | changes).encode(), topics.BIDS, b"f")


@pytest.mark.parametrize("cell", [None, "4", -1, 1e300])
def test_one_bad_row_does_not_cost_its_batch(cell):
    checked = codec.decode(json.dumps(BIDS | {"power_kw": [cell, 4]}).encode())
    assert isinstance(checked.message, Bids)
    assert (checked.message.home_ids, checked.message.price_usd_mwh.tolist()) == (("b",), [2.5])
    assert [bad.home_ids for bad in checked.bad_rows] == [("a",)]


@pytest.mark.parametrize(
    ("day", "hours"), [(date(2021, 3, 14), 23), (date(2021, 11, 7), 25), (date(2021, 6, 1), 24)]
)
def test_local_days_have_their_own_length(day, hours):
    start, end = day_bounds(day, "America/Chicago")
    assert end - start == hours * 3600


def test_money_is_whole_micro_dollars_and_never_made_from_nan():
    assert to_micro_usd(np.array([1.2345674, -0.0000006])).tolist() == [1_234_567, -1]
    with pytest.raises(ValueError, match="finite"):
        to_micro_usd(np.array([np.nan]))
