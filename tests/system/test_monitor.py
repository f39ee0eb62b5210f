import asyncio
import signal
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Tick
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.ledger import Leg, Postings
from gridloop.contracts.readings import FeederReading, MeterReadings
from gridloop.runtime.kafka.broker import partition_of
from gridloop.runtime.kafka.clients import started
from gridloop.runtime.live.settings import Secret
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.blocks import Table, ranked
from gridloop.runtime.views.homes import bills_in
from gridloop.runtime.views.layout import FILLING, Write
from gridloop.runtime.views.redis import Displaced, RedisViews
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


def filled_views(store, prefix):
    """Nothing, unless they were filled before the first of them was read."""
    if not store.client.hexists(f"{prefix}progress", "filled"):
        return {}
    keys = store.client.keys(f"{prefix}*")
    found = {key.removeprefix(prefix): store.client.hgetall(key) for key in keys}
    return found if "filled" in found.pop("progress", ()) else {}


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
        prefix = f"{system.prefix}views-2/"

        def contents():
            return filled_views(store, prefix)

        def loads():
            return [kw for _, kw in views.named(contents().get("history/oak", {}), "load_kw")]

        def shows(line):
            return wait_until(lambda: f"gridloop_{line}\n" in monitor.get("/metrics")[1], line)

        system.publish(story)
        asyncio.run(abort())
        system.send([(topics.METER_READINGS, 0, b"oak", b"{broken")])
        system.publish([head(120.0, 3)])
        earlier = [f"{system.prefix}views-1/{view}" for view in ("progress", "home/oak/1")]
        for key in earlier:
            store.client.hset(key, "filled", "yes")
        monitor = system.run("monitor", monitor_redis_url=store.url).wait_ready()
        assert loads() == [90, 110, 120]
        for line in (
            'ledger_imbalance_usd{feeder="oak"} 7e-06',
            "fleet_feeders_over_limit 1.0",
            "monitor_skipped_records_total 1.0",
        ):
            shows(line)
        wait_until(lambda: not store.client.exists(*earlier), "the earlier format to be deleted")
        before = contents()
        assert bills_in(before, "oak", "a1") == {"2030-08-09/energy": (300, 2_000_000)}
        assert views.content(before["fleet"]["totals"])["load_kw"] == 120
        assert sum(len(cells) for name, cells in before.items() if name.startswith("slots/oak/homes")) == 1
        assert store.client.ttl(f"{prefix}rows/oak/0") > 0 > store.client.ttl(f"{prefix}bills/oak/0")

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


