"""An event on 100 feeders with real processes. The test plays the clock, the feeds and the meters."""

import numpy as np

from gridloop.contracts import topics
from gridloop.contracts.clock import Deadline, Mark, Tick
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.events import EventDelivery, EventOrder
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.timegrid import iso
from tests.gateway.site import START, ok, signed_in
from tests.system.brokers import wait_until
from tests.system.servers import redis_server
from tests.system.test_gateway import first_operator, start_gateway

FEEDERS = [f"f{number}" for number in range(100)]
HOMES = tuple(f"h{number}" for number in range(12))
SERVICES = ("forecast", "bidding", "market", "hedge", "settlement")
EVENT = {"start": START, "end": START + 900, "release_minutes": 10, "recovery_minutes": 15, "value_usd_kw": 8}


def enrol(system):
    """Nine feeders in ten are on the hedge, and the tenth on the market."""
    feeders, homes = [], []
    for number, name in enumerate(FEEDERS):
        header = {"writer": "test", "known_at": START - 3600, "feeder_id": name}
        feeders.append(Feeder(**header, writers=("gateway", *SERVICES)))
        own = {"program": "hedge"} if number % 10 else {"program": "market", "billing": "flat_with_credit"}
        homes += [Home(**header, home_id=home, account=f"{name}-{home}", **own) for home in HOMES]
    system.publish([*feeders, *homes])


def tick(system, start):
    price = {"point": "HB_SOUTH", "market": "dispatch", "step_s": 300, "price_usd_mwh": (60.0,)}
    clock = {"writer": "clock", "known_at": start, "interval_start": start}
    news = WholesalePrices(writer="feeds", known_at=start, interval_start=start, **price)
    system.publish([news, Tick(**clock), Deadline(**clock | {"known_at": start + 1}, stage="delivery")])


def settled(system, start):
    def partitions():
        marks = (r for r in system.records(topics.LEDGER) if isinstance(r.message(), Mark))
        return {record.partition for record in marks if record.message().interval_start >= start}

    wait_until(lambda: len(partitions()) == 2, f"settlement of {iso(start)}", every_s=0.3)


def set_back(operator, now):
    """By feeder, whether each home is set back, once the gateway has heard of the time."""
    wait_until(lambda: ok(operator.get("/v1/events"))["now"] >= now, "the gateway's clock")
    signals = {name: ok(operator.get(f"/v1/feeders/{name}/signals")) for name in FEEDERS}
    return {name: np.array([each["setback_c"] == 2 for each in own]) for name, own in signals.items()}


def meters(called, known_at):
    """Homes use 3 kW, but called ones use 1 kW in the event's quarter-hour."""
    return [
        MeterReadings(
            writer="gateway",
            known_at=known_at,
            feeder_id=name,
            interval_start=start,
            duration_s=900,
            home_ids=HOMES,
            energy_kwh=np.where(called[name] & (start == START), 1.0, 3.0) / 4,
        )
        for name in FEEDERS
        for start in range(START - 900, START + 2700, 900)
    ]


