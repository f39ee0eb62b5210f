"""A meters file onto the topic. A meter's id is its home's id."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gridloop.contracts import topics
from gridloop.contracts.enrolment import Home
from gridloop.contracts.errors import InputError, warn
from gridloop.feeds.kafka.meter_messages import check_publishable, meter_messages
from gridloop.feeds.series.join import Readings
from gridloop.feeds.tables.table import listing
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.clock import system_time
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.kafka.publisher import Publisher

_MESSAGES_AT_ONCE = 200
_WAIT_S = 30


@dataclass(frozen=True)
class Published:
    readings: int
    messages: int
    meters: int
    feeders: list[str]
    unknown_meters: list[str]


async def publish_meters(
    found: Readings, file: str, broker: Broker, feeder: str | None, progress: Callable[[str, float], None]
) -> Published:
    await broker.check()
    now = await system_time(broker, _WAIT_S)
    check_publishable(found, now, file)
    counts = dict(zip(found.names, np.bincount(found.name_index).tolist(), strict=False))
    meters = [meter for meter, count in counts.items() if count]
    feeder_of = await _feeders_of(set(meters), broker, feeder)
    unknown = [meter for meter in meters if meter not in feeder_of]
    where = f" on feeder {feeder}" if feeder else ""
    if not feeder_of:
        raise InputError(
            f"no meter has the id of a home that is enrolled{where}: {listing(unknown, 5)}", file=file
        )
    if unknown:
        warn(f"{file}: left out, for no home of that id is enrolled{where}: {listing(unknown, 5)}")
    total, readings, messages = sum(counts[meter] for meter in feeder_of), 0, 0
    waiting = meter_messages(found, feeder_of, now)
    async with Publisher(broker, wait_s=_WAIT_S) as publisher:
        while some := list(islice(waiting, _MESSAGES_AT_ONCE)):
            await publisher.publish(some)
            messages += len(some)
            readings += sum(len(message.home_ids) for message in some)
            progress("publishing", readings / total)
    return Published(readings, messages, len(feeder_of), sorted(set(feeder_of.values())), unknown)


async def _feeders_of(meters: set[str], broker: Broker, only: str | None) -> dict[str, str]:
    homes: dict[bytes | None, Home] = {}
    async with Follower(broker, [topics.HOMES], wait_s=_WAIT_S) as follower:
        async for record in follower.history():
            if record.value is None:
                homes.pop(record.key, None)
            elif isinstance(home := record.message(), Home) and home.home_id in meters:
                homes[record.key] = home
    # A home that has left still has its last days settled, unless it is now on another feeder.
    chosen: dict[str, Home] = {}
    for home in sorted(homes.values(), key=lambda home: (not home.active, -home.known_at)):
        if only in (None, home.feeder_id):
            first = chosen.setdefault(home.home_id, home)
            if first is not home and home.active:
                feeders = " and ".join(sorted((first.feeder_id, home.feeder_id)))
                raise InputError(f"the feeders {feeders} both have a home {home.home_id}; say --feeder")
    return {meter: home.feeder_id for meter, home in chosen.items()}
