"""The gateway's bus within one process, for the embedded host."""

import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence

from gridloop.contracts.clock import Mark
from gridloop.contracts.message import Message
from gridloop.contracts.topics import Topic
from gridloop.gateway.state import FOLLOWS, GatewayState

_KEPT_MESSAGES = 50_000


class MemoryBus:
    """``on_write`` is given what the gateway writes, and ``hear`` takes what others do."""

    def __init__(self, state: GatewayState, on_write: Callable[[Sequence[Message]], None]) -> None:
        self._state, self._on_write = state, on_write
        self._compacted: dict[tuple[Topic, str], Message] = {}
        self._recent: deque[Message] = deque(maxlen=_KEPT_MESSAGES)

    def hear(self, messages: Sequence[Message]) -> None:
        for message in messages:
            if isinstance(message, Mark):
                continue
            if message.topic.compacted:
                self._compacted[message.topic, message.key] = message
            elif not message.topic.zone_wide:
                self._recent.append(message)
            if message.topic in FOLLOWS:
                self._state.take(message, time.time())
        self._state.refresh()

    async def publish(self, messages: Sequence[Message]) -> None:
        self.hear(messages)
        self._on_write(messages)

    async def forget(self, feeder_id: str, keys: Sequence[tuple[Topic, str]]) -> None:
        for topic, key in keys:
            self._compacted.pop((topic, key), None)
            self._state.forget(topic, key)
        self._state.refresh()

    async def scan(self, feeder_id: str, topics: Sequence[Topic]) -> AsyncIterator[Message]:
        for message in [*self._compacted.values(), *self._recent]:
            if message.feeder_id == feeder_id and message.topic in topics:
                yield message
