"""One partition's input between the broker and its processors: fetched ahead, within a bound."""

import asyncio
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from gridloop.contracts.topics import Topic
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.clients import read_from
from gridloop.runtime.kafka.follower import Record

_MOST_QUEUED_BYTES = 2 * 2**20
"""For each topic. One fetch may come on top."""


class Inbox:
    def __init__(self, broker: Broker, consumer: Any, partition: int, offsets: Mapping[Topic, int]) -> None:
        self._consumer = consumer
        self.places = {topic: broker.place(topic, partition) for topic in offsets}
        self.queues: dict[Topic, deque[Record]] = {topic: deque() for topic in offsets}
        self._paused: set[Topic] = set()
        self._arrived = asyncio.Event()
        read_from(consumer, {self.places[topic]: offset for topic, offset in offsets.items()})
        # The client leaves a topic out of its next fetch until what it holds is taken, so a task takes it.
        self._fetching = asyncio.create_task(self._fetch())
        self._fetching.add_done_callback(lambda _: self.wake())

    def close(self) -> None:
        if not self._fetching.cancel() and not self._fetching.cancelled():
            self._fetching.exception()

    def wake(self) -> None:
        self._arrived.set()

    async def wait(self, timeout_s: float) -> None:
        """Until something has arrived since the last wait, or the time is up."""
        for topic in [topic for topic in self._paused if not _is_full(self.queues[topic])]:
            self._paused.remove(topic)
            self._consumer.resume(self.places[topic])
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._arrived.wait()
        self._arrived.clear()
        if self._fetching.done():
            self._fetching.result()

    async def fetched(self) -> dict[Topic, int]:
        """The offset on each topic up to which all is queued or taken. It passes transactions' markers."""
        return {topic: await self._consumer.position(place) for topic, place in self.places.items()}

    async def _fetch(self) -> None:
        topics = {place: topic for topic, place in self.places.items()}
        while True:
            for place, records in (await self._consumer.getmany(timeout_ms=10_000)).items():
                topic = topics[place]
                self.queues[topic].extend(
                    Record(topic, place.partition, r.offset, r.timestamp / 1000, r.key, r.value)
                    for r in records
                )
                if _is_full(self.queues[topic]):
                    self._paused.add(topic)
                    self._consumer.pause(place)
                self.wake()


def _is_full(queue: deque[Record]) -> bool:
    # A copy, for the deciding thread may take records meanwhile.
    return sum(len(record.value or b"") + 200 for record in queue.copy()) > _MOST_QUEUED_BYTES
