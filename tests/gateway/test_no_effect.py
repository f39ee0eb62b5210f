"""A write that would do nothing is refused, or says so."""

import pytest

from gridloop.contracts.rejection import Rejection
from tests.gateway.site import HOME, OAK, SERVICES, START, WARM, ok, refusal

DAY = 86_400
MIDNIGHT = START - 14 * 3600
FLAT_RATE_USD_KWH = 0.06


def warnings(reply):
    return " ".join(ok(reply).get("warnings", []))


def writers(*without):
    listed = [name for name in ("gateway", *SERVICES) if name not in without]
    return {"writers": listed, "tariff": {"post_every_s": 300, "open_days": 1}}


def test_the_oldest_reading_that_is_taken_is_billed_and_an_older_one_is_refused(site):
    operator = site.enrol(program="flat").operator  # One day stays open.
    for path, body in (
        (f"{HOME}/readings/meter", {"energy_kwh": 1}),
        (f"{HOME}/readings/hvac", WARM),
        (f"{OAK}/readings/meter", {"home_ids": ["1"], "energy_kwh": [1]}),
        (f"{OAK}/readings/feeder", {"power_kw": 1}),
    ):
        reply = operator.post(path, json=body | {"interval_start": MIDNIGHT - DAY - 300})
        cause = "too old to be billed: 2030-08-07 is closed, and the oldest open day is 2030-08-08"
        assert refusal(reply) == (409, cause)
    ok(operator.post(f"{HOME}/readings/meter", json={"energy_kwh": 1, "interval_start": MIDNIGHT - DAY}))
    site.run_until(START + 599)
    assert ok(operator.get(f"{HOME}/bills"))["total"]["amount_usd"] == FLAT_RATE_USD_KWH
    assert site.stored(Rejection) == []


def test_a_meter_is_heard_for_the_day_on_which_its_home_left_and_for_no_later_one(site):
    ok(site.enrol(program="flat").operator.post(f"{HOME}/leave"))
    site.system.schedule = type(site.system.schedule)((30, 55, 80, 105, 200), START + DAY)
    site.run_until(START + DAY)
    batch = {"home_ids": ["1", "2"], "energy_kwh": [1, 1]}
    before, after = (
        ok(site.operator.post(f"{OAK}/readings/meter", json=batch | {"interval_start": start}))["refused"]
        for start in (MIDNIGHT + DAY - 300, MIDNIGHT + DAY)
    )
    assert before == []
    assert after == [{"row": 0, "home_id": "1", "reason": "not billed: the home had left before 2030-08-10"}]


def test_a_meter_reading_from_before_its_homes_record_is_warned_of(site):
    batch = {"home_ids": ["1", "2"], "energy_kwh": [1, 1]}
    site.enrol(program="flat")
    yesterday, today = (
        ok(site.operator.post(f"{OAK}/readings/meter", json=batch | {"interval_start": start}))
        for start in (MIDNIGHT - 300, MIDNIGHT)
    )
    assert yesterday["warnings"][0].startswith("the record of '1' and 1 more is from after 2030-08-08")
    assert "warnings" not in today


def test_a_feeder_without_a_head_meter_needs_the_estimate_of_its_load(site):
    strips = {"strips": [{"color": "red", "power_kw": 5}]}
    ok(site.enrol(program="priority", subscription=strips).operator.put(OAK, json=writers("forecast")))
    reply = ok(site.operator.put(OAK, json=writers("forecast") | {"head_meter": False}))
    assert reply["warnings"] == ["signals or bills will be missing until the feeder's writers list forecast"]


def test_sensors_of_a_feeder_without_a_network_are_refused(site):
    readings = {"readings": [{"sensor": "head", "voltage_pu": [1]}]}
    assert refusal(site.enrol().operator.post(f"{OAK}/readings/network", json=readings))[0] == 409


