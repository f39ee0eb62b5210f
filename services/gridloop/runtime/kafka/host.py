"""The Kafka host: a worker that shares a service's partitions with others through a consumer group.

The group only deals out partitions. Safety rests on each partition's transactional id: whoever starts a
producer under it fences all who did so before.
"""

import asyncio
import gc
import logging
import sys
import uuid
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import msgspec
from aiokafka import ConsumerRebalanceListener, errors
from aiokafka.coordinator.assignors.range import RangePartitionAssignor

from gridloop.contracts.topics import TICKS
from gridloop.runtime.kafka.broker import STATE_TOPICS
from gridloop.runtime.kafka.clients import FORBIDDEN, LOST, cause_of, close, started
from gridloop.runtime.kafka.owner import OWNER_KEY, Owner, Worker, group_of, read_latest
from gridloop.runtime.live.services import Context, Replaced
from gridloop.runtime.processor import Service

_FINISH_WITHIN_S = 10

log = logging.getLogger(__name__)


async def run(service: Service, context: Context) -> None:
    """Work until cancelled. After a failure it starts again from the topics, unless it has a successor."""
    # The event loop needs the interpreter back after each of its many system calls, or heartbeats come late.
    sys.setswitchinterval(0.001)
    # State is many long-lived objects, and nothing runs while the collector walks them.
    gc.set_threshold(50_000, 20, 20)
    worker = Worker(context.settings.worker_name, uuid.uuid4().hex)
    claims: dict[int, int] = {}
    reconnections = context.metrics.reconnections.labels(service.name)
    context.metrics.partitions.labels(service.name)
    fenced = False
    while True:
        try:
            async with started(context.broker.consumer()) as asker:
                session = _Session(context, service, worker, asker, claims)
                await session.give_way(fenced)
                fenced = False
                await session.run()
        except FORBIDDEN as error:
            raise context.broker.failure(error) from None
        except LOST as error:
            # A broker also fences a producer whose transaction timed out, so this alone proves no successor.
            fenced |= isinstance(error, errors.ProducerFenced)
            log.warning("starting again from the last commit: %s", cause_of(error))
            reconnections.inc()
            context.probe.waiting("the broker")
            await asyncio.sleep(0.5)
            await context.broker.wait(context.probe)


class _Session(ConsumerRebalanceListener):  # type: ignore[misc]
    """One stay in the group, which ends at the first failure on any partition."""

    def __init__(
        self, context: Context, service: Service, worker: Worker, asker: Any, claims: dict[int, int]
    ) -> None:
        self._context, self._service, self._worker = context, service, worker
        self._asker, self._claims = asker, claims
        self._owners: dict[Owner, asyncio.Task[None]] = {}
        self._failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._closing = False
        settings = context.settings
        self._member = context.broker.consumer(
            group_id=group_of(context, service),
            group_instance_id=settings.worker_name,
            partition_assignment_strategy=(RangePartitionAssignor,),
            session_timeout_ms=int(settings.session_timeout_s * 1000),
            heartbeat_interval_ms=int(min(settings.session_timeout_s / 6, 3) * 1000),
            rebalance_timeout_ms=int(max(settings.session_timeout_s, _FINISH_WITHIN_S + 5) * 1000),
        )

    async def run(self) -> None:
        self._context.probe.waiting("its consumer group")
        self._member.subscribe([self._context.broker.name(TICKS)], listener=self)
        polling = asyncio.create_task(self._poll())
        polling.add_done_callback(self._ended)
        try:
            while not self._failure.done():
                self._context.probe.beat()
                await asyncio.wait([self._failure], timeout=min(1, self._context.settings.stall_s / 3))
            raise self._failure.result()
        finally:
            self._closing = True
            polling.cancel()
            await self._release()
            await close(self._member)

    async def give_way(self, fenced: bool) -> None:
        """Raise ``Replaced`` if a successor has fenced this worker, or goes by its name.

        Joining again under that name would throw the successor out of the group, and so on for ever.
        """
        context, worker = self._context, self._worker
        if not self._claims or not (fenced or worker.name):
            return
        async with started(context.broker.consumer(fetch_max_wait_ms=50)) as consumer:
            for number, offset in list(self._claims.items()):
                place = context.broker.place(STATE_TOPICS[self._service.name], number)
                latest = await read_latest(consumer, self._asker, place, offset, context.probe)
                owner = msgspec.json.decode(latest[OWNER_KEY], type=Worker) if OWNER_KEY in latest else worker
                if owner != worker and (fenced or owner.name == worker.name):
                    raise Replaced(
                        f"fenced: {owner.name or 'another worker'} has taken over partition {number} "
                        f"of {self._service.name}"
                    )
        self._claims.clear()

    async def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self._context.probe.waiting("its consumer group")
        await self._release()
        try:
            if not self._failure.done():
                await self.give_way(fenced=False)
        except (Replaced, *LOST) as error:
            self._fail(error)
        if self._failure.done() or self._closing:
            # The client joins as soon as this returns, and takes no notice of an ordinary exception.
            raise asyncio.CancelledError

    async def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        # Each owner fetches for itself, from the offsets that are kept with its state.
        self._member.pause(*assigned)
        if self._closing or self._failure.done():
            return
        numbers = sorted(place.partition for place in assigned)
        log.info("joined the group", extra={"partitions": numbers})
        self._claims.clear()
        restoring = asyncio.Lock()
        for number in numbers:
            owner = Owner(self._context, self._service, number, self._worker, self._asker)
            self._owners[owner] = task = asyncio.create_task(owner.run(restoring))
            task.add_done_callback(self._ended)
        await asyncio.sleep(0)  # Lets the owners show that they are not yet ready.
        self._context.probe.ready()

    async def _poll(self) -> None:
        """Polling keeps the membership alive, and brings out the group's errors."""
        await self._member.start()
        while True:
            await self._member.getmany(timeout_ms=1000)

    async def _release(self) -> None:
        owners, tasks = dict(self._owners), list(self._owners.values())
        for owner, task in owners.items():
            if not owner.stop():
                task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=_FINISH_WITHIN_S)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        for owner in owners:
            self._owners.pop(owner, None)
            if owner.claimed_at is not None:
                self._claims[owner.number] = owner.claimed_at

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        with suppress(asyncio.InvalidStateError):
            self._failure.set_result(error)
