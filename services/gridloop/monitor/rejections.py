"""The messages that services refused, read from their topic."""

import heapq
from typing import NamedTuple

from gridloop.contracts import topics
from gridloop.contracts.rejection import Rejection
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.live.settings import COMMAND_WAIT_S


class Rejections(NamedTuple):
    total: int
    newest: list[tuple[float, Rejection]]
    """Each after the time at which it was written, oldest first."""


async def newest_rejections(broker: Broker, most: int, on: str | None, feeder_id: str | None) -> Rejections:
    """``on`` and ``feeder_id`` choose those of one topic, and of one feeder."""
    newest: list[tuple[float, int, Rejection]] = []
    total = 0
    async with Follower(broker, [topics.REJECTED], wait_s=COMMAND_WAIT_S) as follower:
        async for record in follower.history():
            found = record.message()
            if (
                isinstance(found, Rejection)
                and on in (None, found.on)
                and feeder_id in (None, found.feeder_id)
            ):
                total += 1
                keep = heapq.heappush if total <= most else heapq.heappushpop
                keep(newest, (record.written_at, total, found))
    return Rejections(total, [(written_at, found) for written_at, _, found in sorted(newest)])
