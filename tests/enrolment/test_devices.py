"""A device that nothing would bid for, or simulate, is refused in a file."""

import pytest

from gridloop.contracts.errors import InputError
from gridloop.enrolment.files import read_entries
from gridloop.enrolment.records import changes_for
from gridloop.programs import PROGRAMS

REAL = 'feeders = [{feeder_id = "oak"}]\n'
SIMULATED = 'feeders = [{feeder_id = "oak", writers = ["simulator", "market"]}]\n'


def home(program, fields="", sauna=""):
    appliances = f"appliances = {{sauna = {{power_kw = 6.0{sauna}}}}}"
    return f'homes = [{{feeder_id = "oak", home_id = "1", program = "{program}", {appliances}{fields}}}]\n'


@pytest.fixture
def enrol(tmp_path):
    enrolled = {}

    def enrol(text):
        file = tmp_path / "records.toml"
        file.write_text(text)
        changes = changes_for(read_entries(file), enrolled, PROGRAMS, now=0)
        enrolled.update({record.key: record for record in (*changes.feeders, *changes.homes)})
        return [record.home_id for record in changes.homes]

    return enrol


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (REAL + home("market"), "records.toml.*no rule by which a sauna bids"),
        (SIMULATED + home("flat"), "records.toml.*no model of 'sauna'"),
        (SIMULATED + home("market", sauna=", bids_itself = true"), "no model of 'sauna'"),
    ],
)
def test_an_unknown_device_is_refused_with_its_cause(enrol, text, cause):
    with pytest.raises(InputError, match=cause):
        enrol(text)


@pytest.mark.parametrize(
    "text",
    [
        REAL + home("flat"),
        REAL + home("market", sauna=", bids_itself = true"),
        SIMULATED + home("market", ", active = false"),
    ],
)
def test_a_device_that_needs_no_rule_or_model_is_taken(enrol, text):
    assert enrol(text) == ["1"]


def test_a_feeder_with_such_a_home_cannot_become_simulated(enrol):
    enrol(REAL + home("flat"))
    with pytest.raises(InputError, match="no model of 'sauna'"):
        enrol(SIMULATED)


def test_a_file_cannot_drop_a_service_that_enrolled_homes_need(enrol):
    enrol(REAL + home("market", sauna=", bids_itself = true"))
    with pytest.raises(InputError, match="oak: writers leaves out bidding, settlement"):
        enrol('feeders = [{feeder_id = "oak", writers = ["gateway", "forecast", "market"]}]')
