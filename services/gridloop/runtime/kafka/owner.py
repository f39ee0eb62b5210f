"""One service's work on one partition: fence the last owner, restore, then decide and commit in turns."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress
from contextvars import copy_context
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from gridloop.contracts import codec
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Message
from gridloop.contracts.registry import topic_of
from gridloop.contracts.topics import REJECTED, TICKS, Topic
from gridloop.runtime.hosts.partition import Partition
from gridloop.runtime.kafka.broker import STATE_TOPICS
from gridloop.runtime.kafka.clients import include, read_from, started, transaction
from gridloop.runtime.kafka.feed import Feed, Turn
from gridloop.runtime.kafka.inbox import Inbox
from gridloop.runtime.kafka.publisher import Outgoing, send_all
from gridloop.runtime.kafka.transactions import SlowCommit
from gridloop.runtime.live.health import Probe
from gridloop.runtime.live.metrics import PartitionMetrics
from gridloop.runtime.live.services import Context
from gridloop.runtime.processor import Service

T = TypeVar("T")

OWNER_KEY = b"owner"
BOOKMARK_KEY = b"bookmark"
BOOKMARK_FORMAT = 1
_REVIEW_S = 5
"""How often lag is measured, and how long input that led to no output may go uncommitted."""
_PATIENCE_S = 30
_ANSWER_WITHIN_S = 10

# Processors run off the event loop, which must keep up its heartbeats, and on one thread for all partitions.
_THREAD = ThreadPoolExecutor(1, "decide")

log = logging.getLogger(__name__)


class Worker(Struct, frozen=True):
    """As it claims a partition, on the state topic."""

    name: str | None
    process: str


class Bookmark(Struct, frozen=True):
    """Where in its input a partition's state stands. It is kept with that state, for aiokafka cannot ask
    for a group's offsets in a way that waits for a transaction in progress."""

    format: int
    partitions: int
    offsets: dict[str, int]
    clock_ahead_s: float | None


