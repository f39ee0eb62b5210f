"""How monitors find one another: each keeps its name in Redis, and all deal out the partitions alike.

It is not a Kafka group, because the offsets are in Redis, and only Redis can refuse the write of a monitor
that has lost a partition and does not know it yet.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from gridloop.monitor.share import Share
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.views.layout import ViewsUnavailable
from gridloop.runtime.views.redis import RedisViews

_ATTEND_EVERY_S = 1
_LEAVE_WITHIN_S = 2


class Membership:
    def __init__(self, store: RedisViews, broker: Broker, timeout_s: float) -> None:
        self._store, self._broker = store, broker
        self._timeout_s = max(timeout_s, 3 * _ATTEND_EVERY_S)
        self._name = secrets.token_hex(8)
        self.share = Share()
        """As last heard. While Redis is down, it stays as it was."""

    @asynccontextmanager
    async def attending(self) -> AsyncIterator[Share]:
        """A monitor that stays outside this, as while it cannot reach the broker, loses its share."""
        await self._attend()
        task = asyncio.create_task(self._keep_attending())
        try:
            yield self.share
        finally:
            task.cancel()

    async def leave(self) -> None:
        """So that the others take over at once."""
        with suppress(ViewsUnavailable, TimeoutError):
            async with asyncio.timeout(_LEAVE_WITHIN_S):
                await self._store.leave(self._name)

    async def _attend(self) -> None:
        names = await self._store.attend(self._name, self._timeout_s)
        self.share = Share.among(names, self._name, self._broker.partitions)

    async def _keep_attending(self) -> None:
        while True:
            await asyncio.sleep(_ATTEND_EVERY_S)
            with suppress(ViewsUnavailable):
                await self._attend()
