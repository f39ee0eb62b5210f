"""Scheduled events through the API, as an operator and a household use it."""

import pytest

from gridloop.contracts.events import EventOrder
from gridloop.contracts.hedge_messages import HedgeEvent
from tests.gateway.site import HOME, OAK, RUN_TIME, SERVICES, START, WARM, ok, refusal

HOUR = 3600
EVENT = "/v1/events/aug-9"
SOON = {"start": START + 900, "end": START + 1800, "control_share": 0, "release_minutes": 15}
TOMORROW = {"start": START + 25 * HOUR, "end": START + 28 * HOUR, "value_usd_kw": 10}
LEFT_OUT = [
    "feeders in shadow mode are left out: ash",
    "feeders without a home that events can call are left out: new",
]


def feeder(site, name, homes, **record):
    ok(site.operator.put(f"/v1/feeders/{name}", json={"writers": ["gateway", *SERVICES], **record}))
    rows = [{"home_id": str(n), "program": "hedge", **home} for n, home in enumerate(homes, 1)]
    assert ok(site.operator.post(f"/v1/feeders/{name}/homes", json=rows))["refused"] == []


@pytest.fixture
def fleet(site):
    left_out = [{"protected": True}, {"in_other_program": True}, {"program": "flat"}, {"hvac": None}]
    feeder(site, "oak", [{}] * 20 + left_out)
    market = {"program": "market", "billing": "flat_with_credit", "retailer": "acme"}
    feeder(site, "elm", [market] * 12, settlement_point="HB_NORTH")
    ok(site.operator.put("/v1/feeders/new", json={"settlement_point": "HB_NORTH"}))
    feeder(site, "ash", [{}] * 10)
    ok(site.operator.put("/v1/feeders/ash/mode", json={"mode": "shadow"}))
    site.run_until(START)
    return site


def signal(site, home=HOME):
    return ok(site.operator.get(f"{home}/signal"))


def test_a_preview_counts_homes_and_kw_and_writes_nothing(fleet):
    preview = ok(fleet.operator.post(f"{EVENT}/preview", json=TOMORROW))
    reach = preview["reach"]
    assert (reach["feeders"], reach["homes"], reach["control_homes"]) == (2, 15 + 7, 5 + 5)
    assert reach["left_out"] == {"protected": 1, "opted_out": 0, "other_program": 1, "not_reachable": 2}
    assert 0 < reach["expected_kw"] < reach["rated_kw"] == 22 * 4
    assert preview["warnings"] == LEFT_OUT
    assert not fleet.stored(EventOrder)
    assert fleet.operator.get(EVENT).status_code == 404
    assert ok(fleet.operator.put(EVENT, json=TOMORROW)) == preview


@pytest.mark.parametrize(
    ("choice", "homes"),
    [({"retailer": "acme"}, 7), ({"settlement_point": "HB_SOUTH"}, 15), ({"feeders": ["elm"]}, 7)],
)
def test_an_event_can_be_for_a_retailer_a_point_or_a_list(fleet, choice, homes):
    event = ok(fleet.operator.put(EVENT, json=TOMORROW | choice))
    assert (event["reach"]["feeders"], event["reach"]["homes"]) == (1, homes)
    assert ok(fleet.operator.get(EVENT))["terms"].items() >= choice.items()


def test_a_repeat_changes_nothing_a_change_drops_feeders_and_a_cancelled_event_stays_so(fleet):
    operator = fleet.operator
    first = ok(operator.put(EVENT, json=TOMORROW))
    fleet.run_until(START + 30)
    assert ok(operator.put(EVENT, json=first["terms"])) == first
    changed = ok(operator.put(EVENT, json=TOMORROW | {"feeders": ["elm"], "setback_c": 3}))
    assert (changed["revision"], changed["reach"]["feeders"]) == (1, 1)
    assert fleet.stored(EventOrder)[0].cancelled
    assert ok(operator.get("/v1/events?feeder=oak"))["total"] == 0
    cancelled = ok(operator.delete(EVENT))
    assert (cancelled["status"], cancelled["terms"]["feeders"]) == ("cancelled", ["elm"])
    assert ok(operator.delete(EVENT)) == cancelled
    assert refusal(operator.put(EVENT, json=TOMORROW))[0] == 409
    assert ok(operator.put("/v1/events/another", json=TOMORROW))["status"] == "scheduled"
    page = ok(operator.get("/v1/events?skip=1&limit=1"))
    assert (page["total"], [event["event_id"] for event in page["events"]]) == (2, ["aug-9"])
    assert ok(operator.get("/v1/events?status=running&status=scheduled"))["total"] == 1