class Owner:
    def __init__(
        self, context: Context, service: Service, number: int, *, worker: Worker, asker: Any, timeout_s: float
    ) -> None:
        """``asker`` is a consumer that fetches nothing, so that its questions wait behind no long poll.
        ``timeout_s`` is that of its transactions."""
        self.number = number
        self.claimed_at: int | None = None
        """The offset of its last write of state. Any other worker's claim after that is a successor's."""
        self._context, self._broker, self._service = context, context.broker, service
        self._worker, self._asker, self._timeout_s = worker, asker, timeout_s
        self._state_topic = STATE_TOPICS[service.name]
        self._group = group_of(context, service)
        self.stopping = False
        self._inbox: Inbox | None = None
        self._written: dict[Any, int] = {}
        self._to_confirm: dict[Any, int] = {}

    def stop(self) -> bool:
        """Ask it to end after this turn. False if it has not begun any, and can just be cancelled."""
        self.stopping = True
        if self._inbox:
            self._inbox.wake()
        return self._inbox is not None

    async def run(self, restoring: asyncio.Lock, probe: Probe, progressed: Callable[[], None]) -> None:
        """A restore takes several times the memory of its state, so owners do theirs one by one.

        ``progressed`` is called when it has committed a decision, or has read all of its input.
        """
        broker, service = self._broker, self._service
        self._progressed = progressed
        async with AsyncExitStack() as stack:
            producer = broker.producer(
                transactional_id=f"{self._group}.{self.number}",
                transaction_timeout_ms=int(self._timeout_s * 1000),
            )
            async with asyncio.timeout(_PATIENCE_S):
                # This fences the last owner and settles its last transaction, so it comes before any reading.
                self._producer = await stack.enter_async_context(started(producer))
                consumer = await stack.enter_async_context(started(broker.consumer()))
            # The claim comes before the restore, which can take long, so that the last owner finds it.
            await self._claim()
            await _take_turn(restoring, probe)
            try:
                feed, offsets = await self._restore(consumer, probe)
            finally:
                restoring.release()
            self._inbox = inbox = Inbox(broker, consumer, self.number, offsets)
            stack.callback(inbox.close)
            names = [topic.name for topic in service.reads]
            metrics = PartitionMetrics(
                self._context.metrics, service.name, self.number, names, service.gauges
            )
            stack.callback(metrics.close)
            probe.ready()
            await self._work(feed, inbox, offsets, metrics, probe)

    async def _claim(self) -> None:
        """This commit also ends any earlier one whose marker the broker has lost.

        A broker can skip the marker on a partition that is without a leader for a moment (KAFKA-20734). The
        records there, and all after them, then stay hidden until the same producer's next marker.
        """
        claim = (self._state_topic, self.number, OWNER_KEY, msgspec.json.encode(self._worker))
        await self._commit([claim], {}, also_marked=(*self._service.writes, REJECTED))

    async def _confirm_commits(self) -> None:
        """Claim again if what was committed before the last review still cannot be read."""
        earlier, self._to_confirm, self._written = self._to_confirm, self._written, {}
        if not earlier:
            return
        async with asyncio.timeout(_ANSWER_WITHIN_S):
            ends = await self._asker.end_offsets(list(earlier))
        if hidden := {place: offset for place, offset in earlier.items() if ends[place] <= offset}:
            self._to_confirm |= hidden
            await self._claim()

    async def _restore(self, consumer: Any, probe: Probe) -> tuple[Feed, dict[Topic, int]]:
        broker, service = self._broker, self._service
        place = broker.place(self._state_topic, self.number)
        records = await read_latest(consumer, self._asker, place, 0, probe)
        records.pop(OWNER_KEY, None)
        saved = records.pop(BOOKMARK_KEY, None)
        bookmark = _read_bookmark(saved) if saved else None
        if bookmark and bookmark.partitions != broker.partitions:
            raise InputError(
                f"the topics had {bookmark.partitions} partitions and now have {broker.partitions}, "
                "which parts feeders from their state; the number cannot be changed"
            )
        blocks = {key.decode(): block for key, block in records.items()}
        partition = await _off_loop(lambda: Partition(service, blocks))
        offsets = await self._ask(self._asker.beginning_offsets)
        for topic, first in offsets.items():
            wanted = bookmark.offsets.get(topic.name, first) if bookmark else first
            if first > wanted and not topic.compacted:
                log.error("records expired unread", extra={"topic": topic.name, "records": first - wanted})
            offsets[topic] = max(first, wanted)
        log.info("restored", extra={"partition": self.number, "blocks": len(blocks), "done": partition.done})
        ahead_s = bookmark.clock_ahead_s if bookmark else None
        return Feed(partition, broker.partitions, self._context.settings.most_held_messages, ahead_s), offsets

    async def _work(
        self, feed: Feed, inbox: Inbox, stored: dict[Topic, int], metrics: PartitionMetrics, probe: Probe
    ) -> None:
        settings = self._context.settings
        review_at, shown, reviewed = 0.0, stored, stored
        while not self.stopping:
            turn = await self._turn(feed, inbox)
            offsets = _taken(inbox, await inbox.fetched())
            review = time.monotonic() >= review_at
            # Held messages are saved with the state, so a pile of them is left until it has stopped growing.
            settled = offsets == reviewed or feed.partition.backlog() < settings.most_held_messages
            if turn.outputs or turn.decide_s or (review and settled and offsets != shown):
                records = await _off_loop(self._records, feed.partition, turn.outputs)
                with metrics.commit.time():
                    await self._commit([*records, self._bookmark(feed, offsets)], offsets if review else {})
                metrics.committed(turn.outputs, turn.decide_s)
                shown = offsets if review else shown
            if turn.decide_s:
                self._progressed()
            if turn.taken or turn.decide_s:
                probe.beat()
            if review:
                await self._confirm_commits()
                ends = await self._ask(self._asker.end_offsets)
                lag = {topic.name: max(ends[topic] - offsets[topic], 0) for topic in ends}
                metrics.waiting(lag, feed.partition.backlog())
                if not any(lag.values()):
                    self._progressed()
                metrics.set_aside(feed.partition.faults())
                # With no tick that it may act on there is nothing to do, however much other input waits.
                if offsets != reviewed or not lag[TICKS.name] or feed.partition.is_full():
                    probe.beat()
                review_at, reviewed = time.monotonic() + min(_REVIEW_S, settings.stall_s / 3), offsets
            # A tick may wait for a transaction's marker, whose arrival wakes nobody.
            pause_s = 0.02 if inbox.queues[TICKS] else max(review_at - time.monotonic(), 0)
            await inbox.wait(0 if turn.cut_short else pause_s)

    async def _turn(self, feed: Feed, inbox: Inbox) -> Turn:
        if feed.preview(inbox.queues[TICKS]):
            feed.set_ends(await self._ask(self._asker.end_offsets))
        if not any(inbox.queues.values()) and not feed.partition.can_advance():
            return Turn()
        # The inbox may append to the queues meanwhile, which a deque allows.
        return await _off_loop(feed.turn, inbox.queues, await inbox.fetched())

    async def _ask(self, question: Callable[[list[Any]], Any]) -> dict[Topic, int]:
        places = {topic: self._broker.place(topic, self.number) for topic in self._service.reads}
        async with asyncio.timeout(_ANSWER_WITHIN_S):
            answers = await question(list(places.values()))
        return {topic: answers[place] for topic, place in places.items()}

    def _records(self, partition: Partition, outputs: list[Message]) -> list[Outgoing]:
        records: list[Outgoing] = [
            (topic_of(m), self.number, m.key.encode(), codec.encode(m)) for m in outputs
        ]
        return records + [
            (self._state_topic, self.number, k.encode(), v) for k, v in partition.save().items()
        ]

    def _bookmark(self, feed: Feed, offsets: Mapping[Topic, int]) -> Outgoing:
        named = {topic.name: offset for topic, offset in offsets.items()}
        bookmark = Bookmark(BOOKMARK_FORMAT, self._broker.partitions, named, feed.clock_ahead_s)
        return self._state_topic, self.number, BOOKMARK_KEY, msgspec.json.encode(bookmark)

    async def _commit(
        self, records: list[Outgoing], group_offsets: Mapping[Topic, int], also_marked: Iterable[Topic] = ()
    ) -> None:
        """After any failure the state in memory is ahead of the topics, so the owner must be thrown away.

        The group's offsets are for tools that watch lag, and are sent only now and then.
        """
        producer, timeout_s = self._producer, self._timeout_s
        places = {self._broker.place(topic, self.number): offset for topic, offset in group_offsets.items()}
        try:
            async with asyncio.timeout(timeout_s), transaction(producer):
                include(producer, [self._broker.place(topic, self.number) for topic in also_marked])
                receipts = await send_all(self._broker, producer, records)
                if places:
                    await producer.send_offsets_to_transaction(places, self._group)
        except TimeoutError:
            size_mb = sum(len(value or b"") for *_, value in records) / 1e6
            raise SlowCommit(size_mb, timeout_s) from None
        self.claimed_at = receipts[-1].offset
        self._written |= {receipt.topic_partition: receipt.offset for receipt in receipts}


