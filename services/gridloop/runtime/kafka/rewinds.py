"""Notices that topics have gone backwards, as when the brokers' disks are restored from a snapshot.

What a process has learnt from the lost records is then false, and nothing on the topics would correct it.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import Any, NamedTuple

from gridloop.runtime.kafka.clients import FORBIDDEN, LOST, cause_of, read_from, started

_LOOK_EVERY_S = 0.25
_PATIENCE_S = 30

log = logging.getLogger(__name__)


class Rewound(Exception):
    """A record that this process has read or written is no longer there."""


class Seen(NamedTuple):
    offset: int
    timestamp_ms: int


class Witness:
    """Remembers the last record seen on each partition, and looks for it again when there is cause for doubt.

    The record itself is compared, for a partition may have grown past its offset again by then.
    """

    def __init__(self) -> None:
        self._seen: dict[Any, Seen] = {}
        self._doubted: dict[Any, Seen] = {}
        self._watching = False

    def saw(self, place: Any, offset: int, timestamp_ms: int) -> None:
        if place not in self._seen or offset >= self._seen[place].offset:
            self._seen[place] = Seen(offset, timestamp_ms)

    def doubt(self) -> None:
        """What is seen from now on may be of the new log, and so must not replace what was seen before."""
        self._doubted = self._seen | self._doubted

    async def certain(self) -> None:
        """Wait until no doubt is left. After a rewind that is for ever."""
        while self._watching and self._doubted:
            await asyncio.sleep(_LOOK_EVERY_S / 5)

    async def watch(self, new_consumer: Callable[[], Any]) -> None:
        """Run until it raises ``Rewound``. The consumer must see past open transactions."""
        self._watching = True
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            if not (doubted := self._doubted):
                continue
            try:
                async with asyncio.timeout(_PATIENCE_S), started(new_consumer()) as consumer:
                    await _look_for(consumer, doubted)
                    if self._doubted is doubted:
                        self._doubted = {}
            except FORBIDDEN as error:
                log.warning("cannot tell whether the topics have gone backwards: %s", cause_of(error))
                self._doubted = {}
            except LOST:
                await asyncio.sleep(1)  # The services themselves say why the brokers cannot be read.


async def _look_for(consumer: Any, records: dict[Any, Seen]) -> None:
    ends = await consumer.end_offsets(list(records))
    for place, seen in records.items():
        if ends[place] <= seen.offset:
            raise Rewound(f"{_name(place)} has gone back from offset {seen.offset + 1} to {ends[place]}")
    read_from(consumer, {place: seen.offset for place, seen in records.items()})
    unread = dict(records)
    while unread:
        for place, (first, *_) in (await consumer.getmany(*unread, timeout_ms=100)).items():
            # A record that is not there at all has been compacted, or has expired.
            if first.offset == unread[place].offset and first.timestamp != unread[place].timestamp_ms:
                raise Rewound(f"{_name(place)} has gone back, and has another record at {first.offset}")
        for place, seen in list(unread.items()):
            if await consumer.position(place) > seen.offset:
                consumer.pause(place)
                del unread[place]


def _name(place: Any) -> str:
    return f"partition {place.partition} of {place.topic}"