def test_two_monitors_share_the_feeders_and_one_takes_over_from_the_other(system, tmp_path):
    system.create_topics(partitions=2)
    feeders = list({partition_of(name.encode(), 2): name for name in ("oak", "elm", "ash", "fir")}.values())
    assert len(feeders) == 2

    def publish(*messages):
        system.publish([replace(message, feeder_id=name) for name in feeders for message in messages])

    def joins(home_id, revision):
        reading = MeterReadings(**OAK, interval_start=START - 300, home_ids=(home_id,), energy_kwh=np.ones(1))
        bill = replace(postings(revision, 7, 7), parties=(f"a{home_id}",))
        return Home(**OAK, home_id=home_id, account=f"a{home_id}"), reading, bill

    def figures(monitor):
        lines = (line.rpartition(" ") for line in monitor.get("/metrics")[1].splitlines())
        return {name.removeprefix("gridloop_"): value for name, _, value in lines}

    def shows(monitor, own, fleet_kw):
        found = figures(monitor)
        shown = sum(name.startswith("feeder_load_kw") for name in found)
        return (shown, found.get("fleet_load_kw")) == (own, f"{fleet_kw}.0")

    with redis_server(tmp_path) as store:

        def stored(fleet_kw, **owed):
            found = filled_views(store, f"{system.prefix}views-2/")
            return (
                "fleet" in found
                and views.content(found["fleet"]["totals"])["load_kw"] == fleet_kw
                and all(
                    [sums.micro_usd for sums in bills_in(found, name, account).values()] == [micro_usd]
                    for name in feeders
                    for account, micro_usd in owed.items()
                )
            )

        system.publish([Tick(writer="clock", known_at=START, interval_start=START)])
        publish(Feeder(**OAK, writers=("gateway",)), head(10.0, 3), *joins("1", 0))
        first, second = (system.run("monitor", monitor_redis_url=store.url) for _ in range(2))
        wait_until(lambda: shows(first, 1, 20) and shows(second, 1, 20), "a feeder each, and the whole fleet")
        first.wait_ready(), second.wait_ready()
        wait_until(lambda: stored(20, a1=7), "both feeders' bills")

        # One freezes as Redis is emptied. Half of the bills are not served as if they were all.
        second.signal(signal.SIGSTOP)
        store.client.delete(*store.client.keys(f"{system.prefix}views-2/*"))
        publish(head(20.0, 2), postings(1, 5, 5), *joins("2", 1))

        def refilled():
            found = filled_views(store, f"{system.prefix}views-2/")
            assert not found or all(bills_in(found, name, "a1") for name in feeders)
            return found and stored(40, a1=12, a2=7)

        wait_until(refilled, "the other to fill Redis alone")
        wait_until(lambda: shows(first, 2, 40), "the other to show both feeders")

        second.signal(signal.SIGCONT)
        wait_until(lambda: shows(first, 1, 40) and shows(second, 1, 40), "a feeder each again")

        first.kill()
        publish(head(30.0, 1), postings(2, 3, 3), *joins("3", 2))
        wait_until(lambda: shows(second, 2, 60) and stored(60, a1=15, a2=7, a3=7), "the survivor to go on")
        second.wait_ready()
        loads = views.fleet_loads(store.client.hgetall(f"{system.prefix}views-2/fleet-history"), START)
        assert [(load_kw, count) for _, load_kw, count in loads] == [(20, 2), (40, 2), (60, 2)]


def test_a_monitor_whose_partition_was_claimed_writes_nothing_more(tmp_path):
    async def take_over(url):
        old, new = (RedisViews(Secret(url), "test.") for _ in range(2))
        filling = (await old.resume())[FILLING]
        await old.claim([0, 1])
        await old.write(filling, [Write("put", "view", "cell", "first")])
        await new.claim([1])
        with pytest.raises(Displaced):
            await old.write(filling, [Write("put", "view", "cell", "late")])
        assert await new.read_as_they_are("view") == [{"cell": "first"}]
        await old.close()
        await new.close()

    with redis_server(tmp_path) as store:
        asyncio.run(take_over(store.url))


def test_redis_and_memory_hold_the_same_after_any_writes(tmp_path):
    names = ["a", "家 *", "kept", "added"]
    name, slot = st.sampled_from("xy"), st.integers(0, 2)
    cell = st.builds(lambda n, text: views.rank(n) + text, st.integers(0, 11), st.sampled_from("aAb"))
    table = st.builds(
        lambda slots, about, value: Table(
            ranked(np.array(list(slots)), about, 0, np.full(len(slots), value))
        ),
        st.sets(slot, min_size=1),
        st.integers(0, 3),
        st.integers(-(10**14), 10**14),
    )
    write = st.one_of(
        st.builds(
            Write,
            st.sampled_from(["keep", "put", "remove"]),
            st.sampled_from(names[:2]),
            name,
            cell,
            st.none(),
        ),
        st.builds(lambda name, table: Write("keep_rows_briefly", "kept", name, table=table), name, table),
        st.builds(lambda name, table: Write("add_rows", "added", name, table=table), name, table),
        slot.map(lambda slot: Write("erase_rows", "kept", str(slot))),
    )

    with redis_server(tmp_path) as store:

        @settings(max_examples=30)
        @given(st.lists(write, max_size=30))
        def check(writes):
            async def both():
                in_redis, in_memory = RedisViews(Secret(store.url), "test."), views.MemoryViews()
                filling = (await in_redis.resume())[FILLING]
                for half in (writes[: len(writes) // 2], writes[len(writes) // 2 :]):
                    await in_redis.write(filling, half)
                for write in writes:
                    in_memory.write([write])
                assert await in_redis.read_as_they_are(*names) == await in_memory.read(*names)
                await in_redis.close()

            store.client.flushall()
            asyncio.run(both())

        check()