def test_bad_events_are_refused_with_the_reason(fleet):
    operator = fleet.operator
    ok(operator.put("/v1/events/first", json=TOMORROW | {"feeders": ["oak"]}))
    limits = {"events_per_day": 1, "longest_minutes": 180, "from_hour": 6, "to_hour": 21}
    ok(operator.put(f"{OAK}/strike", json={"limits": limits}))

    def hours(first, last):
        return {"start": START + first * HOUR, "end": START + last * HOUR}

    for body, status, reason in [
        (hours(-1, 1), 400, "is in the past"),
        (SOON | {"precool_minutes": 30}, 400, "cooling ahead would begin in the past"),
        (hours(2, 1), 400, "is not after the start"),
        (hours(9000, 9001), 400, "over a year ahead"),
        (SOON | {"setback_c": 0}, 400, "setback_c"),
        (SOON | {"cause": "emergency"}, 400, "/v1/emergency"),
        (hours(30, 31), 409, "on oak it overlaps the event first"),
        (hours(1, 4), 409, "with its release it lasts 240 minutes, and 180 are allowed"),
        (hours(6, 7), 409, "outside the hours 6 to 21"),
        (hours(17, 18), 409, "the day's events are used up"),
        (hours(1, 6) | {"retailer": "acme"}, 409, "no event lasts over 240 minutes"),
        (SOON | {"feeders": ["ash"]}, 409, "it would reach no home: feeders in shadow mode"),
        (SOON | {"retailer": "acne"}, 409, "the retailers are acme, default"),
        (SOON | {"settlement_point": "HB_WEST"}, 409, "the settlement points are HB_NORTH, HB_SOUTH"),
        (SOON | {"feeders": ["oak", "fir"]}, 404, "not enrolled: fir"),
    ]:
        answer = refusal(operator.put(EVENT, json=body))
        assert answer[0] == status, answer
        assert reason in answer[1]
    assert refusal(operator.put("/v1/events/a b", json=SOON))[0] == 400
    assert fleet.client("household").put(EVENT, json=SOON).status_code == 403
    assert ok(operator.get("/v1/events"))["total"] == 1


def test_price_events_count_in_the_limits_of_a_scheduled_one(site):
    hedge = {"policy": "strike", "limits": {"events_per_day": 1}}
    site.price_usd_mwh = 900.0
    site.enrol(feeder={"hedge": hedge}, program="hedge").run_until(START + 600)
    later = {"start": START + 6 * HOUR, "end": START + 7 * HOUR}
    assert "the day's events are used up" in refusal(site.operator.put(EVENT, json=later))[1]


@pytest.mark.parametrize(
    ("mode", "from_s", "status"), [("shadow", 0, 200), ("released", 0, 200), ("shadow", 600, 409)]
)
def test_an_event_that_passed_while_the_feeder_was_not_active_uses_up_no_limit(site, mode, from_s, status):
    operator = site.operator
    site.enrol(feeder={"hedge": {"limits": {"events_per_day": 1}}}, program="hedge")
    ok(operator.put(EVENT, json=SOON | {"start": START + 300, "end": START + 900}))
    site.run_until(START + from_s)
    ok(operator.put(f"{OAK}/mode", json={"mode": mode}))
    site.run_until(START + 900)
    ok(
        operator.put(f"{OAK}/mode", json={"mode": "active"})
        if mode == "shadow"
        else operator.delete("/v1/release")
    )
    later = SOON | {"start": START + 6 * HOUR, "end": START + 7 * HOUR}
    assert operator.put("/v1/events/later", json=later).status_code == status
    assert ok(operator.get(EVENT))["status"] == ("cancelled" if status == 200 else "releasing")


def test_the_operator_is_warned_of_a_rebound_over_a_limit_and_of_an_emergency_that_takes_paid_time(fleet):
    def warnings(path, body):
        return " ".join(ok(fleet.operator.put(path, json=body))["warnings"])

    ok(fleet.operator.put(f"{OAK}/limit", json={"limit_kw": 80}))
    assert "may pass the limit of oak" in warnings(EVENT, SOON | {"value_usd_kw": 5})
    assert "limit" not in warnings(EVENT, SOON | {"value_usd_kw": 5, "release_minutes": 180})
    assert "paid time" not in warnings("/v1/emergency", {"until": START + 900})
    assert "paid time from households in: aug-9" in warnings("/v1/emergency", {"until": START + HOUR})


def test_a_home_in_another_program_is_offered_no_controls(fleet):
    assert ok(fleet.operator.get(f"{OAK}/homes/22/choices"))["controls"] == []


