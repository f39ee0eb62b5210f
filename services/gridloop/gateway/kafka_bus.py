"""The gateway's bus on Kafka."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from itertools import chain

from gridloop.contracts import codec, topics
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Message
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.contracts.topics import Topic
from gridloop.gateway.bus import Refusal
from gridloop.gateway.state import FOLLOWS, GatewayState
from gridloop.runtime.kafka.broker import MOST_RECORD_BYTES, Broker, partition_of
from gridloop.runtime.kafka.follower import Follower, Record
from gridloop.runtime.kafka.publisher import Outgoing, Publisher
from gridloop.runtime.live.health import Probe

_WHOLE = (*topics.ENROLMENT, topics.CREDENTIALS, topics.POWER_PROFILES)
_OFFSETS_BACK = 2000
"""Of the other topics. What programs say there is renewed every few minutes."""
_ECHO_WITHIN_S = 5

log = logging.getLogger(__name__)


class KafkaBus:
    def __init__(self, broker: Broker, state: GatewayState, probe: Probe, timeout_s: float) -> None:
        self._broker, self._state, self._probe, self._timeout_s = broker, state, probe, timeout_s
        self._queue: asyncio.Queue[tuple[Sequence[Outgoing], asyncio.Future[bool]]] = asyncio.Queue()
        self._echoes: dict[Outgoing, asyncio.Event] = {}
        self._unread = 2
        self.caught_up = asyncio.Event()

    async def run(self) -> None:
        recent = [topic for topic in FOLLOWS if topic not in _WHOLE]
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow(Follower(self._broker, _WHOLE, probe=self._probe)))
            tasks.create_task(self._follow(Follower(self._broker, recent, _OFFSETS_BACK, probe=self._probe)))
            tasks.create_task(self._send())

    async def publish(self, messages: Sequence[Message]) -> None:
        await self._store(
            [(m.topic, self._partition(m.feeder_id), m.key.encode(), _encode(m)) for m in messages]
        )

    async def forget(self, feeder_id: str, keys: Sequence[tuple[Topic, str]]) -> None:
        await self._store([(topic, self._partition(feeder_id), key.encode(), None) for topic, key in keys])

    async def scan(self, feeder_id: str, topics: Sequence[Topic]) -> AsyncIterator[Message]:
        own, partitions = feeder_id.encode(), [self._partition(feeder_id)]
        # Until Kafka compacts, a record lies before its tombstone. So these wait for the topic's end.
        compacted: dict[tuple[Topic, bytes | None], list[Record]] = {}
        try:
            async with Follower(self._broker, topics, partitions=partitions, wait_s=0) as follower:
                async for record in follower.history():
                    if (record.key or b"").partition(b"/")[0] != own:
                        continue
                    if record.value is None:
                        compacted.pop((record.topic, record.key), None)
                    elif record.topic.compacted:
                        compacted.setdefault((record.topic, record.key), []).append(record)
                    elif message := record.message():
                        yield message
                        await asyncio.sleep(0)
        except InputError:
            raise Refusal(503, "the broker cannot be read now", retry_after_s=5) from None
        for record in chain.from_iterable(compacted.values()):
            if message := record.message():
                yield message
                await asyncio.sleep(0)

    def _partition(self, feeder_id: str) -> int:
        return partition_of(feeder_id.encode(), self._broker.partitions)

    async def _store(self, records: Sequence[Outgoing]) -> None:
        last_followed = {record[:2]: record for record in records if record[0] in FOLLOWS}.values()
        echoes = [self._echoes.setdefault(record, asyncio.Event()) for record in last_followed]
        stored: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._queue.put_nowait((records, stored))
        try:
            await asyncio.wait([stored], timeout=self._timeout_s)
            if not (stored.done() and stored.result()):
                raise Refusal(503, "the broker has not confirmed the write; send it again", retry_after_s=5)
            with suppress(TimeoutError):
                async with asyncio.timeout(_ECHO_WITHIN_S):
                    for echo in echoes:
                        await echo.wait()
        finally:
            stored.cancel()
            for record in last_followed:
                self._echoes.pop(record, None)

    async def _send(self) -> None:
        """Whatever has gathered during one round trip goes out together in the next."""
        async with Publisher(self._broker, wait_s=0) as publisher:
            while True:
                writes = [await self._queue.get()]
                writes += [self._queue.get_nowait() for _ in range(self._queue.qsize())]
                stored = True
                try:
                    async with asyncio.timeout(self._timeout_s):
                        await publisher.send(
                            [r for records, asker in writes if not asker.done() for r in records]
                        )
                except (InputError, TimeoutError) as error:
                    log.warning("writes are refused: %s", str(error) or "the broker does not answer")
                    stored = False
                for _, asker in writes:
                    if not asker.done():
                        asker.set_result(stored)

    async def _follow(self, follower: Follower) -> None:
        async with follower:
            async for record in follower.history():
                self._take(record)
            self._unread -= 1
            if not self._unread:
                self._state.refresh()
                self.caught_up.set()
            await self.caught_up.wait()
            while True:
                records = await follower.read()
                for record in records:
                    self._take(record)
                self._state.refresh()
                for record in records if self._echoes else ():
                    if echo := self._echoes.get((record.topic, record.partition, record.key, record.value)):
                        echo.set()

    def _take(self, record: Record) -> None:
        topic = record.topic
        if topic in topics.DECISIONS:
            lasts_s = 3 * DAY_S if topic is topics.POWER_PROFILES else HOUR_S
            if record.written_at < time.time() - lasts_s:
                return
        if record.value is None:
            self._state.forget(topic, (record.key or b"").decode(errors="replace"))
        elif message := record.message():
            # Services refuse a record on the wrong partition, so it must not count here either.
            own = 0 if topic.zone_wide else self._partition(message.feeder_id)
            if record.partition == own:
                self._state.take(message, record.written_at)


def _encode(message: Message) -> bytes:
    value = codec.encode(message)
    if len(value) > MOST_RECORD_BYTES - 10_000:
        raise Refusal(413, f"with its defaults, the record is over {MOST_RECORD_BYTES - 10_000:,} bytes")
    return value
