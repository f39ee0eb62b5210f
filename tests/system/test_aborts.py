import asyncio

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from gridloop.contracts import topics
from gridloop.runtime.kafka.clients import started, transaction


def test_from_any_offset_a_reader_gets_what_was_committed_and_nothing_that_a_successor_aborted(system):
    """The exactly-once tests rest on this."""
    place = system.create_topics(1).broker().place(topics.PRICES, 0)

    async def write(committed):
        async with started(
            AIOKafkaProducer(bootstrap_servers=system.address, transactional_id=system.prefix)
        ) as producer:
            async with transaction(producer):
                committed.append((await producer.send_and_wait(place.topic, b"kept", partition=0)).offset)
            if len(committed) < 3:
                await producer.begin_transaction()
                await producer.send_and_wait(place.topic, b"left open", partition=0)

    async def read():
        committed = []
        for _ in range(3):
            await write(committed)
        reader = AIOKafkaConsumer(bootstrap_servers=system.address, isolation_level="read_committed")
        async with started(reader), asyncio.timeout(60):
            reader.assign([place])
            for start in range(committed[-1] + 1):
                reader.seek(place, start)
                seen = []
                while await reader.position(place) <= committed[-1]:
                    seen += [record.offset for record in (await reader.getmany(timeout_ms=50)).get(place, ())]
                assert seen == [offset for offset in committed if offset >= start]

    asyncio.run(read())
