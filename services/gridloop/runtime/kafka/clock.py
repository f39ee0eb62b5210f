"""The live clock as a service. Copies of it say the same things, and services ignore repeats."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from gridloop.contracts import timegrid, topics
from gridloop.contracts.clock import Deadline, Tick
from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.hosts.input_buffer import FAR_FUTURE_S
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.compaction import keep_compacting
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.kafka.publisher import Publisher
from gridloop.runtime.kafka.transactions import SWEEP_S, usual_timeout_s
from gridloop.runtime.live.clock import CLOCK, ClockSettings, Schedule
from gridloop.runtime.live.services import Context
from gridloop.runtime.live.settings import Settings

_OFFSETS_READ_BACK = 64
_MESSAGES_AT_ONCE = 200
_FAST_CLOCK_PAUSES_AFTER_S = 30

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Told:
    """A tick or a deadline, and the real time at which it was written."""

    message: Tick | Deadline
    written_at: float


async def last_told(broker: Broker, wait_s: float | None = None) -> list[Told]:
    """The latest word on each partition that has one."""
    told: dict[int, list[Told]] = {}
    async with Follower(broker, [topics.TICKS], _OFFSETS_READ_BACK, wait_s=wait_s) as follower:
        async for record in follower.history():
            if isinstance(message := record.message(), Tick | Deadline):
                earlier = told.setdefault(record.partition, [])
                before = earlier[-1].message.known_at if earlier else message.known_at
                # Services reject a word from the far future, so it must not count here either.
                if (
                    message.writer != CLOCK
                    or message.known_at <= max(before, record.written_at) + FAR_FUTURE_S
                ):
                    earlier.append(Told(message, record.written_at))
    return [
        max(words, key=lambda t: (t.message.interval_start, t.message.known_at)) for words in told.values()
    ]


async def system_time(broker: Broker, wait_s: float | None = None) -> int:
    """The time to give a message as ``known_at``: the real one, unless a fast clock is running."""
    told = await last_told(broker, wait_s)
    if not told:
        return int(time.time())
    latest = max(told, key=lambda word: word.message.known_at)
    fast = abs(latest.message.known_at - latest.written_at) > INTERVAL_S
    return latest.message.known_at if fast else int(time.time())


async def run(context: Context) -> None:
    settings = context.own_settings(ClockSettings)
    if settings.speed == 1:
        _check_gaps(settings, context.settings)
    told = await last_told(context.broker)
    if any(word.message.writer == topics.DRIVER for word in told):
        raise InputError("these topics belong to a replay; give the live system another topic prefix")
    now = _timepiece(settings, told)
    # It starts with the last interval again, which a copy that died may have sent to some partitions only.
    first = min((word.message.interval_start for word in told), default=int(now()))
    if first > now() + INTERVAL_S:
        log.warning("the topics are at %s, so the clock is silent until then", timegrid.iso(first))
    schedule = Schedule(settings.deadlines_s, first)
    compacting = asyncio.create_task(keep_compacting(context.broker))
    try:
        async with Publisher(context.broker, context.probe) as publisher:
            context.probe.ready()
            while True:
                if due := list(islice(schedule.due(int(now())), _MESSAGES_AT_ONCE)):
                    await publisher.publish(due)
                    context.metrics.clock.labels(context.name).set(due[-1].known_at)
                if compacting.done():
                    compacting.result()
                context.probe.beat()
                await asyncio.sleep(min(max((schedule.next_at - now()) / settings.speed, 0.001), 1))
    finally:
        compacting.cancel()
        await asyncio.wait([compacting])


def _check_gaps(clock: ClockSettings, settings: Settings) -> None:
    apart, advice = f"deadlines {clock.shortest_gap_s} s apart", "change clock.deadlines_s or that timeout"
    if clock.shortest_gap_s <= settings.transaction_timeout_s:
        raise InputError(
            f"{apart} leave no time for a transaction that takes up to "
            f"{settings.transaction_timeout_s:g} s; {advice}"
        )
    if clock.shortest_gap_s <= (hidden_s := usual_timeout_s(settings) + SWEEP_S):
        log.warning(
            "%s: a killed worker's transaction can hide records for %g s; %s", apart, hidden_s, advice
        )


def _timepiece(settings: ClockSettings, told: list[Told]) -> Callable[[], float]:
    if settings.speed == 1:
        return time.time
    origin = since = time.time()
    if told:
        # It falls in step with a copy that is running; with none, it goes on where the last one stopped.
        latest = max(told, key=lambda word: word.message.known_at)
        origin = latest.message.known_at
        if since - latest.written_at < min(_FAST_CLOCK_PAUSES_AFTER_S, INTERVAL_S / settings.speed):
            since = latest.written_at
    elif settings.start:
        origin = timegrid.day_bounds(settings.start, "UTC")[0] + settings.start_hour * timegrid.HOUR_S
    else:
        origin = timegrid.floor(int(origin))
    return lambda: origin + (time.time() - since) * settings.speed