def test_one_call_schedules_100_feeders_which_start_on_time_and_are_credited_once(system, cli, tmp_path):
    system.create_topics(partitions=2)
    secret = first_operator(cli, system)
    enrol(system)
    tick(system, START - 600)
    with redis_server(tmp_path) as store:
        stores = {"gateway_redis_url": store.url, "monitor_redis_url": store.url}
        services, gateway = system.run(*SERVICES), start_gateway(system, "monitor", **stores)
        operator = signed_in(gateway.wait_ready().url, "ops", secret)
        reach = ok(operator.put("/v1/events/peak", json=EVENT))["reach"]
        assert (reach["feeders"], reach["homes"], reach["control_homes"]) == (100, 700, 500)
        tick(system, START - 300)
        settled(system, START - 300)
        assert not any(homes.any() for homes in set_back(operator, START - 300).values())

        # Everything is killed. The event starts with the gateway alone, before any other service is back.
        services.kill()
        gateway.kill()
        gateway = start_gateway(system, "monitor", **stores)
        operator = signed_in(gateway.wait_ready().url, "ops", secret)
        tick(system, START)
        called = set_back(operator, START)
        assert {int(homes.sum()) for homes in called.values()} == {7}
        services.start()
        assert ok(operator.put("/v1/events/peak", json=EVENT))["status"] == "running"
        assert len(system.messages(EventOrder)) == 100

        for start in (START + 900, START + 1500, START + 3600):
            tick(system, start)
            if start == START + 900:
                assert 350 < sum(homes.sum() for homes in set_back(operator, start).values()) < 600
        settled(system, START + 3600)
        assert not any(homes.any() for homes in set_back(operator, START + 3600).values())

        # The meters report late, and again after settlement has been killed once more.
        system.publish(meters(called, START + 7200))
        tick(system, START + 7200)
        settled(system, START + 7200)
        services.kill()
        services.start()
        system.publish(meters(called, START + 10_800))
        tick(system, START + 10_800)
        settled(system, START + 10_800)

        def whole():
            delivery = ok(operator.get("/v1/events/peak"))["delivery"]
            return delivery if delivery and delivery["feeders_measured"] == 100 else None

        delivery = wait_until(whole, "the monitor's views")
        home = HOMES[called["f1"].argmax()]
        (past,) = ok(operator.get(f"/v1/feeders/f1/homes/{home}/events"))["past"]

    assert (delivery["homes_measured"], delivery["reduction_kw"]["value"]) == (700, 700 * 2)
    credits = [each for each in system.messages(Postings) if each.kind == "event_credit"]
    assert sorted(each.feeder_id for each in credits) == sorted(FEEDERS)
    paid_usd = -sum(int(each.amounts(CUSTOMER).sum()) for each in credits) / 1e6
    assert paid_usd == delivery["credit_usd"] == 700 * past["earned_usd"] == 700 * 0.25 * 8 * 2
    assert len(system.messages(EventDelivery)) == 200
    assert not system.messages(Rejection)
    assert cli("events", "show", "peak", "--json", *system.options).json["delivery"] == delivery
    counts = cli("hedge", "export", "--quarter", "2030Q3", "--out", "q", "--json", *system.options).json
    assert (counts["meters"], counts["events"], counts["deployments"]) == (1200, 100, 700)


def test_the_commands_preview_schedule_list_and_cancel(system, cli):
    system.create_topics(partitions=1)
    enrol(system)
    tick(system, START)
    times = ("--start", "2030-08-10 15:00", "--end", "2030-08-10 18:00", "--timezone", "America/Chicago")
    schedule = ("events", "schedule", "aug-10", *times, "--value-usd-kw", 5, *system.options)
    assert "homes called: 700, feeders: 100" in cli(*schedule, "--preview").out
    assert cli("events", "list", *system.options).out.strip() == "There are no events."
    for wrong, cause in [
        (("--start", "tomorrow"), "--start: 'tomorrow' is not a time"),
        (("--start", "2030-08-10 15:02"), "not on a whole 5 minutes"),
        (("--start", "2030-11-03 01:30"), "clocks change"),
        (("--start", "2030-08-09 13:00", "--end", "2030-08-09 15:00"), "is in the past"),
        (("--setback-c", "nan"), "--setback-c: nan cannot be used"),
        (("--feeder", "a/b"), "--feeder"),
        (("--retailer", "acme"), "would reach no home"),
    ]:
        outcome = cli(*schedule, *wrong)
        assert (outcome.code, cause in outcome.err) == (2, True), outcome.err
    event = cli(*schedule, "--feeder", "f0", "--feeder", "f1", "--json").json
    assert (event["terms"]["start"], event["reach"]["feeders"]) == (START + 25 * 3600, 2)
    assert "aug-10: cancelled" in cli("events", "cancel", "aug-10", *system.options).out
    emergency = cli("events", "emergency", "--minutes", 30, "--json", *system.options).json
    assert (emergency["status"], emergency["reach"]["homes"]) == ("running", 1200)
    listed = cli("events", "list", "--json", *system.options).json["events"]
    assert [each["status"] for each in listed] == ["cancelled", "running"]
