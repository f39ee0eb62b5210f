"""All that the gateway asks of the topics, whether Kafka or the embedded host stands behind them."""

from collections.abc import AsyncIterator, Sequence
from typing import Protocol

from gridloop.contracts.message import Message
from gridloop.contracts.topics import Topic


class Refusal(Exception):
    """A request cannot be met. The status is HTTP's, and is also given in MQTT receipts."""

    def __init__(self, status: int, detail: str, retry_after_s: int | None = None) -> None:
        super().__init__(detail)
        self.status, self.detail, self.retry_after_s = status, detail, retry_after_s


class Bus(Protocol):
    """A write returns once it is stored and, if the state follows its topic, has come back to the state.

    One that may not have been stored raises ``Refusal`` with 503.
    """

    async def publish(self, messages: Sequence[Message]) -> None: ...

    async def forget(self, feeder_id: str, keys: Sequence[tuple[Topic, str]]) -> None:
        """Write tombstones on a feeder's partition."""

    def scan(self, feeder_id: str, topics: Sequence[Topic]) -> AsyncIterator[Message]:
        """All that some topics still hold of one feeder, but for what a tombstone has followed."""
