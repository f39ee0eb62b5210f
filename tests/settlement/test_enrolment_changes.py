import numpy as np
import pytest

from gridloop.contracts.controls import Erasure
from gridloop.contracts.dapp import PowerProfiles
from gridloop.contracts.enrolment import Feeder, Home, Hvac, Tariff
from gridloop.contracts.ledger import Postings
from gridloop.contracts.priority import Strip, Subscription
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.rejection import Rejection
from gridloop.runtime.homes.enrolments import Enrolments, EnrolmentState
from tests.settlement.test_ledger import DAY, MIDNIGHT, NOON, entries, feeder_with, hvac, local, meter


def enrol(feeder, home_id="a", **fields):
    feeder.send(Home(**feeder.header(), home_id=home_id, account=f"p-{home_id}", **fields))
    feeder.tick()


def reasons(feeder):
    return [rejection.reason for rejection in feeder.of(Rejection)]


def test_more_open_days_do_not_open_a_closed_day_again():
    feeder = feeder_with()
    meter(feeder, 1.0)
    for day in range(1, 6):
        feeder.tick(MIDNIGHT + day * DAY)
    feeder.send(Feeder(**feeder.header(), writers=("settlement",), tariff=Tariff(open_days=35)))
    meter(feeder, 1.0)
    feeder.tick(MIDNIGHT + 6 * DAY)
    assert entries(feeder) == [50_000]
    assert "is closed" in reasons(feeder)[0]


def test_a_home_has_no_part_in_days_before_it_joined_or_after_it_left():
    feeder = feeder_with()
    enrol(feeder, active=False)
    feeder.tick(MIDNIGHT + DAY)
    enrol(
        feeder, "new", program="priority", subscription=Subscription(strips=(Strip(color="red", power_kw=5),))
    )
    both = {"home_ids": ("a", "new"), "energy_kwh": np.ones(2)}
    feeder.send(MeterReadings(**feeder.header(), interval_start=NOON, **both))
    meter(feeder, 1.0, MIDNIGHT + DAY)
    feeder.tick(MIDNIGHT + DAY + 3600)
    assert [p.parties for p in feeder.of(Postings) if p.kind != "wholesale"] == [("p-a",)]
    assert [(r.home_ids, r.reason[-10:]) for r in feeder.of(Rejection)] == [
        (("new",), "2019-08-29"),
        (("a",), "2019-08-30"),
    ]


def test_leaving_and_returning_on_another_program_does_not_reprice_the_day():
    feeder = feeder_with(program="market")
    meter(feeder, 1.0)
    hvac(feeder, 12.0)
    local(feeder, 9000.0)
    enrol(feeder, program="market", active=False, hvac=Hvac(cooling_kw=12.0))
    enrol(feeder, program="flat", hvac=Hvac(cooling_kw=12.0))
    feeder.tick(MIDNIGHT + DAY)
    assert entries(feeder) == [9_000_000]


def test_a_thermostat_that_reports_watts_is_billed_near_its_rating():
    feeder = feeder_with(program="market", hvac=Hvac(cooling_kw=4.0))
    meter(feeder, 5 / 12)
    hvac(feeder, 400.0)
    local(feeder, 1200.0)
    feeder.tick(MIDNIGHT + DAY)
    assert entries(feeder) == [500_000]


@pytest.mark.parametrize(("late_s", "micro_usd"), [(0, 100_000), (6 * 3600, 50_000)])
def test_a_power_limit_that_came_too_late_is_not_billed(late_s, micro_usd):
    feeder = feeder_with(program="dapp")
    limits = {"limit_kw": np.zeros((1, 1)), "store_kw": np.zeros((1, 1)), "decided_at": NOON + late_s}
    feeder.send(
        PowerProfiles(
            **feeder.header(known_at=NOON), home_ids=("a",), interval_start=NOON, step_s=3600, **limits
        )
    )
    meter(feeder, 1.0)
    feeder.tick(MIDNIGHT + DAY)
    assert sum(entries(feeder)) == micro_usd


def test_a_home_that_is_erased_before_its_profile_begins_stops_nothing():
    feeder = feeder_with(program="dapp")
    enrol(feeder, "b", program="dapp")
    limits = {
        "limit_kw": np.full((2, 24), 9.0),
        "store_kw": np.zeros((2, 24)),
        "interval_start": MIDNIGHT + DAY,
    }
    feeder.send(PowerProfiles(**feeder.header(), home_ids=("a", "b"), step_s=3600, **limits))
    enrol(feeder, "b", program="dapp", active=False)
    feeder.send(Erasure(**feeder.header(), home_id="b", forget_at=feeder.now))
    feeder.tick()
    feeder.tick(NOON + DAY)
    meter(feeder, 1.0, NOON + DAY)
    feeder.tick(MIDNIGHT + 2 * DAY)
    assert entries(feeder) == [45_000]


def record(known_at, **fields):
    return Home(writer="gateway", known_at=known_at, feeder_id="f", home_id="a", account="p", **fields)


def enrolled(*records):
    enrolments = Enrolments(EnrolmentState(Feeder(writer="w", known_at=0, feeder_id="f", writers=())))
    return enrolments, [enrolments.take(each) for each in records]


def test_a_scheduled_enrolment_does_not_undo_protection_that_was_granted_since():
    scheduled = record(NOON, program="hedge", effective_from=MIDNIGHT + DAY)
    enrolments, refusals = enrolled(record(MIDNIGHT), record(NOON + 600, protected=True), scheduled)
    assert enrolments.roster(MIDNIGHT + DAY).protected.all()
    assert "has replaced" in refusals[-1]


@pytest.mark.parametrize(
    "change",
    [{"program": "market"}, {"subscription": Subscription(strips=(Strip(color="red", power_kw=1),))}],
)
def test_a_change_written_just_after_midnight_waits_for_the_next(change):
    before, after = record(MIDNIGHT - DAY), record(MIDNIGHT + 150, **change)
    enrolments, _ = enrolled(before, after)
    ((name, value),) = change.items()
    assert getattr(enrolments.roster(NOON).homes[0], name) == getattr(before, name)
    assert getattr(enrolments.roster(MIDNIGHT + DAY).homes[0], name) == value