def test_a_home_is_told_cooled_set_back_and_released_and_sees_it_all(site):
    site.enrol(program="hedge", hvac={"thermostat": "setpoint"})
    household = site.client("household")
    ok(site.operator.post(f"{HOME}/readings/thermostat", json=RUN_TIME | {"duration_s": 300}))
    terms = SOON | {"precool_minutes": 5, "notice_minutes": 10, "note": "Peak day", "setback_c": 3}
    ok(site.operator.put(EVENT, json=terms))
    assert (signal(site)["event"], ok(household.get(f"{HOME}/events"))["upcoming"]) == (None, [])

    site.run_until(START + 300)
    told = signal(site)
    assert (told["status"], told["event"]["start"]) == ("none", START + 900)
    assert "planned for Fri, Aug 9, from 2:15 PM to 2:30 PM: Peak day." in told["reason"]
    (coming,) = ok(household.get(f"{HOME}/events"))["upcoming"]
    assert (coming["status"], coming["role"], coming["precool_from"]) == ("scheduled", "called", START + 600)
    for version in ("3.0.1", "3.1.0"):
        events = ok(household.get(f"/openadr3/{version}/events"))
        assert [(e["eventName"], e["intervalPeriod"]["start"][11:16]) for e in events] == [
            ("cooling ahead of aug-9", "19:10"),
            ("aug-9", "19:15"),
        ]
        assert len(ok(site.operator.get(f"/openadr3/{version}/events?programID=hedge"))) == 2

    site.run_until(START + 600)
    cooling = signal(site)
    assert (cooling["precool_c"], cooling["setback_c"], cooling["cooling_setpoint_c"]) == (1, 0, 22.22)
    site.run_until(START + 900)
    held = signal(site)
    assert (held["precool_c"], held["setback_c"], held["cooling_setpoint_c"]) == (0, 3, 26.11)
    assert "for an event that ends at 2:30 PM" in held["reason"]
    assert ok(site.operator.put(EVENT, json=terms))["revision"] == 0
    assert "not value_usd_kw" in refusal(site.operator.put(EVENT, json=terms | {"value_usd_kw": 1}))[1]
    site.run_until(coming["back_at"])
    assert (signal(site)["status"], signal(site)["cooling_setpoint_c"]) == ("none", None)
    seen = ok(household.get(f"{HOME}/events"))
    assert (seen["upcoming"], [(e["status"], e["earned_usd"]) for e in seen["past"]]) == (
        [],
        [("ended", None)],
    )
    site.run_until(START + 2700)
    assert ok(site.operator.get(EVENT))["status"] == "ended"


def test_a_market_relay_starts_on_time_and_is_not_told_to_run(site):
    site.enrol(billing="flat_with_credit")
    ok(site.operator.put(EVENT, json=SOON | {"start": START + 600}))
    for _ in range(2):
        ok(site.operator.post(f"{HOME}/readings/hvac", json=WARM))
        site.clear()
    assert signal(site)["devices"]["hvac"]["action"] == "run"
    site.run_until(START + 600)
    held = signal(site)
    assert (held["setback_c"], held["devices"], held["price_usd_mwh"]) == (2, {}, 40)


def test_cancelling_a_running_event_ends_it_now_and_a_late_repeat_does_not_bring_it_back(fleet):
    terms = SOON | {"start": START + 300, "end": START + 2 * HOUR}
    ok(fleet.operator.put(EVENT, json=terms))
    fleet.run_until(START + 630)
    ended = ok(fleet.operator.delete(EVENT))
    assert (ended["status"], ended["terms"]["end"]) == ("releasing", START + 600)
    assert 0 < sum(signal(fleet, f"{OAK}/homes/{n}")["setback_c"] > 0 for n in range(1, 21)) < 20
    assert "was ended early" in refusal(fleet.operator.put(EVENT, json=terms))[1]


