"""The Kafka host: a worker that shares a service's partitions with others through a consumer group.

The group only deals out partitions. Safety rests on each partition's transactional id: whoever starts a
producer under it fences all who did so before.
"""

import asyncio
import gc
import logging
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import msgspec
from aiokafka import ConsumerRebalanceListener, errors
from aiokafka.coordinator.assignors.range import RangePartitionAssignor

from gridloop.contracts.topics import TICKS
from gridloop.runtime.kafka.broker import STATE_TOPICS, Unreachable
from gridloop.runtime.kafka.clients import LOST, close, is_member, started, unwrapped
from gridloop.runtime.kafka.owner import OWNER_KEY, Owner, Worker, group_of, read_latest
from gridloop.runtime.kafka.transactions import SlowCommit, usual_timeout_s
from gridloop.runtime.live.services import Context, Replaced
from gridloop.runtime.processor import Service

_FINISH_WITHIN_S = 10
_CONFIRM_WITHIN_S = 20
_MOST_PAUSE_S = 5
_SESSION = "its work"

log = logging.getLogger(__name__)


async def run(service: Service, context: Context) -> None:
    """Work until cancelled. After a failure it starts again from the topics, unless it has a successor."""
    # The event loop needs the interpreter back after each of its many system calls, or heartbeats come late.
    sys.setswitchinterval(0.001)
    # State is many long-lived objects, and nothing runs while the collector walks them.
    gc.set_threshold(50_000, 20, 20)
    worker = Worker(context.settings.worker_name, uuid.uuid4().hex)
    claims: dict[int, int] = {}
    context.metrics.reconnections.labels(service.name)
    context.metrics.partitions.labels(service.name)
    fenced = False
    while True:
        try:
            async with started(context.broker.consumer()) as asker:
                session = _Session(context, service, worker, asker, claims)
                await session.give_way(fenced)
                fenced = False
                await session.run()
        except LOST as error:
            # A broker also fences a producer whose transaction timed out, so this alone proves no successor.
            fenced |= isinstance(unwrapped(error), errors.ProducerFenced)
            context.probe.waiting("the broker")
            await _pause_after(error, _SESSION, context, service)
            await context.broker.wait(context.probe)


async def _pause_after(error: BaseException, part: str, context: Context, service: Service) -> None:
    cause = await context.broker.diagnose(error)
    log.warning("starting %s again from the last commit: %s", part, cause)
    context.metrics.reconnections.labels(service.name).inc()
    failures = context.probe.failed(part, cause)
    await asyncio.sleep(min(failures / 2, _MOST_PAUSE_S))


def _part(number: int) -> str:
    return f"partition {number}"


class _Session(ConsumerRebalanceListener):  # type: ignore[misc]
    """One stay in the group. It outlasts a failure on a partition, as long as the group still answers."""

    def __init__(
        self, context: Context, service: Service, worker: Worker, asker: Any, claims: dict[int, int]
    ) -> None:
        self._context, self._service, self._worker = context, service, worker
        self._asker, self._claims = asker, claims
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._owners: dict[int, Owner] = {}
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
        probe = self._context.probe
        for number in set(range(self._context.broker.partitions)) - set(numbers):
            probe.progressed(_part(number))
        if not numbers:
            probe.progressed(_SESSION)
        restoring = asyncio.Lock()
        for number in numbers:
            self._tasks[number] = asyncio.create_task(self._keep(number, restoring))
            self._tasks[number].add_done_callback(self._ended)
        await asyncio.sleep(0)  # Lets the owners show that they are not yet ready.
        self._context.probe.ready()

    async def _keep(self, number: int, restoring: asyncio.Lock) -> None:
        """Work on one partition, and start it again after a failure without disturbing the others."""
        context, service, part = self._context, self._service, _part(number)
        timeout_s = usual_timeout_s(context.settings)
        slow_commits = 0

        def progressed() -> None:
            nonlocal slow_commits
            slow_commits = 0
            context.probe.progressed(part)
            context.probe.progressed(_SESSION)

        with context.health.probe(f"{service.name} {part}") as probe:
            while True:
                probe.waiting("its state")
                owner = Owner(
                    context, service, number, worker=self._worker, asker=self._asker, timeout_s=timeout_s
                )
                try:
                    with self._at_work(owner):
                        await owner.run(restoring, probe, progressed)
                    return
                except LOST as error:
                    if owner.stopping:
                        raise
                    # One slow commit is usual when a broker is lost. A second in a row needs the time.
                    slow_commits = slow_commits + 1 if isinstance(error, SlowCommit) else 0
                    if slow_commits > 1:
                        timeout_s = context.settings.transaction_timeout_s
                    probe.waiting("the broker")
                    await _pause_after(error, part, context, service)
                    if not await self._still_owns():
                        raise

    @contextmanager
    def _at_work(self, owner: Owner) -> Iterator[None]:
        self._owners[owner.number] = owner
        try:
            yield
        finally:
            del self._owners[owner.number]
            if owner.claimed_at is not None:
                self._claims[owner.number] = owner.claimed_at

    async def _still_owns(self) -> bool:
        """Starting a partition fences whoever else has it, so the group must confirm it just before."""
        try:
            await self._context.broker.check()
        except Unreachable:
            return False
        return await is_member(self._member, _CONFIRM_WITHIN_S)

    async def _poll(self) -> None:
        """Polling keeps the membership alive, and brings out the group's errors."""
        await self._member.start()
        while True:
            await self._member.getmany(timeout_ms=1000)

    async def _release(self) -> None:
        tasks = list(self._tasks.values())
        for number, task in self._tasks.items():
            owner = self._owners.get(number)
            if not (owner and owner.stop()):
                task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=_FINISH_WITHIN_S)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        self._tasks.clear()

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        with suppress(asyncio.InvalidStateError):
            self._failure.set_result(error)
