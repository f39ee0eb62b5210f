import numpy as np
import pytest

from gridloop.contracts.devices import Appliance, Battery
from gridloop.contracts.enrolment import Feeder, Home, Hvac
from gridloop.contracts.readings import MeterReadings
from gridloop.runtime.homes.enrolments import Enrolments, EnrolmentState
from gridloop.runtime.saving.columns import as_columns, from_columns
from gridloop.runtime.saving.packing import pack, unpack

HEADER = {"writer": "operator", "known_at": 10**9, "feeder_id": "oak"}
APPLIANCE = Appliance(power_kw=1.5)


def home(number, **fields):
    return Home(**HEADER, home_id=f"home-{number}", account=f"a{number}", **fields)


def restored(homes):
    return from_columns(unpack(pack(as_columns(homes))), Home)


@pytest.mark.parametrize(
    "homes",
    [
        [home(1, battery=Battery())],
        [home(1), home(1)],
        [home(1, comfort=0.0), home(2, comfort=-0.0)],
        [home(1, hvac=None), home(2, hvac=Hvac(heating="heat_pump")), home(3), home(4, hvac=None)],
        [home(1), home(2, battery=Battery()), home(3, battery=Battery())],
        [home(1, appliances={"pump": APPLIANCE}), home(2)],
        [home(1, appliances={"pump": APPLIANCE}), home(2, appliances={"pump": APPLIANCE})],
    ],
)
def test_homes_come_back_to_the_bit(homes):
    assert restored(homes) == homes
    assert pack(restored(homes)) == pack(homes)


def test_what_homes_have_in_common_is_saved_and_held_once():
    homes = [home(n, retailer=f"retailer {n % 2}", hvac=Hvac(cooling_kw=3 + n / 7)) for n in range(256)]
    assert len(pack(as_columns(homes))) < 50 * len(homes) < len(pack(homes)) / 10
    first, _, third, *_ = restored(homes)
    assert first.retailer is third.retailer
    assert first.hvac.heating_kw is third.hvac.heating_kw


def test_a_field_that_an_earlier_release_did_not_save_has_its_default():
    saved = unpack(pack(as_columns([home(1, comfort=0.1), home(2)])))
    del saved["columns"]["comfort"]
    assert from_columns(saved, Home) == [home(1), home(2)]


def test_a_batch_from_outside_takes_the_homes_own_ids():
    enrolments, known = Enrolments(EnrolmentState(Feeder(**HEADER, writers=()))), home(1)
    enrolments.take(known)
    ids = ("stranger", home(1).home_id)
    batch = enrolments.with_own_ids(
        MeterReadings(**HEADER, interval_start=0, home_ids=ids, energy_kwh=np.ones(2))
    )
    assert batch.home_ids == ids
    assert batch.home_ids[1] is known.home_id is not ids[1]


def test_a_roster_does_not_learn_of_homes_that_join_after_it():
    enrolments = Enrolments(EnrolmentState(Feeder(**HEADER, writers=())))
    enrolments.take(home(1))
    before = enrolments.roster(10**9)
    enrolments.take(home(2))
    assert (before.row_of, enrolments.roster(10**9).row_of) == ({"home-1": 0}, {"home-1": 0, "home-2": 1})
