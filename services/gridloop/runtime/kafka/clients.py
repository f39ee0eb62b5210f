"""aiokafka's errors and its clients' lives. Only this and ``connections`` use its private parts."""

import asyncio
import logging
import os
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer.fetcher import PartitionRecords

from gridloop.runtime.kafka.connections import Connections, Hooks

LOST = (errors.KafkaError, OSError)
"""What a client raises when a broker fails it. ``TimeoutError`` is an ``OSError``."""

FORBIDDEN = (
    errors.ClusterAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TopicAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTransactionTimeout,
    errors.MessageSizeTooLargeError,
)
"""The refusals among them, which no waiting will cure."""

SILENCE = (TimeoutError, ConnectionError, errors.KafkaConnectionError, errors.KafkaTimeoutError)
"""Those that a lost broker causes, and that do not say which broker it was."""

_RIGHTS = {
    errors.GroupAuthorizationFailedError: "the group",
    errors.TopicAuthorizationFailedError: "the topic",
    errors.TransactionalIdAuthorizationFailed: "the transactional id",
}
_MEANINGS = {
    errors.InvalidProducerIdMapping: "its transactional id has expired, after a long time without a commit",
    errors.ProducerFenced: "its transaction timed out, or another worker took its transactional id",
    errors.NotEnoughReplicasError: "too few brokers are in step to store a write",
    errors.InvalidSessionTimeoutError: "session_timeout_s is outside the range that the broker allows",
    errors.InvalidTransactionTimeout: "transaction_timeout_s is longer than the broker allows",
}

_CLOSE_WITHIN_S = 3
_LEAST_PAUSE_S, _MOST_PAUSE_S = 0.01, 0.2

log = logging.getLogger(__name__)

_read_abort_marker = PartitionRecords._contains_abort_marker


def _contains_abort_marker(records: Any, batch: Any) -> bool:
    """Compaction can leave a transaction's marker as an empty batch, which aiokafka takes for an error."""
    try:
        return bool(_read_abort_marker(records, batch))
    except errors.KafkaError:
        return False


PartitionRecords._contains_abort_marker = _contains_abort_marker


def _mend(client: Any, hooks: Hooks) -> None:
    Connections.adopt(client, hooks)
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(loop.get_exception_handler() or _log_stray_error)


class Admin(AIOKafkaAdminClient):  # type: ignore[misc]
    def __init__(self, hooks: Hooks, **options: Any) -> None:
        super().__init__(**options)
        _mend(self._client, hooks)


class Producer(AIOKafkaProducer):  # type: ignore[misc]
    def __init__(self, hooks: Hooks, **options: Any) -> None:
        super().__init__(**options)
        _mend(self.client, hooks)

    async def stop(self) -> None:
        """Sends nothing more. Whoever needs a record stored has waited for its receipt."""
        self._closed = True
        await self.client.close()
        await self._sender.close()


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    """``saw`` is told the partition, offset and timestamp of the last record in each lot that is read.
    ``on_reset`` is called when it has asked for an offset that a partition does not have."""

    def __init__(
        self, hooks: Hooks, saw: Callable[[Any, int, int], None], on_reset: Callable[[], None], **options: Any
    ) -> None:
        super().__init__(**options)
        _mend(self._client, hooks)
        self._saw, self._on_reset = saw, on_reset

    async def start(self) -> None:
        await super().start()
        self._pace_fetches()
        self._report_records()

    def _pace_fetches(self) -> None:
        """It must not spin when fetches come back empty at once, as they do from a broker that is not the
        leader. One that the broker has held is followed by the next without a pause."""
        fetch, heard_at = self._fetcher._proc_fetch_request, time.monotonic()

        async def paced_fetch(assignment: Any, *arguments: Any) -> bool:
            nonlocal heard_at
            began = time.monotonic()
            found = await fetch(assignment, *arguments)
            if any(assignment.state_value(place).awaiting_reset for place in assignment.tps):
                self._on_reset()
            if found:
                heard_at = time.monotonic()
                return True
            pause_s = min(max((began - heard_at) / 10, _LEAST_PAUSE_S), _MOST_PAUSE_S)
            with suppress(asyncio.CancelledError):  # The client expects a cancelled fetch to return.
                await asyncio.sleep(began + pause_s - time.monotonic())
            return False

        self._fetcher._proc_fetch_request = paced_fetch

    def _report_records(self) -> None:
        """Below ``getmany``, which Faust goes around."""
        take = self._fetcher.fetched_records

        async def reported(*arguments: Any, **options: Any) -> Any:
            fetched = await take(*arguments, **options)
            for place, records in fetched.items():
                self._saw(place, records[-1].offset, records[-1].timestamp)
            return fetched

        self._fetcher.fetched_records = reported


