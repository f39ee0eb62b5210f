"""What the broker's cleaner does to quiet topics, and to transactions' markers."""

import asyncio
import time

from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record import MemoryRecords

from gridloop.contracts import topics
from gridloop.contracts.timegrid import DAY_S
from gridloop.runtime.kafka.broker import STATE_TOPICS
from gridloop.runtime.kafka.clients import started, transaction
from gridloop.runtime.kafka.compaction import keep_compacting
from gridloop.runtime.kafka.topics import configs_of
from tests.system.brokers import PATIENCE_S, wait_until

PERSONAL = (topics.HOMES, topics.CONTROLS, topics.CREDENTIALS, topics.AUDIT)
DAY_MS = 100
"""How long a day lasts here."""


def hasten(system, *kept):
    """Give some topics their usual settings, with each day cut to ``DAY_MS``."""

    def hastened(topic):
        usual = configs_of(topic, replication=1) | {"delete.retention.ms": str(DAY_S * 1000)}
        times = {name: str(int(ms) * DAY_MS // (DAY_S * 1000)) for name, ms in usual.items() if ".ms" in name}
        return usual | times

    async def configure():
        broker = system.broker()
        async with broker.admin() as admin:
            await admin.alter_configs(
                [ConfigResource(ConfigResourceType.TOPIC, broker.name(t), hastened(t)) for t in kept]
            )

    asyncio.run(configure())


def erase_a_home(system):
    for value in (b"personal data", None):
        system.send([(topic, n, b"oak/1", value) for topic in PERSONAL for n in range(2)])


async def while_compacting(system, condition):
    broker = system.broker()
    compacting = asyncio.create_task(keep_compacting(broker, every_s=DAY_MS / 1000))
    try:
        await asyncio.to_thread(wait_until, condition, "compaction", every_s=0.5)
    finally:
        compacting.cancel()
        await asyncio.wait([compacting])


def test_the_clock_has_an_erased_record_removed_from_a_quiet_topic(system):
    hasten(system.create_topics(2), *PERSONAL)
    erase_a_home(system)
    time.sleep(30 * DAY_MS / 1000)
    assert sum(bool(record.value) for record in system.records(*PERSONAL)) == 2 * len(PERSONAL)
    system.run("clock")
    wait_until(lambda: not any(r.value for r in system.records(*PERSONAL)), "compaction", every_s=0.5)


def test_in_time_the_tombstone_with_the_homes_id_goes_too_and_other_records_stay(system):
    hasten(system.create_topics(2), *PERSONAL)
    system.send([(topics.HOMES, 0, b"oak/2", b"a neighbor")])
    erase_a_home(system)
    asyncio.run(while_compacting(system, lambda: [r.key for r in system.records(*PERSONAL)] == [b"oak/2"]))


def test_a_marker_that_compaction_has_emptied_is_passed_over(system):
    topic = STATE_TOPICS["market"]
    hasten(system.create_topics(1), topic)
    place = system.broker().place(topic, 0)

    async def write():
        """The marker that fences a producer is kept, empty, for as long as that producer writes no more."""
        broker, own_id = system.broker(), system.prefix
        async with started(broker.producer(transactional_id=own_id)) as fenced:
            await fenced.begin_transaction()
            await fenced.send_and_wait(place.topic, b"aborted", b"key", 0)
            async with started(broker.producer(transactional_id=own_id)):
                pass
        async with started(broker.producer(transactional_id=f"{own_id}other")) as other, transaction(other):
            await other.send_and_wait(place.topic, b"second", b"key", 0)

    async def has_empty_marker():
        async with started(system.broker().consumer()) as consumer:
            await consumer.end_offsets([place])
            leader = consumer._client.cluster.leader_for_partition(place)
            request = FetchRequest(0, 1, 2**20, 0, [(place.topic, [(0, 0, 2**20)])])
            ((_, ((*_, fetched),)),) = (await consumer._client.send(leader, request)).topics
        batches = MemoryRecords(fetched)
        first = batches.next_batch()
        return first.is_control_batch and not list(first)

    async def read():
        async with started(system.broker().consumer()) as consumer, asyncio.timeout(PATIENCE_S):
            consumer.assign([place])
            return (await consumer.getone()).value

    asyncio.run(write())
    asyncio.run(while_compacting(system, lambda: asyncio.run(has_empty_marker())))
    assert asyncio.run(read()) == b"second"
