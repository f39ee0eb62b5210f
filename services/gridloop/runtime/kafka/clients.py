"""aiokafka's errors and its clients' lives. All use of its private parts is here."""

import asyncio
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors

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

_CLOSE_WITHIN_S = 3
_LEAST_PAUSE_S, _MOST_PAUSE_S = 0.01, 0.2


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    """Does not spin when fetches come back empty at once, as they do from a broker that is not the leader
    or does not hold fetches. One that the broker has held is followed by the next without a pause."""

    async def start(self) -> None:
        await super().start()
        fetch, heard_at = self._fetcher._proc_fetch_request, time.monotonic()

        async def paced_fetch(*arguments: Any) -> bool:
            nonlocal heard_at
            began = time.monotonic()
            if await fetch(*arguments):
                heard_at = time.monotonic()
                return True
            pause_s = min(max((began - heard_at) / 10, _LEAST_PAUSE_S), _MOST_PAUSE_S)
            with suppress(asyncio.CancelledError):  # The client expects a cancelled fetch to return.
                await asyncio.sleep(began + pause_s - time.monotonic())
            return False

        self._fetcher._proc_fetch_request = paced_fetch


def cause_of(error: BaseException) -> str:
    if isinstance(error, ConnectionError) and error.errno:
        return os.strerror(error.errno)
    return str(error) or ("it timed out" if isinstance(error, TimeoutError) else type(error).__name__)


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
            raise cause from None
        raise


async def close(client: Any) -> None:
    stopping = asyncio.ensure_future(client.stop())
    await asyncio.wait([stopping], timeout=_CLOSE_WITHIN_S)
    if stopping.done() and not stopping.cancelled() and not stopping.exception():
        return
    # The client's own stop retries for ever, or gives up half way if one of its tasks has failed. What it
    # leaves running would send old records, or join a group, once the broker is back.
    parts = [getattr(client, name, None) for name in ("_sender", "_coordinator", "_fetcher")]
    tasks = [stopping, *(t for p in parts if p for t in vars(p).values() if isinstance(t, asyncio.Task))]
    for _ in range(3):
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=0.1)
    connections = client.client if isinstance(client, AIOKafkaProducer) else client._client
    with suppress(*LOST):
        await connections.close()

    async def never(*_: Any, **__: Any) -> None:
        raise asyncio.CancelledError

    connections._get_conn = never
