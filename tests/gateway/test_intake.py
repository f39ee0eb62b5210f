import json
from urllib.parse import quote

import pytest

from gridloop.contracts.market import Bids
from gridloop.contracts.readings import DeviceReadings, HvacReadings
from gridloop.contracts.registry import MESSAGE_TYPES
from gridloop.gateway.bodies import READINGS
from gridloop.gateway.settings import MOST_BODY_BYTES
from tests.gateway.site import HOME, OAK, START, WARM, ok, refusal


def test_a_bad_row_is_named_and_the_rest_is_taken(site):
    site.enrol(homes="abcdef")
    batch = {
        "home_ids": ["a", "b", "nobody", "c", 7, "d", "e", "e", "f", "f"],
        "indoor_c": ["25", 78, 25, "warm", 25, 25, 21, 22, 23, None],
        "power_kw": [0] * 10,
        "mode": [0.0, 0, 0, 0, 0, 0.5, 0, 0, 0, 0],
    }
    receipt = ok(site.operator.post(f"{OAK}/readings/hvac", json=batch))
    assert [(row["row"], row["home_id"], row["reason"].split()[:2]) for row in receipt["refused"]] == [
        (1, "b", ["indoor_c", "is"]),
        (2, "nobody", ["no", "such"]),
        (3, "c", ["indoor_c", "is"]),
        (4, None, ["no", "such"]),
        (5, "d", ["mode", "is"]),
        (6, "e", ["the", "home"]),
        (9, "f", ["indoor_c", "is"]),
    ]
    (stored,) = site.stored(HvacReadings)
    assert (receipt["accepted"], stored.home_ids, stored.indoor_c.tolist()) == (
        3,
        ("a", "e", "f"),
        [25, 22, 23],
    )
    assert stored.interval_start == START - 300


