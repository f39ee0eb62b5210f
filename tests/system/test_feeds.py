"""The feeds service as a real process, between a local ERCOT and a broker."""

import time
from collections import Counter
from pathlib import Path

import msgspec
import pytest

from gridloop.contracts import codec, topics
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.outside import Weather, WeatherForecast, WholesalePrices
from gridloop.contracts.readings import MeterReadings
from tests.feeds.outside import ACCOUNT, HOUR, price, serving
from tests.system.brokers import wait_until

METERS = "meter_id,interval_start_utc,kwh\n"
START = 1_625_097_600  # 2021-07-01T00:00:00Z


def feeder(feeder_id, **facts):
    return Feeder(writer="operator", known_at=0, feeder_id=feeder_id, writers=("gateway",), **facts)


def home(feeder_id, home_id, **facts):
    return Home(writer="operator", known_at=0, feeder_id=feeder_id, home_id=home_id, account="a", **facts)


def is_fresh(service, feeds=7):
    lines = service.get("/metrics")[1].splitlines()
    return [line.split()[-1] for line in lines if line.startswith("gridloop_feed_stale")] == ["0.0"] * feeds


def settled(system):
    """How often each interval's price is on the topic, counting both partitions."""
    found = Counter()
    for message in system.messages(WholesalePrices):
        starts = range(message.interval_start, message.end, message.step_s)
        assert message.price_usd_mwh == tuple(price(message.market, start) for start in starts)
        found.update(start for start in starts if message.market == "settlement")
    return found


def test_the_service_follows_the_feeders_and_fills_the_gap_after_it_is_killed(system, tmp_path):
    system.create_topics(partitions=2)
    with serving() as outside:
        settings = outside.variables(tmp_path) | ACCOUNT
        settings |= {"api_spacing_s": 0, "spacing_s": 0, "backfill_hours": 6}
        outside.now = lambda: time.time() - 3 * HOUR
        service = system.run("feeds", **{f"feeds_{name}": value for name, value in settings.items()})
        service.wait_for_log("nothing to follow")
        system.publish([feeder("elm", settlement_point="LZ_HOUSTON", weather_place="houston", latitude=29.8)])
        service.wait_for_log("settlement of LZ_HOUSTON is missing or out of date")
        assert service.get("/readyz")[0] == 200
        assert 'gridloop_feed_stale{feed="settlement",subject="LZ_HOUSTON"} 1.0' in service.get("/metrics")[1]
        service.kill()

        before = settled(system)
        last = next(m for m in system.messages(WholesalePrices) if m.market == "settlement")
        half_sent = max(before) + 900
        last = msgspec.structs.replace(
            last, interval_start=half_sent, price_usd_mwh=(price("settlement", half_sent),)
        )
        system.send([(topics.WHOLESALE_PRICES, 0, b"LZ_HOUSTON", codec.encode(last))])
        outside.now = time.time
        service.start()
        wait_until(lambda: is_fresh(service), "fresh feeds", every_s=0.5)
        wait_until(lambda: max(settled(system)) > time.time() - HOUR, "the gap to be filled", every_s=0.5)
        wait_until(lambda: system.messages(WeatherForecast), "a forecast", every_s=0.5)
        assert service.stop() == 0

    assert settled(system) == {
        s: 2 + (s == half_sent) for s in range(min(before), max(settled(system)) + 1, 900)
    }
    assert {message.place for message in system.messages(Weather)} == {"houston"}
    assert outside.asked("forecast")[0].query["latitude"] == "29.8000"
    assert ACCOUNT["ercot_password"] not in service.output()


@pytest.fixture
def publish(system, cli):
    system.create_topics(partitions=2)
    homes = [home("elm", "007"), home("elm", "b"), home("oak", "c"), home("oak", "b", active=False)]
    system.publish([*homes, home("elm", "twin"), home("oak", "twin")])

    def run(rows, *options):
        Path("meters.csv").write_text(METERS + "\n".join(rows))
        return cli("feeds", "publish", "meters.csv", *system.options, *options)

    return run


def test_each_reading_goes_to_its_homes_feeder(system, publish):
    rows = [f"{m},2021-07-01T00:{15 * n:02}:00Z,{n - 0.5}" for m in ("007", "b", "c", "x") for n in (0, 1)]
    outcome = publish(rows, "--json")
    assert (outcome.json["readings"], outcome.json["unknown_meters"]) == (6, ["x"])
    messages = system.messages(MeterReadings)
    assert sorted((m.feeder_id, m.interval_start, m.home_ids, *m.energy_kwh) for m in messages) == [
        ("elm", START, ("007", "b"), -0.5, -0.5),
        ("elm", START + 900, ("007", "b"), 0.5, 0.5),
        ("oak", START, ("c",), -0.5),
        ("oak", START + 900, ("c",), 0.5),
    ]
    assert {(m.duration_s, m.writer) for m in messages} == {(900, "feeds")}


def test_a_file_that_the_services_would_reject_is_not_sent_at_all(system, publish):
    good = "b,2021-07-01T00:00:00Z,1"
    for rows, message in [
        ([good, "b,2021-07-01T01:00:00Z,1500"], "of b at 2021-07-01T01:00:00Z has more than a home's"),
        ([good, "c,2190-07-01T01:00:00Z,1"], "has not ended yet"),
        ([good, "b,2021-07-02T00:00:00Z,1"], "has intervals of 1 day"),
        (["x,2021-07-01T00:00:00Z,1"], "no meter has the id of a home that is enrolled: x"),
        ([good, "twin,2021-07-01T00:00:00Z,1"], "elm and oak both have a home twin; say --feeder"),
    ]:
        outcome = publish(rows)
        assert (outcome.code, message in outcome.err) == (2, True), outcome.err
    assert system.messages(MeterReadings) == []
    assert publish(["twin,2021-07-01T00:00:00Z,1"], "--feeder", "oak", "--json").json["feeders"] == ["oak"]