def test_one_call_sets_back_the_whole_fleet_whatever_its_limits(fleet):
    operator = fleet.operator
    ok(operator.put(f"{OAK}/strike", json={"limits": {"events_per_day": 0}}))
    fleet.run_until(START + 30)
    event = ok(
        operator.put("/v1/emergency", json={"until": START + 6 * HOUR, "note": "Level 2", "value_usd_kw": 1})
    )
    assert (event["status"], event["reach"]["homes"], event["reach"]["control_homes"]) == ("running", 32, 0)
    assert event["warnings"] == LEFT_OUT
    for home in (HOME, "/v1/feeders/elm/homes/1"):
        assert "grid emergency: Level 2" in signal(fleet, home)["reason"]
    other = signal(fleet, f"{OAK}/homes/22")
    assert (other["setback_c"], "another demand-response program" in other["reason"]) == (0, True)
    fleet.run_until(START + 330)
    longer = ok(operator.put("/v1/emergency", json={"until": START + 7 * HOUR}))
    assert (longer["event_id"], longer["terms"]["end"]) == (event["event_id"], START + 7 * HOUR)
    assert (longer["terms"]["value_usd_kw"], longer["warnings"][-1]) == (
        1,
        "value_usd_kw stays as the first order gave it",
    )
    status = ok(operator.delete(f"{OAK}/emergency"))
    assert (status["emergency_until"], "still holds" in status["warnings"][0]) == (START + 7 * HOUR, True)
    assert [each["status"] for each in ok(operator.delete("/v1/emergency"))] == ["releasing"]
    assert ok(operator.delete("/v1/emergency")) == []
    ok(operator.post("/v1/release"))
    assert refusal(operator.put("/v1/emergency", json={"until": START + HOUR}))[0] == 409


@pytest.mark.parametrize("why", ["shadow", "released", "protected", "in_other_program", "opted out"])
def test_an_emergency_that_would_reach_no_home_is_refused(site, why):
    site.enrol(["1"], program="hedge", **({why: True} if why in ("protected", "in_other_program") else {}))
    if why in ("shadow", "released"):
        ok(site.operator.put(f"{OAK}/mode", json={"mode": why}))
    if why == "opted out":
        ok(site.operator.put(f"{HOME}/opt-out", json={"until": START + 2 * HOUR}))
    for path in (f"{OAK}/emergency", "/v1/emergency"):
        status, reason = refusal(site.operator.put(path, json={"until": START + HOUR}))
        assert (status, "would reach no home" in reason) == (409, True)
    site.run_until(START + 600)
    assert not site.stored(HedgeEvent)


def test_a_household_sees_its_price_events_with_what_they_earned(site):
    hedge = {"policy": "strike", "release_minutes": 0, "recovery_minutes": 15}
    site.price_usd_mwh = 1060.0
    names = [str(n) for n in range(10)]
    site.enrol(names, feeder={"hedge": hedge}, program="hedge").run_until(START + 600)
    called = [signal(site, f"{OAK}/homes/{name}")["setback_c"] > 0 for name in names]
    site.run_until(START + 1799)
    site.price_usd_mwh = 60.0
    site.run_until(START + HOUR + 300)
    for start in range(START - 2 * HOUR, START + HOUR, 900):
        kwh = [0.25 if own and START <= start < START + 1800 else 0.75 for own in called]
        readings = {"interval_start": start, "duration_s": 900, "home_ids": names, "energy_kwh": kwh}
        ok(site.operator.post(f"{OAK}/readings/meter", json=readings))
    site.run_until(START + 2 * HOUR + 299)
    (event,) = ok(
        site.client("household", names[called.index(True)]).get(f"{OAK}/homes/{called.index(True)}/events")
    )["past"]
    assert (event["cause"], event["end"], event["earned_usd"]) == ("price", START + 1800, 0.25)
    assert ok(site.operator.get(f"{OAK}/homes/{called.index(False)}/events"))["past"] == []


def test_the_monitor_counts_an_event_by_its_phase_until_it_is_over_or_cancelled(site):
    def homes_by_phase():
        samples = (sample for family in site.system.figures.collect() for sample in family.samples)
        return {s.labels["phase"]: s.value for s in samples if s.name.endswith("event_homes") and s.value}

    site.enrol(program="hedge")
    ok(site.operator.put(EVENT, json=SOON | {"precool_minutes": 5}))
    ok(site.operator.put("/v1/events/cancelled", json=TOMORROW))
    ok(site.operator.delete("/v1/events/cancelled"))
    for after_s, phase in ((300, "ahead"), (600, "precooling"), (900, "running"), (1800, "releasing")):
        site.run_until(START + after_s)
        assert homes_by_phase() == {phase: 2}
    site.run_until(START + 2700)
    assert homes_by_phase() == {}


def test_a_households_export_has_its_own_share_of_an_event_and_no_neighbours(site):
    site.enrol(program="hedge")
    terms = SOON | {"start": START + 300, "release_minutes": 0, "recovery_minutes": 15}
    ok(site.operator.put(EVENT, json=terms))
    site.run_until(START + HOUR + 299)
    (shares,) = ok(site.client("household").get(f"{HOME}/export"))["records"]["event-shares"]
    assert (shares["roles"], shares["earned_usd"], "parties" in shares) == (["called"], [None], False)
