"""The Faust app. All use of Faust's inner parts is here.

Left to itself, Faust reads aborted records and keeps its offsets in Kafka, where they would outlive an
emptied Redis. So its consumer reads committed records only, joins no group, and is told where to start.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

import faust
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver

from gridloop.contracts.topics import Topic
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.clients import close, read_from
from gridloop.runtime.kafka.follower import Record

Place = tuple[Topic, int]
"""A topic and a partition."""

_PATIENCE_S = 30


class _Boot(BootStrategy):  # type: ignore[misc]
    def client_only(self) -> Iterable[Any]:
        """No producer, tables or web server: it writes nothing to Kafka, and nothing to disk."""
        return [self.app.consumer, self.app.agents, self.app.topics, self.app._fetcher]


class _App(faust.App):  # type: ignore[misc]
    BootStrategy = _Boot

    def _create_directories(self) -> None:
        pass


class Stream:
    """A running app, which calls ``take`` with each record, in order within its topic and partition."""

    def __init__(
        self, broker: Broker, offsets: Mapping[Place, int], take: Callable[[Record], Awaitable[None]]
    ) -> None:
        self._places = {broker.place(*place): place for place in offsets}
        starts = {there: offsets[place] for there, place in self._places.items()}
        by_name = {broker.name(topic): topic for topic, _ in offsets}
        self._client: Any = None
        stream = self

        class Thread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
            def _create_consumer(self, loop: Any) -> Any:
                stream._client = broker.consumer(max_poll_records=500)
                return stream._client

            async def on_thread_stop(self) -> None:
                self._consumer = None  # Faust would wait for ever to stop it while the broker is down.
                await super().on_thread_stop()
                if stream._client is not None:
                    await close(stream._client)

            async def subscribe(self, topics: Iterable[str]) -> None:
                await self.call_thread(read_from, stream._client, starts)

            async def _fetch_records(self, *arguments: Any, **options: Any) -> Any:
                fetched = await super()._fetch_records(*arguments, **options)
                # Positions also pass transactions' markers and aborted records, which no agent sees.
                positions = {stream._places[there]: await stream._client.position(there) for there in starts}
                stream._fetched(positions, sum(map(len, fetched.values())))
                return fetched

        class Consumer(driver.Consumer):  # type: ignore[misc]
            def _new_consumer_thread(self) -> Any:
                return Thread(self, loop=self.loop, beacon=self.beacon)

        self._app = app = _App("gridloop-monitor", loop=asyncio.get_running_loop(), stream_buffer_maxsize=64)
        app.client_only = True
        app.conf.topic_allow_declare = app.conf.stream_wait_empty = False
        app.transport.Consumer = Consumer
        self._counted = 0
        self._handled = 0
        self._batches: list[tuple[int, dict[Place, int]]] = []
        self._passed: dict[Place, int] = dict(offsets)

        async def records(events: Any) -> None:
            async for event in events.events():
                sent = event.message
                await take(
                    Record(
                        by_name[sent.topic], sent.partition, sent.offset, sent.timestamp, sent.key, sent.value
                    )
                )
                self._handled += 1

        source = app.topic(
            *by_name, key_serializer="raw", value_serializer="raw", allow_empty=True, acks=False
        )
        app.agent(source, name="records")(records)

    def _fetched(self, positions: dict[Place, int], records: int) -> None:
        self._counted += records
        self._batches.append((self._counted, positions))

    def passed(self) -> dict[Place, int]:
        """The offsets before which every record has been taken."""
        while self._batches and self._batches[0][0] <= self._handled:
            self._passed = self._batches.pop(0)[1]
        return self._passed

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        for name in ("faust", "mode"):
            logging.getLogger(name).setLevel(logging.ERROR)
        app = self._app
        try:
            async with asyncio.timeout(_PATIENCE_S):
                await app.start_client()
            yield
        finally:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE_S / 3):
                    await app.stop()
