"""Reads committed records from every partition of some topics, outside any consumer group."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self

from gridloop.contracts import codec
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Message
from gridloop.contracts.topics import Topic
from gridloop.runtime.kafka.broker import REQUEST_TIMEOUT_S, Broker
from gridloop.runtime.kafka.clients import LOST, close, read_from
from gridloop.runtime.live.health import Probe

NUDGE_KEY = b"/nudge"
"""Of the tombstones that keep quiet topics compacted. They delete nothing, and are passed over."""

_CHECK_EVERY_S = 5
_PATIENCE_S = REQUEST_TIMEOUT_S
_OFFSETS_BACK = {"beginning": 2**63, "end": 0}

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Record:
    topic: Topic
    partition: int
    offset: int
    written_at: float
    key: bytes | None
    value: bytes | None

    def message(self) -> Message | None:
        """Less its bad rows. None for a tombstone, or for a record that services would reject."""
        try:
            return codec.decode(self.value, self.topic, self.key or b"").message if self.value else None
        except InputError:
            return None


class Follower:
    """Use it with ``async with``. Each record comes once, in order within its topic and partition.

    ``start`` is ``beginning``, ``end``, or how many offsets before the end. A zone-wide message comes once
    from each partition, so follow ``partitions=[0]`` of such a topic. It waits for a broker that is down,
    for ever unless ``wait_s`` is given.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Iterable[Topic],
        start: Literal["beginning", "end"] | int = "beginning",
        partitions: Iterable[int] | None = None,
        probe: Probe | None = None,
        wait_s: float | None = None,
    ) -> None:
        self._broker, self._probe, self._wait_s = broker, probe, wait_s
        self._topics = {broker.name(topic): topic for topic in topics}
        self._start, self._partitions = start, partitions
        self._consumer: Any = None
        self._places: list[Any] = []
        self._next: dict[Any, int] = {}
        self._ends: dict[Any, int] = {}
        self._heard_at = time.monotonic()
        self._has_read = False
        self._connected_at = 0.0
        self._part = f"reading {next(iter(self._topics), '')}"

    async def __aenter__(self) -> Self:
        if not self._broker.partitions:
            await self._broker.check()
        numbers = list(range(self._broker.partitions) if self._partitions is None else self._partitions)
        self._places = [self._broker.place(topic, n) for topic in self._topics.values() for n in numbers]
        try:
            while not self._next:
                await self._attempt(self._connect())
        except BaseException:
            await self._disconnect()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._disconnect()

    @property
    def caught_up(self) -> bool:
        """Whether all has been read that was committed when it was opened, or at the last ``history``."""
        return all(self._next[place] >= end for place, end in self._ends.items())

    async def read(self, timeout_s: float = 1) -> list[Record]:
        """What has arrived, or nothing once the time is up."""
        self._has_read = True
        return await self._attempt(self._fetch(timeout_s)) or []

    async def history(self) -> AsyncIterator[Record]:
        """The rest of what is committed by now, and perhaps a little more."""
        while self._has_read and not await self._attempt(self._find_ends()):
            pass
        while not self.caught_up:
            for record in await self.read(0.05):
                yield record

    async def __aiter__(self) -> AsyncIterator[Record]:
        while True:
            for record in await self.read():
                yield record

    async def _attempt(self, action: Any) -> Any:
        try:
            return await action
        except LOST as error:
            await self._disconnect()
            cause = await self._broker.diagnose(error)
            log.warning("could not read, and will try again: %s", cause)
            if self._probe:
                self._probe.failed(self._part, cause)
            await asyncio.sleep(0.2)
            await self._broker.wait(self._probe, self._wait_s)
            if self._probe and self._next:
                self._probe.ready()
            return None

    async def _connect(self) -> None:
        async with asyncio.timeout(_PATIENCE_S):
            self._consumer = consumer = self._broker.consumer()
            await consumer.start()
            if not self._next:
                self._ends = await consumer.end_offsets(self._places)
                firsts = await consumer.beginning_offsets(self._places)
                back = self._start if isinstance(self._start, int) else _OFFSETS_BACK[self._start]
                self._next = {place: max(firsts[place], self._ends[place] - back) for place in self._places}
            read_from(consumer, self._next)
        self._connected_at = time.monotonic()

    async def _find_ends(self) -> bool:
        if self._consumer is None:
            await self._connect()
        async with asyncio.timeout(_PATIENCE_S):
            self._ends = await self._consumer.end_offsets(self._places)
        return True

    async def _fetch(self, timeout_s: float) -> list[Record]:
        if self._consumer is None:
            await self._connect()
        async with asyncio.timeout(_PATIENCE_S + timeout_s):
            if time.monotonic() - self._heard_at > _CHECK_EVERY_S:
                # The client is as silent about a lost broker as about an idle topic.
                await self._consumer.end_offsets(self._places)
                self._heard_at = time.monotonic()
            fetched = await self._consumer.getmany(timeout_ms=timeout_s * 1000)
            self._next = {place: await self._consumer.position(place) for place in self._places}
        if fetched:
            self._heard_at = time.monotonic()
        if self._probe:
            self._probe.beat()
            # Other partitions may give records for a moment before the one that cannot be read fails again.
            if time.monotonic() - self._connected_at > _CHECK_EVERY_S:
                self._probe.progressed(self._part)
        return [
            Record(self._topics[place.topic], place.partition, r.offset, r.timestamp / 1000, r.key, r.value)
            for place, records in fetched.items()
            for r in records
            if r.value is not None or r.key != NUDGE_KEY
        ]

    async def _disconnect(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            await close(consumer)
