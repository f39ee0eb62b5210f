"""Live services: deadlines, outages, bad input and health. Tests play the clock, so none waits on time."""

import json
import re
import time
from pathlib import Path

import numpy as np
import yaml
from aiokafka.partitioner import murmur2
from jsonschema import validate

from gridloop.contracts import topics
from gridloop.contracts.clock import Deadline, Mark, Tick
from gridloop.contracts.enrolment import Feeder, Home, Hvac
from gridloop.contracts.events import EventOrder
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.market import Awards, LocalPrice
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.contracts.readings import HvacReadings, MeterReadings
from gridloop.contracts.rejection import Rejection
from tests.system.brokers import wait_until

SCHEMAS = Path(__file__).parent.parent.parent / "schemas"
START = 1_565_899_200  # 2019-08-15T20:00Z
HEADER = {"writer": "test", "known_at": START, "feeder_id": "oak"}


def enrol(system, *writers, homes=3, cooling_kw=4.0):
    system.publish([Feeder(**HEADER, writers=writers)])
    own = {"program": "market", "hvac": Hvac(cooling_kw=cooling_kw)}
    system.publish([Home(**HEADER, home_id=f"h{n}", account=f"a{n}", **own) for n in range(homes)])


def tick(system, start, usd_mwh=30.0):
    zone = {"writer": "feeds", "known_at": start}
    price = {"point": "HB_SOUTH", "market": "dispatch", "step_s": 300, "price_usd_mwh": (usd_mwh,)}
    system.publish(
        [
            WholesalePrices(**zone, **price, interval_start=start),
            Weather(**zone, place="default", time=start, temperature_c=36),
        ]
    )
    system.publish([Tick(writer="clock", known_at=start, interval_start=start)])


def deadline(system, start, stage="clearing", after_s=105):
    system.publish([Deadline(writer="clock", known_at=start + after_s, interval_start=start, stage=stage)])


def price_of(system, start):
    found = wait_until(
        lambda: [p for p in system.messages(LocalPrice) if p.interval_start == start], "a price"
    )
    assert len(found) == 1
    return found[0]


def has_marked(system, topic, start):
    return any(
        isinstance(m := r.message(), Mark) and m.interval_start >= start for r in system.records(topic)
    )


def metric(worker, name):
    found = re.search(rf"^{re.escape(name)} (\S+)$", worker.get("/metrics")[1], re.MULTILINE)
    return found and float(found[1])


def test_without_bidding_the_market_publishes_at_its_deadline_and_then_recovers(system):
    system.create_topics(1)
    enrol(system, "simulator", "forecast", "bidding", "market")
    rest = system.run("simulator", "forecast", "market").wait_ready()
    bidding = system.run("bidding").wait_ready()
    for start in (START, START + 300):
        tick(system, start)
        healthy = price_of(system, start)
    assert healthy.missing == ()
    degraded_before = metric(rest, 'gridloop_degraded_intervals_total{service="market"}')

    assert bidding.stop() == 0
    tick(system, START + 600)
    wait_until(lambda: has_marked(system, topics.FORECASTS, START + 600))
    assert not has_marked(system, topics.PRICES, START + 600)
    deadline(system, START + 600)
    degraded = price_of(system, START + 600)
    assert degraded.missing == ("bids: those that had arrived",)
    assert 105 <= degraded.decided_at - degraded.interval_start < 150
    assert metric(rest, 'gridloop_degraded_intervals_total{service="market"}') == degraded_before + 1

    bidding.start()
    tick(system, START + 900, usd_mwh=41.0)
    assert price_of(system, START + 900).missing == ()
    awards = {award.interval_start for award in system.messages(Awards)}
    assert awards >= {START + 300, START + 900}
    assert START + 600 not in awards

    wait_until(lambda: metric(rest, 'gridloop_market_price_usd_mwh{feeder="oak"}') == 41)
    shown = rest.get("/metrics")[1]
    for name in ("lag_records", "decide_seconds_bucket", "rejections_total", "market_load_kw"):
        assert f"\ngridloop_{name}{{" in shown
    assert not re.search(r'"[ha]\d"', shown)


def test_no_home_is_billed_at_a_price_from_after_an_outage(system):
    system.create_topics(1)
    enrol(system, "gateway", "market", "settlement", homes=1, cooling_kw=12.0)
    market = system.run("market").wait_ready()
    system.run("settlement")
    tick(system, START, usd_mwh=1000.0)
    deadline(system, START)
    price_of(system, START)
    assert market.stop() == 0

    tick(system, START + 300, usd_mwh=9000.0)
    deadline(system, START + 300)
    for start in (START, START + 300):
        rows = HEADER | {"known_at": start + 300, "interval_start": start, "home_ids": ("h0",)}
        one = np.ones(1)
        system.publish(
            [
                MeterReadings(**rows, energy_kwh=one),
                HvacReadings(**rows, power_kw=12 * one, indoor_c=24 * one, mode=np.array([-1])),
            ]
        )
    system.publish([Tick(writer="clock", known_at=START + 600, interval_start=START + 600)])
    market.start()
    late = price_of(system, START + 300)
    assert (late.price_usd_mwh, late.decided_at >= START + 600) == (9000, True)

    tomorrow = START + 86_400
    system.publish([Tick(writer="clock", known_at=tomorrow, interval_start=tomorrow)])
    deadline(system, tomorrow, "delivery", 200)
    bills = wait_until(lambda: [p for p in system.messages(Postings) if p.kind == "energy"], "the bill")
    # One kWh at the timely 1,000 USD/MWh, and one at the flat 60 in place of the late 9,000.
    assert sum(p.amounts(CUSTOMER).sum() for p in bills) == 1_060_000


