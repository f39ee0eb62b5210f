"""Which events are taken, changed and refused, without a gateway."""

import pytest
from msgspec.structs import replace

from gridloop.contracts.controls import FeederMode
from gridloop.contracts.events import EventOrder
from gridloop.contracts.hedge import EventLimits, HedgeSettings
from gridloop.contracts.household import Consent
from gridloop.events.listing import EventRequest
from gridloop.events.rules import OwnEvent
from gridloop.events.schedule import EventRefused, Fleet, cancel, cancel_unheard, plan
from gridloop.programs import PROGRAMS
from tests.rosters import HEADER, MIDNIGHT, roster

HOUR = 3600
HEDGE = {"program": "hedge"}


def at(hour):
    return MIDNIGHT + round(hour * 12) * 300


def request(first=15, last=17, **terms):
    usual = {"release_minutes": 60, "recovery_minutes": 15, "control_share": 0.0}
    return EventRequest(start=at(first), end=at(last), **usual | terms)


def order(name="e", *hours, **terms):
    return EventOrder(**HEADER, event_id=name, terms=request(*hours, **terms).terms())


def fleet(*controls, hour=0, own_events=(), **limits):
    oak = roster(HEDGE, HEDGE, controls=controls, hedge=HedgeSettings(limits=EventLimits(**limits)))
    return Fleet(
        rosters={"oak": oak},
        rules=PROGRAMS.event_rules(),
        now=at(hour),
        writer="test",
        changed_by="ops",
        own_events={"oak": own_events},
    )


@pytest.mark.parametrize(
    ("limits", "taken", "refused", "cause"),
    [
        ({}, request(0, 1), request(-1 / 12, 1), "is in the past"),
        ({}, request(1, 2, precool_minutes=60), request(1, 2, precool_minutes=65), "begin in the past"),
        ({}, request(15, 19), request(15, 19 + 1 / 12), "no event lasts over 240 minutes"),
        ({"longest_minutes": 180}, request(), request(release_minutes=65), "lasts 185 minutes"),
        ({"from_hour": 15, "to_hour": 18}, request(), request(release_minutes=65), "outside the hours"),
        ({"from_hour": 15, "to_hour": 18}, request(), request(precool_minutes=5), "outside the hours"),
        ({}, request(11, 12), request(11, 12, precool_minutes=50), "overlaps the event first"),
        ({}, request(11, 12), request(11 - 1 / 12, 12), "must rest for 60 minutes"),
        ({}, request(5, 6), request(5, 6 + 1 / 12), "must rest for 60 minutes"),
        ({"events_per_day": 1}, request(24, 25), request(23, 24), "the day's events are used up"),
        ({"events_per_season": 1}, request(23 * 24, 23 * 24 + 1), request(24, 25), "the season's events"),
    ],
)
def test_each_limit_holds_to_the_five_minutes(limits, taken, refused, cause):
    standing = fleet(order("first", 8, 9), **limits)
    assert [each.terms for each in plan("e", taken, standing).orders] == [taken.terms()]
    with pytest.raises(EventRefused, match=cause):
        plan("e", refused, standing)


def test_the_retailers_own_price_events_count_in_its_limits_and_emergencies_do_not():
    others = fleet(
        order("sos", 8, 9, cause="emergency"), own_events=[OwnEvent("acme", at(1))], events_per_day=1
    )
    assert plan("e", request(), others).orders
    with pytest.raises(EventRefused, match="used up"):
        plan("e", request(), fleet(own_events=[OwnEvent("default", at(1))], events_per_day=1))


def test_a_running_event_can_change_its_end_within_the_limits_but_not_its_pay():
    running = fleet(order(), hour=16)
    assert plan("e", request(), running).orders == []
    (longer,) = plan("e", request(15, 19, setback_c=3.0), running).orders
    assert (longer.revision, longer.known_at, longer.terms.end) == (1, at(16), at(19))
    for change, cause in [
        (request(15, 20), "no event lasts over"),
        (request(15, 15.5), "is in the past"),
        (request(credit_share=0.0), "not credit_share"),
    ]:
        with pytest.raises(EventRefused, match=cause):
            plan("e", change, running)
    with pytest.raises(EventRefused, match="cannot be changed"):
        plan("e", request(15, 18), fleet(order(), hour=17))


@pytest.mark.parametrize(
    ("hour", "cancelled", "end"), [(14, True, 17), (15, False, 15 + 1 / 12), (16, False, 16)]
)
def test_cancelling_ends_an_event_that_has_started_and_its_id_is_never_used_again(hour, cancelled, end):
    (changed,) = cancel("e", fleet(order(), hour=hour)).orders
    assert (changed.cancelled, changed.stopped, changed.terms.end) == (cancelled, not cancelled, at(end))
    assert cancel("e", fleet(changed, hour=hour)).orders == []
    with pytest.raises(EventRefused, match="use a new id"):
        plan("e", request(), fleet(changed, hour=hour))


@pytest.mark.parametrize(
    ("mode", "since", "now", "unheard"),
    [
        ("shadow", 13, 17, True),
        ("shadow", 14, 17, False),
        ("shadow", 13, 16, False),
        ("active", 13, 17, False),
    ],
)
def test_only_an_event_that_no_home_has_heard_is_cancelled_afterwards(mode, since, now, unheard):
    event = order(precool_minutes=60)
    oak = roster(HEDGE, controls=[event, FeederMode(**HEADER | {"known_at": at(since)}, mode=mode)])
    cancelled = replace(
        event, writer="gateway", known_at=at(now), changed_by="ops", revision=1, cancelled=True
    )
    assert cancel_unheard(oak, at(now), "gateway", "ops") == [cancelled] * unheard


def test_a_household_that_has_withdrawn_is_not_counted_on_whatever_its_record_says():
    left = [Consent(**HEADER, home_id=name, given=False) for name in "ab"]
    assert plan("e", request(), fleet(left[0])).event.reach.homes == 1
    with pytest.raises(EventRefused, match="would reach no home"):
        plan("e", request(), fleet(*left))
