"""The Compose file and the demo overlay, run as real processes and watched by a real Prometheus."""

import asyncio
import json
import math
from functools import partial

import pytest
from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.hedge import EventLimits, HedgeSettings
from gridloop.contracts.hedge_messages import HedgeDelivery
from gridloop.contracts.market import LocalPrice
from tests.deploy import dashboards
from tests.deploy.files import ROOT, compose, kubernetes
from tests.feeds.outside import serving
from tests.system.brokers import wait_until
from tests.system.stack import Stack, get, play_the_clock

HOMES = 30


def see_prices_flow(stack, services):
    def cleared():
        return {price.interval_start for price in stack.system.messages(LocalPrice) if price.awarded_kw > 0}

    def scraped():
        return {labels["component"] for labels, _ in stack.ask('up{job="gridloop"} == 1')}

    wait_until(cleared, "an auction with awards", every_s=1)
    wait_until(lambda: scraped() == set(services), "Prometheus to reach every service", every_s=1)
    assert not stack.ask("up == 0")
    for query in ("local_price_usd_mwh", "gateway_mqtt_up", "gateway_redis_up", "monitor_redis_up"):
        wait_until(partial(stack.ask, f"gridloop_{query} > 0"), query, every_s=1)
    assert "paths" in json.loads(get(f"http://{stack.address('gateway:8000')}/openapi.json"))


def hurry_through_a_hedge_event(stack):
    """On the demo's own terms, its first event is measured after 10 hours."""
    system = stack.system
    assert stack.processes["clock"].stop() == 0
    (feeder,) = [each for each in system.messages(Feeder) if "hedge" in each.writers]
    terms = {"strike_usd_mwh": 0, "policy": "strike", "release_minutes": 0, "recovery_minutes": 15}
    brief = HedgeSettings(**terms, limits=EventLimits(longest_minutes=30))
    # An event is measured against the readings before it, so there must be some.
    system.publish(
        [replace(feeder, hedge=brief, known_at=feeder.known_at + 1, effective_from=feeder.known_at + 2700)]
    )
    asyncio.run(play_the_clock(system, lambda m: isinstance(m, HedgeDelivery) and m.measurement, 150))


def add_the_live_profiles_feeds(stack, outside, cache):
    live = compose("live", TOPIC_PREFIX="demo.")
    stack.containers["feeds"], stack.deployment.hosts["feeds"] = live.containers["feeds"], live.hosts["feeds"]
    variables = outside.variables(cache) | {"backfill_hours": "1"}
    stack.start("feeds", **{f"GRIDLOOP_FEEDS_{name.upper()}": value for name, value in variables.items()})
    stack.wait_ready("feeds")
    stack.scrape((ROOT / "deploy/prometheus/targets/live.yml").read_text())


def wait_for_every_panel(stack):
    def has_data(query):
        return not all(math.isnan(value) for _, value in stack.ask(query))

    for name, board in dashboards.BOARDS.items():
        series = dashboards.feeder_series(board)
        offered = wait_until(partial(stack.ask, series), f"feeders for {name}", every_s=1)
        for title, query in dashboards.queries(board, {labels["feeder"] for labels, _ in offered}):
            wait_until(partial(has_data, query), f"data in {name}: {title}: {query}", every_s=1)


def test_compose_moves_prices_and_fills_every_panel(system, tmp_path):
    # The demo's scheduled event would keep the homes from the hedge's own.
    deployment = compose(HOMES=HOMES, PARTITIONS=1, EVENTS="false")
    with Stack(deployment, system, tmp_path) as stack, serving() as outside:
        see_prices_flow(stack, stack.up())
        add_the_live_profiles_feeds(stack, outside, tmp_path / "cache")
        hurry_through_a_hedge_event(stack)
        stack.start("clock")
        wait_for_every_panel(stack)

        moved = "gridloop_feeder_load_kw gridloop_local_price_usd_mwh gridloop_demand_curve_entropy"
        moved += " gridloop_network_lowest_voltage_pu"
        assert [name for name in moved.split() if not stack.ask(f"changes({name}[1h]) > 0")] == []
        assert len(stack.ask("gridloop_priority_delivered and gridloop_priority_promised")) == 3
        assert stack.ask("sum(gridloop_ledger_imbalance_usd)") == [({}, 0)]
        assert not system.records(topics.REJECTED)


def test_the_demo_overlay_moves_prices_and_recovers_from_the_loss_of_redis(system, tmp_path):
    with Stack(kubernetes("demo", GRIDLOOP_DEMO_HOMES=HOMES, PARTITIONS=1), system, tmp_path) as stack:
        see_prices_flow(stack, stack.up())
        stack.servers["redis"].kill()
        stack.servers["redis"].wait()
        stack.start_redis()
        wait_until(partial(stack.ask, "gridloop_monitor_rebuilds_total > 1"), "a second filling", every_s=1)
        stack.wait_ready("monitor")


def test_the_replay_profile_plays_the_users_files_through_the_running_services(system, tmp_path):
    data = tmp_path / "my files"
    data.mkdir()
    quarters = [f"2019-08-15T20:{minute:02}:00Z,{40 + minute}\n" for minute in (0, 15, 30, 45)]
    (data / "prices.csv").write_text("interval_start_utc,price_usd_mwh\n" + "".join(quarters))
    (data / "weather.csv").write_text(
        "time_utc,temperature_c\n2019-08-15T20:00:00Z,36\n2019-08-15T21:00:00Z,37\n"
    )
    shell = {
        "DATA": data,
        "HOMES": 5,
        "PARTITIONS": 1,
        "REPLAY_SPEED": 3000,
        "REPLAY_OPTIONS": "--programs flat",
    }
    with Stack(compose("replay", **shell), system, tmp_path) as stack:
        assert not {"clock", "demo", "feeds"} & stack.containers.keys()
        stack.complete("topics")
        stack.start("simulator")
        stack.start("settlement")
        stack.complete("replay")
        summary = json.loads(stack.path("replay", "/var/lib/gridloop/replay/summary.json").read_text())
    assert (summary["prices"], summary["intervals"], summary["homes"]) == ("real", 12, 5)


def test_a_renamed_option_or_a_wrong_port_is_noticed(system, tmp_path):
    system.create_topics(1)
    stack = Stack(compose(), system, tmp_path)
    containers = stack.containers
    containers["topics"].arguments = ["topics", "create", "--partition-count", "2"]
    with pytest.raises(Exception, match="--partition-count"):
        stack.start("topics")
    containers["market"].environment["GRIDLOOP_BROKERS"] = "kafka:9092"
    with pytest.raises(AssertionError, match="GRIDLOOP_BROKERS"):
        stack.start("market")
    containers["hedge"].environment["GRIDLOOP_KAFKA"] = "kafka:9094"
    with pytest.raises(AssertionError, match="Kafka is not at kafka:9094"):
        stack.start("hedge")

    containers["clock"].environment["GRIDLOOP_PORT"] = "9465"
    stack.start("clock")
    with pytest.raises(AssertionError, match="the health check of clock fails"):
        stack.wait_ready("clock")
    containers["clock"] = kubernetes("demo").containers["clock"]
    with pytest.raises(AssertionError, match="clock does not listen on 9464"):
        stack.probe("clock")