def test_bad_records_are_rejected_with_their_reasons_and_good_ones_still_count(system, cli):
    """The good record is made from `schemas/` alone, as a producer in another language would make it."""
    system.create_topics(2)
    enrol(system, "gateway", "market")
    api = yaml.safe_load((SCHEMAS / "asyncapi.yaml").read_text(encoding="utf-8"))["components"]["messages"][
        "bids"
    ]
    good = {
        "type": "bids",
        **HEADER,
        "interval_start": START,
        "home_ids": ["h0"],
        "price_usd_mwh": [500],
        "power_kw": [4],
    }
    validate(good, json.loads((SCHEMAS / api["payload"]["$ref"]).read_text(encoding="utf-8")))
    key = api["bindings"]["kafka"]["key"]["description"].format(**good).encode()
    own = (murmur2(b"oak") & 0x7FFFFFFF) % 2

    def record(partition=own, key=key, **changes):
        return topics.BIDS, partition, key, json.dumps(good | changes).encode()

    bad = {
        "broken JSON": (topics.BIDS, own, key, b'{"type": "bids", \x1b[2J'),
        "unknown schema version 9": record(version=9),
        "arrays of unequal length": record(power_kw=[4, 4]),
        "unknown home": record(home_ids=["h1", "stranger"], price_usd_mwh=[500, 500], power_kw=[2, 9]),
        "wrong key 'elm'": record(key=b"elm"),
        "wrong key ''": record(key=None),
        "wrong partition": record(partition=1 - own),
        "far in the future": record(known_at=START + 365 * 86_400),
    }
    system.send([*bad.values(), record()])
    tick(system, START)
    deadline(system, START)
    system.run("market")
    assert price_of(system, START).awarded_kw == 6
    wait_until(lambda: len(system.messages(Rejection)) >= len(bad))

    listed = cli("topics", "rejected", *system.options, "--json").json
    assert listed["total"] == len(bad)
    assert all(any(cause in r["reason"] for r in listed["rejections"]) for cause in bad)
    text = cli("topics", "rejected", *system.options, "--topic", "bids").out
    assert "market on bids for oak: unknown home (stranger)" in text
    assert "\x1b" not in text


STUCK_MARKET = """
import sys, time, pathlib
from gridloop.cli import main
from gridloop.programs.market.processor import Market

def decide(self, step):
    while not pathlib.Path(sys.argv[1]).exists():
        time.sleep(0.1)

Market.decide = decide
main(["run", "market"])
"""


def test_healthz_fails_while_a_processor_is_stuck(system, tmp_path):
    system.create_topics(1)
    enrol(system, "market")
    market = system.start(tmp_path / "go", python=("-c", STUCK_MARKET), stall_s=2).wait_ready()
    tick(system, START)
    wait_until(lambda: "market partition 0 has made no progress" in market.get("/healthz")[1])
    assert (market.get("/healthz")[0], market.get("/readyz")[0]) == (503, 503)
    (tmp_path / "go").touch()
    wait_until(lambda: market.get("/healthz")[0] == 200)
    time.sleep(3)
    wait_until(lambda: market.get("/healthz")[0] == 200, "an idle worker to count as alive")


def test_the_demo_moves_prices_for_simulated_homes(system):
    system.create_topics(1)
    services = ("clock", "demo", "simulator", "forecast", "bidding", "market")
    everything = system.run(
        *services,
        clock_speed=300,
        clock_start="2030-08-08",
        clock_start_hour=6,
        demo_homes=10,
        demo_feeders=1,
        demo_events="true",
    )

    def sound_prices():
        assert everything.running
        return [price for price in system.messages(LocalPrice) if not price.missing and price.awarded_kw]

    price = wait_until(sound_prices, "prices that rest on bids", every_s=1)[0]
    assert (price.feeder_id, price.limit_kw > 0) == ("demo-market-1", True)
    (order,) = wait_until(lambda: system.messages(EventOrder), "the hot day's event")
    assert (order.feeder_id, order.event_id, order.reach.homes) == ("demo-market-1", "hot-2030-08-08", 5)
    assert everything.stop() == 0


def test_a_quick_feeder_is_cleared_on_the_first_deadline_alone(system):
    system.create_topics(1)
    enrol(system, "gateway")
    writers = ("gateway", "forecast", "bidding", "market")
    system.publish([Feeder(**HEADER | {"known_at": START + 1}, writers=writers, timing="quick")])
    system.run("forecast", "bidding", "market").wait_ready()
    tick(system, START)
    warm = {"indoor_c": np.full(1, 27.0), "power_kw": np.zeros(1), "mode": np.zeros(1, dtype=np.int64)}
    header = HEADER | {"writer": "gateway", "known_at": START + 29}
    system.publish([HvacReadings(**header, interval_start=START - 300, home_ids=("h1",), **warm)])
    deadline(system, START, "forecasts", after_s=30)
    assert price_of(system, START).awarded_kw == 4
