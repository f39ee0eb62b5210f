"""Keeps quiet topics compacted, so that what an erasure has replaced goes from the brokers' disks.

A broker never compacts a partition's open segment, and closes that segment only when a record is appended.
"""

import asyncio
import logging

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DAY_S
from gridloop.runtime.kafka.broker import ALL_TOPICS, Broker
from gridloop.runtime.kafka.follower import NUDGE_KEY
from gridloop.runtime.kafka.publisher import Publisher

log = logging.getLogger(__name__)


async def keep_compacting(broker: Broker, every_s: float = DAY_S) -> None:
    """Append a tombstone that deletes nothing to each compacted partition, now and then again and again."""
    while True:
        for topic in ALL_TOPICS:
            if not topic.compacted:
                continue
            try:
                async with Publisher(broker) as publisher:
                    await publisher.send([(topic, n, NUDGE_KEY, None) for n in range(broker.partitions)])
            except InputError as error:
                log.error("erased records may stay on %s: %s", broker.name(topic), error)
        await asyncio.sleep(every_s)