@pytest.mark.parametrize("service", ["forecast", "bidding", "market", "settlement"])
def test_a_feeder_cannot_drop_a_service_that_its_homes_need(site, service):
    status, cause = refusal(site.enrol().operator.put(OAK, json=writers(service)))
    assert (status, cause.partition(",")[0]) == (409, f"writers leaves out {service}")


def test_a_feeder_can_drop_what_its_homes_do_not_need(site):
    site.enrol(hvac={"bids_itself": True}).enrol(["3"], program="hedge", active=False)
    assert warnings(site.operator.put(OAK, json=writers("bidding", "hedge", "dapp"))) == ""


def test_a_home_needs_its_old_program_until_midnight(site):
    ok(site.enrol(["1"], program="hedge").operator.put(HOME, json={"program": "flat"}))
    assert site.operator.put(OAK, json=writers("hedge")).status_code == 409


def test_a_service_that_a_feeder_never_had_is_warned_of(site):
    assert "lists gateway" in warnings(site.operator.put(OAK, json={"writers": ["market"]}))
    missing = "until the feeder's writers list forecast, bidding, settlement"
    assert missing in warnings(site.operator.put(HOME, json={"program": "market"}))
    assert missing in warnings(
        site.operator.post(f"{OAK}/homes", json=[{"home_id": "2", "program": "market"}])
    )
    reply = site.operator.put(OAK, json={"writers": ["gateway", "market"]})
    assert missing in warnings(reply)
    ok(site.operator.put(OAK, json=reply.json()))


def test_an_order_that_reaches_no_home_says_so(site):
    operator = site.enrol(program="flat").operator
    assert "could hold a limit" in warnings(operator.put(f"{OAK}/limit", json={"limit_kw": 5}))
    site.enrol(["3"], program="hedge")
    emergency = {"until": START + 3600}
    assert warnings(operator.put(f"{OAK}/emergency", json=emergency)) == ""
    assert warnings(operator.put(f"{OAK}/mode", json={"mode": "released"})) == ""
    assert "mode is released" in warnings(operator.put(f"{OAK}/strike", json={"strike_usd_mwh": 90}))
    assert operator.put(f"{OAK}/emergency", json=emergency).status_code == 409


def test_a_field_of_a_record_that_a_control_outranks_says_so(site):
    operator = site.enrol().operator
    assert warnings(operator.put(OAK, json=writers() | {"limit_kw": 70})) == ""
    ok(operator.put(f"{OAK}/limit", json={"limit_kw": 50}))
    assert "limit of 50 kW holds" in warnings(operator.put(OAK, json=writers() | {"limit_kw": 90}))
    assert warnings(operator.put(f"{HOME}/comfort", json={"comfort": 0.9})) == ""
    record = ok(operator.get(HOME))
    assert warnings(operator.put(HOME, json=record)) == ""
    assert "own setting holds" in warnings(operator.put(HOME, json=record | {"comfort": 0.1}))


def test_a_choice_that_counts_for_nothing_now_says_so(site):
    operator = site.enrol(program="flat").operator
    assert "flat, does not use it" in warnings(operator.put(f"{HOME}/comfort", json={"comfort": 1}))
    assert "no 'cars' to take out; it has: hvac" in warnings(operator.delete(f"{HOME}/devices/cars"))
    assert warnings(operator.delete(f"{HOME}/devices/hvac")) == ""
    ok(operator.post(f"{HOME}/leave"))
    assert "has left" in warnings(operator.put(f"{HOME}/opt-out", json={"until": START + 600}))


def test_more_open_days_are_said_to_reopen_none(site):
    operator = site.enrol().operator
    record = ok(operator.get(OAK))
    assert record["tariff"]["open_days"] == 1
    for days, is_warned in ((1, False), (60, True), (1, False)):
        reply = operator.put(OAK, json=record | {"tariff": record["tariff"] | {"open_days": days}})
        assert ("open_days reopens no day: readings from before" in warnings(reply)) == is_warned
