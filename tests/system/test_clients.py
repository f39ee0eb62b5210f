"""Topics, the publisher, the follower and the clock, over a real socket."""

import asyncio
from collections import Counter

from gridloop.contracts import topics
from gridloop.contracts.clock import STAGES, Deadline, Tick
from gridloop.contracts.controls import OperatorLimit
from gridloop.contracts.outside import Weather
from gridloop.runtime.kafka import publisher
from gridloop.runtime.kafka.broker import ALL_TOPICS, partition_of
from gridloop.runtime.kafka.clients import started
from tests.system.brokers import free_port, wait_until


def limit(feeder_id, limit_kw=1.0):
    return OperatorLimit(writer="test", known_at=0, feeder_id=feeder_id, limit_kw=limit_kw)


def test_creating_topics_twice_changes_nothing_and_a_mismatch_is_reported(system, cli):
    first = cli("topics", "create", *system.options, "--partitions", 3, "--json").json
    again = cli("topics", "create", *system.options, "--json").json
    assert (len(first["created"]), first["existing"]) == (len(ALL_TOPICS), [])
    assert (again["created"], again["mismatches"], again["partitions"]) == ([], [], 3)

    other = cli("topics", "create", *system.options, "--partitions", 4, "--retention-days", 3)
    assert other.code == 1
    rows = [line.split() for line in other.out.splitlines()]
    assert [f"{system.prefix}bids", "partitions", "3", "4"] in rows
    assert [f"{system.prefix}bids", "retention.ms", "1209600000", "259200000"] in rows
    assert not any(row[:2] == [f"{system.prefix}ledger", "retention.ms"] for row in rows)


def test_a_wrong_address_gives_one_message(cli):
    address = f"127.0.0.1:{free_port()}"
    result = cli("topics", "create", "--kafka", address)
    assert (result.code, result.err) == (
        2,
        f"error: no Kafka broker answers at {address} (Connection refused)\n",
    )


def test_a_service_without_topics_says_how_to_create_them(system):
    clock = system.run("clock")
    assert clock.wait() == 2
    assert clock.output().splitlines()[-1].endswith("run: gridloop topics create")


def test_feeders_land_where_kafkas_own_partitioner_puts_them():
    # The hashes are those of UtilsTest.testMurmur2 in Apache Kafka.
    for key, hashed in {b"21": -973932308, b"foobar": -790332482, b"abc": 479470107}.items():
        assert partition_of(key, 1000) == (hashed & 0x7FFFFFFF) % 1000


def test_zone_wide_messages_reach_every_partition_and_others_their_feeders(system):
    system.create_topics(3)
    weather = Weather(writer="test", known_at=0, place="austin", time=0, temperature_c=30)
    system.publish([weather, *(limit(f"feeder-{n}") for n in range(9))])
    assert sorted(record.partition for record in system.records(topics.WEATHER)) == [0, 1, 2]
    controls = system.records(topics.CONTROLS)
    assert len(controls) == 9
    assert all(
        record.partition == partition_of(record.message().feeder_id.encode(), 3) for record in controls
    )


def test_an_aborted_record_is_never_read(system):
    system.create_topics(1)

    async def abort():
        broker = system.broker()
        async with started(broker.producer(transactional_id=system.prefix)) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(broker.name(topics.CONTROLS), b"aborted", b"a", 0)
            await producer.abort_transaction()

    asyncio.run(abort())
    system.publish([limit("a")])
    wait_until(lambda: system.records(topics.CONTROLS))
    assert [record.message() for record in system.records(topics.CONTROLS)] == [limit("a")]


def test_two_clocks_skip_no_interval_when_one_dies(system):
    system.create_topics(2)
    settings = {"clock_speed": 600, "clock_start": "2019-08-15"}
    first = system.run("clock", **settings).wait_ready()
    second = system.run("clock", **settings).wait_ready()
    wait_until(lambda: max(Counter(t.interval_start for t in system.messages(Tick)).values(), default=0) > 2)
    first.kill()
    before = len(system.messages(Tick))
    wait_until(lambda: len(system.messages(Tick)) >= before + 6)
    assert second.stop() == 0

    for partition in (0, 1):
        said = [r.message() for r in system.records(topics.TICKS) if r.partition == partition]
        starts = list(dict.fromkeys(message.interval_start for message in said))
        assert starts == list(range(1_565_827_200, starts[-1] + 1, 300))
        assert {message.stage for message in said if isinstance(message, Deadline)} == set(STAGES)


def test_a_publisher_sends_large_records_a_few_at_a_time(system, monkeypatch):
    """A portion that cannot be stored in time is sent again, and so would never get through."""
    portions_mb, send_all = [], publisher.send_all

    def measured(broker, producer, records, written_ms):
        portions_mb.append(sum(len(record[3]) for record in records) / 2**20)
        return send_all(broker, producer, records, written_ms)

    monkeypatch.setattr(publisher, "send_all", measured)
    values = [bytes([number]) * 2**19 for number in range(19)]
    system.create_topics(1).send([(topics.BIDS, 0, b"oak", value) for value in values])
    assert portions_mb == [4, 4, 1.5]
    assert [record.value for record in system.records(topics.BIDS)] == values
