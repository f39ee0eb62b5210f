import asyncio
from datetime import date

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Tick
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.ledger import Leg, Postings
from gridloop.contracts.readings import FeederReading, MeterReadings
from gridloop.runtime.kafka.clients import started
from gridloop.runtime.live.settings import Secret
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.redis import FILLING, RedisViews
from tests.gateway.site import START
from tests.system.brokers import wait_until
from tests.system.servers import redis_server

OAK = {"writer": "test", "known_at": START, "feeder_id": "oak"}


def head(power_kw, intervals_ago):
    return FeederReading(**OAK, interval_start=START - 300 * intervals_ago, power_kw=power_kw)


def postings(revision, owed, earned):
    legs = (Leg("customer", np.array([owed])), Leg("energy_revenue", np.array([-earned])))
    return Postings(
        **OAK,
        day=date(2030, 8, 9),
        kind="energy",
        revision=revision,
        parties=("a1",),
        energy_kwh=np.ones(1),
        legs=legs,
    )


def test_views_pass_over_repeats_and_aborted_records_and_fill_again(system_on_own_broker, tmp_path):
    system = system_on_own_broker.create_topics(partitions=1)
    story = [
        Tick(writer="clock", known_at=START, interval_start=START),
        Feeder(**OAK, writers=("gateway",), limit_kw=100.0),
        Home(**OAK, home_id="1", account="a1"),
        MeterReadings(**OAK, interval_start=START - 300, home_ids=("1", "unknown"), energy_kwh=np.ones(2)),
        head(90.0, 9),
        head(110.0, 8),
        postings(0, 500, 500),
        postings(1, -200, -193),
    ]

    async def abort():
        broker = system.broker()
        async with started(broker.producer(transactional_id=system.prefix)) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(
                broker.name(topics.METER_READINGS), codec.encode(head(666.0, 7)), b"oak", 0
            )
            await producer.abort_transaction()

    with redis_server(tmp_path) as store:
        prefix = f"{system.prefix}views-1/"

        def contents():
            found = {key.removeprefix(prefix): store.client.hgetall(key) for key in store.client.keys("*")}
            return found if "filled" in found.pop("progress", ()) else {}

        def loads():
            return [kw for _, kw in views.named(contents().get("history/oak", {}), "load_kw")]

        def shows(line):
            return wait_until(lambda: f"gridloop_{line}\n" in monitor.get("/metrics")[1], line)

        system.publish(story)
        asyncio.run(abort())
        system.send([(topics.METER_READINGS, 0, b"oak", b"{broken")])
        system.publish([head(120.0, 3)])
        monitor = system.run("monitor", monitor_redis_url=store.url).wait_ready()
        assert loads() == [90, 110, 120]
        for line in (
            'ledger_imbalance_usd{feeder="oak"} 7e-06',
            "fleet_feeders_over_limit 1.0",
            "monitor_skipped_records_total 1.0",
        ):
            shows(line)
        before = contents()
        assert views.content(before["account/oak/a1"]["2030-08-09/energy"]) == [300, 2_000_000]
        assert views.content(before["fleet"]["totals"])["load_kw"] == 120
        assert [name for name in before if name.startswith("home")] == ["home/oak/1"]

        system.publish(story[::-1] + story)
        ends = {
            f"{t.name}/0": str(system.records(t)[-1].offset + 1)
            for t in (topics.LEDGER, topics.METER_READINGS)
        }
        wait_until(lambda: store.client.hgetall(f"{prefix}progress").items() >= ends.items(), "the repeats")
        assert contents() == before

        store.client.flushall()
        wait_until(lambda: contents() == before, "Redis to fill again")
        shows("monitor_rebuilds_total 2.0")

        store.stop()
        shows("monitor_redis_up 0.0")
        system.publish([head(130.0, 2)])
        shows('feeder_load_kw{feeder="oak"} 130.0')
        store.start()
        wait_until(lambda: loads() == [90, 110, 120, 130], "Redis to fill after its restart")

        system.server.stop()
        system.server.start()
        system.publish([head(140.0, 1)])
        wait_until(lambda: loads()[-1:] == [140], "the monitor to go on after the broker's restart")

        assert monitor.stop() == 0
        monitor.start()
        shows('ledger_imbalance_usd{feeder="oak"} 7e-06')
        shows("monitor_rebuilds_total 0.0")


def test_redis_and_memory_hold_the_same_after_any_writes(tmp_path):
    sums = st.lists(st.integers(-(10**14), 10**14), min_size=2, max_size=2)
    cell = st.builds(
        lambda n, pair: f"{views.rank(n)}[{pair[0]},{pair[1]}]",
        st.integers(0, 11),
        sums,
    )
    hows = st.sampled_from(["keep", "keep_briefly", "add", "add", "put", "drop"])
    names = ["a", "家 *"]
    write = st.tuples(hows, st.sampled_from(names), st.sampled_from("xy"), cell)

    with redis_server(tmp_path) as store:

        @settings(max_examples=30)
        @given(st.lists(write, max_size=30))
        def check(writes):
            async def both():
                in_redis, in_memory = RedisViews(Secret(store.url), "test."), views.MemoryViews()
                await in_redis.write((await in_redis.resume())[FILLING], writes)
                in_memory.write(writes)
                assert await in_redis.read_as_they_are(*names) == await in_memory.read(*names)
                await in_redis.close()

            store.client.flushall()
            asyncio.run(both())

        check()