def group_of(context: Context, service: Service) -> str:
    return context.settings.topic_prefix + service.name


def _read_bookmark(value: bytes) -> Bookmark:
    found = msgspec.json.decode(value).get("format")
    if found != BOOKMARK_FORMAT:
        raise InputError(f"a saved bookmark has format {found}; this release reads format {BOOKMARK_FORMAT}")
    return msgspec.json.decode(value, type=Bookmark)


async def read_latest(consumer: Any, asker: Any, place: Any, start: int, probe: Probe) -> dict[bytes, bytes]:
    """The last value of each key on a compacted partition from an offset on."""
    latest: dict[bytes, bytes] = {}
    async with asyncio.timeout(_PATIENCE_S) as patience:
        end = (await asker.end_offsets([place]))[place]
        if start < end:
            read_from(consumer, {place: start})
        while start < end:
            for record in (await consumer.getmany(timeout_ms=20)).get(place, ()):
                if record.value is None:
                    latest.pop(record.key, None)
                else:
                    latest[record.key] = record.value
            if (position := await consumer.position(place)) != start:
                start = position
                probe.beat()
                patience.reschedule(asyncio.get_running_loop().time() + _PATIENCE_S)
    return latest


async def _take_turn(lock: asyncio.Lock, probe: Probe) -> None:
    """Waiting is no stall: if the holder is stuck, its own probe shows that."""
    while True:
        probe.beat()
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                await lock.acquire()
                return


def _taken(inbox: Inbox, fetched: Mapping[Topic, int]) -> dict[Topic, int]:
    return {topic: queue[0].offset if queue else fetched[topic] for topic, queue in inbox.queues.items()}


async def _off_loop(function: Callable[..., T], *arguments: Any) -> T:
    call = copy_context().run
    return await asyncio.get_running_loop().run_in_executor(_THREAD, lambda: call(function, *arguments))
