"""aiokafka's connections to a cluster, mended so that one silent broker holds up nothing.

A broker that is frozen, or whose machine has died, closes no connection. Its cluster drops it after about ten
seconds, but aiokafka would go on waiting for it, 40 s for each request and for each new connection.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from aiokafka import errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import CloseReason, create_conn
from aiokafka.protocol.metadata import MetadataRequest

Address = tuple[str, int]

_HEAD_START_S = 0.2
_ANSWER_WITHIN_S = 10
_OVERDUE_S = 2


class NoAnswer(errors.KafkaConnectionError):  # type: ignore[misc]
    def __init__(self, failures: Mapping[Address, BaseException]) -> None:
        super().__init__("no broker answers")
        self.failures = failures


async def ask(address: Address, request: Any, security: Mapping[str, Any]) -> Any:
    """One request, on a connection of its own."""
    options = {"client_id": "gridloop", "request_timeout_ms": _ANSWER_WITHIN_S * 1000, **security}
    with closing(await create_conn(*address, **options)) as connection:
        return await connection.send(request)


async def ask_any(addresses: Iterable[Address], request: Any, security: Mapping[str, Any]) -> Any:
    """The first answer. Each broker has only a short head start on the next."""
    failures: dict[Address, BaseException] = {}

    async def attempt(place: int, address: Address) -> Any:
        await asyncio.sleep(place * _HEAD_START_S)
        try:
            return await ask(address, request, security)
        except (errors.KafkaError, OSError) as error:
            failures[address] = error
            return None

    attempts = [asyncio.create_task(attempt(place, address)) for place, address in enumerate(addresses)]
    try:
        for finished in asyncio.as_completed(attempts):
            if (answer := await finished) is not None:
                return answer
    finally:
        for task in attempts:
            task.cancel()
    raise NoAnswer(failures)


@dataclass(frozen=True)
class Hooks:
    security: Mapping[str, Any]
    on_loss: Callable[[], None]
    """Is called when a connection has broken, or was given up."""
    before_connecting: Callable[[], Awaitable[None]] | None = None


class Connections(AIOKafkaClient):  # type: ignore[misc]
    """While a broker keeps it waiting, it asks the cluster whether that broker still belongs to it."""

    @classmethod
    def adopt(cls, client: Any, hooks: Hooks) -> None:
        """Consumers and producers build their own ``AIOKafkaClient``, and take no other."""
        client.__class__ = cls
        client._take_hooks(hooks)

    def _take_hooks(self, hooks: Hooks) -> None:
        self._hooks = hooks
        self._connecting: dict[asyncio.Timeout, int] = {}
        self._watching: asyncio.Task[None] | None = None
        self._ended = False

    async def bootstrap(self) -> None:
        if self._hooks.before_connecting:
            await self._hooks.before_connecting()
        addresses = [(host, port) for host, port, _ in self.hosts]
        cluster = await ask_any(addresses, MetadataRequest([]), self._hooks.security)
        if not cluster.brokers:
            raise errors.KafkaConnectionError("the cluster has no broker in service")
        self.cluster.update_metadata(cluster)
        if self._watching is None:
            self._sync_task = asyncio.create_task(self._md_synchronizer())
            self._watching = asyncio.create_task(self._watch())

    async def close(self) -> None:
        self._ended = True
        if self._watching:
            self._watching.cancel()
        for attempt in self._connecting:
            _expire(attempt)
        for connection in list(self._conns.values()):
            _abort(connection, CloseReason.SHUTDOWN)
        await super().close()
        if self._md_update_fut:
            self._md_update_fut.cancel()

    def force_metadata_update(self) -> Any:
        if self._ended:
            raise asyncio.CancelledError  # Or the task that asks would wait for ever.
        return super().force_metadata_update()

    async def _get_conn(self, node_id: int, *, group: Any = ConnectionGroup.DEFAULT, **options: Any) -> Any:
        if self._ended:
            # A task that outlives its client would send old records, or join a group, once a broker is back.
            raise asyncio.CancelledError
        connection = self._conns.get((node_id, group))
        if connection and connection.connected():
            return connection
        attempt = asyncio.timeout(None)
        try:
            async with attempt:
                self._connecting[attempt] = node_id
                if self._hooks.before_connecting:
                    await self._hooks.before_connecting()
                return await super()._get_conn(node_id, group=group, **options)
        except TimeoutError:
            return None
        finally:
            del self._connecting[attempt]

    def _on_connection_closed(self, connection: Any, reason: Any) -> None:
        if self._ended:
            return
        if reason in (CloseReason.CONNECTION_BROKEN, CloseReason.CONNECTION_TIMEOUT):
            self._hooks.on_loss()
        super()._on_connection_closed(connection, reason)

    def _waits(self) -> set[tuple[int, object]]:
        """Each broker that owes an answer, with something that stands for that answer."""
        waits: set[tuple[int, object]] = {(node_id, attempt) for attempt, node_id in self._connecting.items()}
        for (node_id, _), connection in self._conns.items():
            waits.update((node_id, answer) for *_, answer in connection._requests)
        return waits

    async def _watch(self) -> None:
        while True:
            before = self._waits()
            await asyncio.sleep(_OVERDUE_S)
            slow = {node_id for node_id, _ in before & self._waits()}
            brokers = sorted(self.cluster.brokers(), key=lambda broker: broker.nodeId in slow)
            if not slow or len(slow | {broker.nodeId for broker in brokers}) == 1:
                continue
            addresses = [(broker.host, broker.port) for broker in brokers]
            try:
                cluster = await ask_any(addresses, MetadataRequest([]), self._hooks.security)
            except NoAnswer:
                continue
            for node_id in slow - {broker[0] for broker in cluster.brokers}:
                self._give_up(node_id)

    def _give_up(self, node_id: int) -> None:
        """What waited for the broker fails as if it had hung up, and aiokafka turns to its successors."""
        self.cluster._brokers.pop(node_id, None)
        for attempt, wanted in self._connecting.items():
            if wanted == node_id:
                _expire(attempt)
        for (other_end, _), connection in list(self._conns.items()):
            if other_end == node_id:
                _abort(connection, CloseReason.CONNECTION_TIMEOUT)
        self.force_metadata_update()


def _expire(attempt: asyncio.Timeout) -> None:
    if not attempt.expired():
        attempt.reschedule(0)


def _abort(connection: Any, reason: Any) -> None:
    """An orderly close waits until the broker has taken all that is still unsent."""
    if connection._writer:
        connection._writer.transport.abort()
    connection.close(reason=reason)
