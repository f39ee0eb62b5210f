"""Writes messages from outside the stream processors: at least once, and in order on each partition."""

import asyncio
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

from gridloop.contracts import codec
from gridloop.contracts.clock import Mark
from gridloop.contracts.message import Message
from gridloop.contracts.registry import topic_of
from gridloop.contracts.topics import Topic
from gridloop.runtime.kafka.broker import Broker, partition_of
from gridloop.runtime.kafka.clients import LOST, close
from gridloop.runtime.live.health import Probe

Outgoing = tuple[Topic, int, bytes | None, bytes | None]
"""A topic, a partition, a key and a value."""

_PART = "publishing"
_PATIENCE_S = 15
_RECORDS_AT_ONCE, _BYTES_AT_ONCE = 2000, 4 * 2**20
"""What cannot be stored within the patience is sent again, so it must be little enough for a slow link."""

log = logging.getLogger(__name__)


class Publisher:
    """Use it with ``async with``. It waits for a broker that is down, for ever unless ``wait_s`` is given."""

    def __init__(self, broker: Broker, probe: Probe | None = None, wait_s: float | None = None) -> None:
        self._broker, self._probe, self._wait_s = broker, probe, wait_s
        self._producer: Any = None
        self._lock = asyncio.Lock()

    async def __aenter__(self) -> Self:
        if not self._broker.partitions:
            await self._broker.check()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._disconnect()

    def partitions_of(self, message: Message) -> Sequence[int]:
        if isinstance(message, Mark) or message.topic.zone_wide:
            return range(self._broker.partitions)
        return [partition_of(message.feeder_id.encode(), self._broker.partitions)]

    async def publish(self, messages: Iterable[Message]) -> None:
        """Returns once the broker has stored them all. Zone-wide messages and marks go to every partition."""
        records: list[Outgoing] = []
        for message in messages:
            topic, key, value = topic_of(message), message.key.encode(), codec.encode(message)
            records += [(topic, partition, key, value) for partition in self.partitions_of(message)]
        await self.send(records)

    async def send(self, records: Sequence[Outgoing]) -> None:
        """Records as they are, unchecked."""
        # A record keeps the time of its first attempt, so that one that waited does not pass for fresh.
        written_ms = int(time.time() * 1000)
        async with self._lock:
            for portion in _portions(records):
                while not await self._try(portion, written_ms):
                    await self._broker.wait(self._probe, self._wait_s)
                    if self._probe:
                        self._probe.ready()

    async def _try(self, records: Sequence[Outgoing], written_ms: int) -> bool:
        try:
            async with asyncio.timeout(_PATIENCE_S):
                if self._producer is None:
                    self._producer = self._broker.producer()
                    await self._producer.start()
                receipts = await send_all(self._broker, self._producer, records, written_ms)
        except LOST as error:
            await self._disconnect()
            cause = await self._broker.diagnose(error)
            log.warning("could not publish, and will try again: %s", cause)
            if self._probe:
                self._probe.failed(_PART, cause)
            await asyncio.sleep(0.2)
            return False
        except asyncio.CancelledError:
            await self._disconnect()
            raise
        for receipt in {receipt.topic_partition: receipt for receipt in receipts}.values():
            self._broker.witness.saw(receipt.topic_partition, receipt.offset, receipt.timestamp)
        if self._probe:
            self._probe.progressed(_PART)
        return True

    async def _disconnect(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            await close(producer)


def _portions(records: Sequence[Outgoing]) -> Iterator[Sequence[Outgoing]]:
    first = size = 0
    for end, (*_, value) in enumerate(records, 1):
        size += len(value or b"")
        if size >= _BYTES_AT_ONCE or end - first == _RECORDS_AT_ONCE or end == len(records):
            yield records[first:end]
            first, size = end, 0


async def send_all(
    broker: Broker, producer: Any, records: Iterable[Outgoing], written_ms: int | None = None
) -> list[Any]:
    """Wait for every record's answer. The client itself would commit a transaction that had lost one."""
    receipts = []
    for topic, partition, key, value in records:
        receipts.append(await producer.send(broker.name(topic), value, key, partition, written_ms))
        receipts[-1].add_done_callback(_seen)
    return [await receipt for receipt in receipts]


def _seen(receipt: asyncio.Future[Any]) -> None:
    if not receipt.cancelled():
        receipt.exception()