def read_from(consumer: Any, offsets: Mapping[Any, int]) -> None:
    consumer.assign(list(offsets))
    for place, offset in offsets.items():
        consumer.seek(place, offset)


async def is_member(consumer: Any, within_s: float) -> bool:
    """Whether the group confirms, now, that this consumer still has the partitions that it was given."""
    group = consumer._coordinator
    with suppress(*LOST):
        async with asyncio.timeout(within_s):
            while not group._rejoin_needed_fut.done():
                await group.ensure_coordinator_known()
                if await group._do_heartbeat():
                    return not group._rejoin_needed_fut.done()
                await asyncio.sleep(0.1)
    return False


def unwrapped(error: BaseException) -> BaseException:
    """aiokafka's background tasks pass their failures on as an "unexpected error"."""
    while type(error) is errors.KafkaError and isinstance(error.__cause__, LOST):
        error = error.__cause__
    return error


def cause_of(error: BaseException) -> str:
    error = unwrapped(error)
    if isinstance(error, ConnectionError) and error.errno:
        return os.strerror(error.errno)
    if thing := _RIGHTS.get(type(error)):
        named = error.args[0] if error.args else ""
        names = ", ".join(sorted(named)) if isinstance(named, set) else named
        return f"access to {thing} {names}".rstrip() + " is denied"
    plain = "it timed out" if isinstance(error, TimeoutError) else type(error).__name__
    return _MEANINGS.get(type(error)) or str(error) or plain


def _log_stray_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """An exception handler for the event loop.

    A client that fails gives its error to each of its inner futures, and awaits only some. The rest would be
    logged as faults of the program, beside the line that has already named the cause.
    """
    error = context.get("exception")
    if isinstance(error, errors.KafkaError) and "never retrieved" in context["message"]:
        log.debug("a closed client had failed: %s", cause_of(error))
    else:
        loop.default_exception_handler(context)


@asynccontextmanager
async def started(client: Any) -> AsyncIterator[Any]:
    """A consumer or a producer, which is closed in good time even while its broker is down."""
    try:
        await client.start()
        yield client
    finally:
        await close(client)


@asynccontextmanager
async def transaction(producer: Any) -> AsyncIterator[None]:
    """One that fails is not aborted here, which a lost broker would hold up: the next producer does that."""
    try:
        await producer.begin_transaction()
        yield
        await producer.commit_transaction()
    except Exception:
        # Once its sender has died, the client fails with a bare assertion that hides the cause.
        sender = producer._sender.sender_task
        if sender.done() and not sender.cancelled() and (cause := sender.exception()):
            raise unwrapped(cause) from None
        # So it does after the broker has denied it a part of the transaction.
        outcome = producer._txn_manager._transaction_waiter
        if outcome and outcome.done() and not outcome.cancelled() and (cause := outcome.exception()):
            raise cause from None
        raise


def include(producer: Any, places: Iterable[Any]) -> None:
    """Have the open transaction's marker also written to partitions that get none of its records."""
    for place in places:
        producer._txn_manager.maybe_add_partition_to_txn(place)


async def close(client: Any) -> None:
    stopping = asyncio.ensure_future(client.stop())
    await asyncio.wait([stopping], timeout=_CLOSE_WITHIN_S)
    if stopping.done() and not stopping.cancelled() and not stopping.exception():
        return
    # The client's own stop retries for ever, or gives up half way if one of its tasks has failed.
    parts = [getattr(client, name, None) for name in ("_sender", "_coordinator", "_fetcher")]
    tasks = [stopping, *(t for p in parts if p for t in vars(p).values() if isinstance(t, asyncio.Task))]
    for _ in range(3):
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=0.1)
    connections = client.client if isinstance(client, AIOKafkaProducer) else client._client
    with suppress(*LOST):
        await connections.close()