def test_a_large_batch_is_cut_into_messages_that_fit(site):
    names = [str(number) for number in range(2001)]
    site.enrol(names[:2000]).enrol(names[2000:])
    ok(site.operator.post(f"{OAK}/readings/meter", json={"home_ids": names, "energy_kwh": [0.1] * 2001}))
    assert [len(m.home_ids) for m in site.stored(MESSAGE_TYPES["meter-readings"])] == [2000, 1]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (json.dumps(WARM | {"indoor_c": 78}), "indoor_c is not a temperature"),
        (json.dumps(WARM | {"power_kw": 5.01}), "over 1.25 times the enrolled power"),
        (json.dumps(WARM | {"indoor_c": "nan"}), "indoor_c"),
        (json.dumps(WARM | {"indoor_f": 78}), "indoor_f"),
        (json.dumps(WARM | {"interval_start": START * 1000}), "interval_start"),
        (json.dumps(WARM | {"interval_start": START + 3000}), "future"),
        (json.dumps(WARM | {"mode": 10**30}), "mode"),
        ('{"indoor_c": NaN}', "JSON"),
        (b"\xff\xfe{\x00", "JSON"),
        ("[" * 100_000, "nested"),
        ("", "data"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_reading_that_cannot_be_used_is_refused_with_its_cause(site, body, words):
    status, detail = refusal(site.enrol().operator.post(f"{HOME}/readings/hvac", content=body))
    assert (status, words in detail) == (400, True), detail
    assert site.stored(HvacReadings) == []


def test_a_byte_order_mark_is_passed_over(site):
    ok(site.enrol().operator.post(f"{HOME}/readings/hvac", content=json.dumps(WARM).encode("utf-8-sig")))


def test_columns_of_unequal_length_refuse_the_batch(site):
    batch = {"home_ids": ["1", "2"], "energy_kwh": [1]}
    reply = site.enrol().operator.post(f"{OAK}/readings/meter", json=batch)
    assert refusal(reply) == (400, "arrays of unequal length: 2 home_ids and 1 energy_kwh")


def test_an_oversized_body_gets_413_whether_or_not_it_says_its_length(site):
    body = json.dumps(WARM).encode().ljust(MOST_BODY_BYTES + 1)
    ok(site.enrol().operator.post(f"{HOME}/readings/hvac", content=body[:-1]))
    for content in (body, iter([body])):
        assert site.operator.post(f"{HOME}/readings/hvac", content=content).status_code == 413


def test_every_kind_of_device_has_a_route_and_must_be_enrolled(site):
    kinds = {kind for kind in MESSAGE_TYPES.values() if issubclass(kind, DeviceReadings)}
    assert kinds <= {intake.kind for intake in READINGS.values()}
    tank, pump = {"power_kw": 4, "water_c": 50}, {"device": "pool", "power_kw": 1, "level": 3}
    for kind, path, reading in (("water_heater", "water_heater", tank), ("pool", "appliance", pump)):
        reply = site.enrol().operator.post(f"{HOME}/readings/{path}", json=reading)
        assert refusal(reply) == (400, f"the home has no {kind} enrolled")
        ok(site.operator.put(f"{HOME}/devices/{kind}", json={"power_kw": 4, "bids_itself": True}))
        ok(site.operator.post(f"{HOME}/readings/{path}", json=reading))
        ok(site.operator.delete(f"{HOME}/devices/{kind}"))
        assert site.operator.post(f"{HOME}/readings/{path}", json=reading).status_code == 400


def test_a_device_cannot_bid_more_than_its_enrolled_power(site):
    hvac = {"bids_itself": True, "cooling_kw": 4, "heating": "resistance", "heating_kw": 10}
    device = site.enrol(hvac=hvac, car={"bids_itself": True}, battery={}).client("device")

    def bid(**fields):
        reply = device.post(f"{HOME}/bids", json={"price_usd_mwh": 90} | fields)
        return reply.json().get("detail")

    assert bid(power_kw=4.01, mode=-1) == bid(power_kw=11) == "power_kw is more than the enrolled power"
    assert "enrolled to give" in bid(device="car", power_kw=0, offer_kw=1, offer_usd_mwh=100)
    assert "bids_itself" in bid(device="battery", power_kw=1)
    assert "no solar" in bid(device="solar", power_kw=1)
    assert site.stored(Bids) == []
    assert bid(power_kw=10, mode=1) is bid(power_kw=4, mode=-1) is None
    site.clear()
    assert ok(device.get(f"{HOME}/signal"))["devices"] == {
        "hvac": {"action": "run", "power_kw": 4, "mode": "cool"}
    }
    assert bid(power_kw=4, interval_start=START).startswith("late")
    assert (
        ok(device.post(f"{HOME}/bids", json={"price_usd_mwh": 9, "power_kw": 4}))["interval_start"]
        == START + 300
    )


def test_only_a_trusted_meter_may_send_what_bills_follow_from(site):
    site.enrol()
    for role, options, status in (
        ("household", {}, 403),
        ("device", {}, 403),
        ("device", {"meter": True}, 200),
    ):
        reply = site.client(role, **options).post(f"{HOME}/readings/meter", json={"energy_kwh": -1})
        assert reply.status_code == status


def test_repeated_writes_change_no_bill(site):
    site.enrol(program="flat").run_until(START + 300)
    account = ok(site.operator.get(f"{HOME}/bills"))["account"]
    for _ in range(3):
        ok(site.operator.put(HOME, json={"program": "flat"}))
        ok(site.operator.post(f"{HOME}/readings/meter", json={"interval_start": START, "energy_kwh": 2}))
        site.run_until(site.now + 300)
    bills = ok(site.operator.get(f"{HOME}/bills"))
    assert (bills["account"], bills["total"]["energy_kwh"], bills["total"]["amount_usd"]) == (
        account,
        2,
        0.12,
    )
    assert [bill["period"] for bill in bills["days"] + bills["months"]] == ["2030-08-09", "2030-08"]


def test_enrolment_names_each_bad_row_and_refuses_what_cannot_work(site):
    site.enrol(feeder={"writers": ["gateway", "forecast", "bidding", "market"]})
    rows = [
        {"home_id": "a"},
        {"home_id": "b", "program": "hedge"},
        {"home_id": "c", "hvac": {"cooling_setpoint_c": 75}},
        {"home_id": "d/e"},
        {"home_id": "a"},
        {"home_id": "f", "hvac": {"min_temperature_c": 22}},
        3,
    ]
    receipt = ok(site.operator.post(f"{OAK}/homes", json=rows))
    assert [row["row"] for row in receipt["refused"]] == [1, 2, 3, 4, 5, 6]
    assert "add hedge to its writers" in receipt["refused"][0]["reason"]
    assert [home["home_id"] for home in ok(site.operator.get(f"{OAK}/homes"))] == ["1", "2", "a"]
    assert site.operator.put(OAK, json={"timezone": "UTC"}).status_code == 409
    assert site.operator.put("/v1/feeders/elm", json={"timezone": "Texas"}).status_code == 400
    assert site.operator.put("/v1/feeders/elm", json={"writers": ["markets"]}).status_code == 400
    assert site.operator.put("/v1/feeders/elm/homes/1", json={}).status_code == 404
    for path in (OAK, HOME):
        assert ok(site.operator.put(path, json=ok(site.operator.get(path)))) == ok(site.operator.get(path))


@pytest.mark.parametrize("name", ["50%25 #+?", "Peña 家", "signal", "*", "a:b{c}"])
def test_names_stay_text(site, name):
    site.enrol([name, "50% #+?"])
    home = f"{OAK}/homes/{quote(name, safe='')}"
    household = site.client("household", name)
    ok(household.post(f"{home}/readings/hvac", json=WARM))
    assert ok(household.get(f"{home}/signal"))["home_id"] == name
    assert len(ok(household.get(f"{home}/history"))["records"]["hvac-readings/hvac"]) == 1
    assert household.get(f"{OAK}/homes/{quote('50% #+?')}/signal").status_code == 403


def test_a_home_on_a_node_that_the_network_lacks_is_refused(site):
    nodes = [{"name": name, "voltage_kv": 12.47} for name in ("head", "end")]
    line = {"name": "line", "from_node": "head", "to_node": "end", "r_ohm": 1, "x_ohm": 1}
    site.enrol(feeder={"network": {"model": {"head": "head", "nodes": nodes, "branches": [line]}}})
    reply = site.operator.put(HOME, json={"connection": {"node": "nowhere"}})
    assert refusal(reply) == (409, "home 1 is on the unknown node 'nowhere'")
    ok(site.operator.put(HOME, json={"connection": {"node": "head"}}))
