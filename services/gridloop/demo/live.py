"""``gridloop run demo``: enrols simulated feeders in a live system, and makes up their prices and weather."""

import asyncio
import dataclasses
import logging
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from gridloop.contracts import timegrid, topics
from gridloop.contracts.clock import Tick
from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.message import Message, Name, Share
from gridloop.contracts.outside import Weather, WeatherForecast, WholesalePrices
from gridloop.contracts.timegrid import DAY_S, DEFAULT_TIMEZONE, INTERVAL_S
from gridloop.demo.feeders import DEMO, demo_feeders, demo_stock
from gridloop.demo.story import event_orders
from gridloop.replay.driver import Script
from gridloop.replay.history import History
from gridloop.replay.scenario import Scenario
from gridloop.replay.synthetic import synthetic_history
from gridloop.runtime.kafka.enrolled import read_directory, read_enrolled
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.kafka.publisher import Publisher
from gridloop.runtime.live.services import Context

_LOOKS_BACK = 8
_DEVICES = ("car", "water_heater", "battery", "solar")

log = logging.getLogger(__name__)


class DemoSettings(Struct, frozen=True, kw_only=True):
    programs: tuple[ProgramName, ...] = ("flat", "market")
    feeders: Annotated[int, Meta(ge=0, le=1000)] = 2
    """For each program."""
    homes: Annotated[int, Meta(ge=1, le=50_000)] = 200
    limit_share: Annotated[float, Meta(gt=0, le=10)] = 0.85
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0
    point: Name = DEMO
    """Any other is left to the feeds service, as is any other ``place``."""
    place: Name = DEMO
    latitude: Annotated[float, Meta(ge=-90, le=90)] = History.latitude
    longitude: Annotated[float, Meta(ge=-180, le=180)] = History.longitude
    network: str | None = None
    """Of the market's feeders."""
    device_share: Share = 0.0
    """Of the homes, for each of a car, a water heater, a battery and solar."""
    events: bool = False
    """Schedule an event on each day whose made-up prices spike."""


def enrolments(settings: DemoSettings, now: int) -> list[Message]:
    """Rates and limits are worked out on one synthetic day, as a replay would."""
    if not settings.feeders:
        return []
    today = timegrid.local_date(now, DEFAULT_TIMEZONE)
    scenario = Scenario(
        preset="recommended",
        first_day=today,
        last_day=today,
        homes=settings.homes,
        feeders=settings.feeders,
        programs=settings.programs,
        limit_share=settings.limit_share,
        seed=settings.seed,
        network=settings.network,
        stock=demo_stock(dict.fromkeys(_DEVICES, settings.device_share) if settings.device_share else {}),
    )
    history = dataclasses.replace(
        synthetic_history(today, today, DEFAULT_TIMEZONE),
        latitude=settings.latitude,
        longitude=settings.longitude,
    )
    homes: list[Message] = []
    feeders: list[Message] = []
    for _, feeder, its_homes in demo_feeders(scenario, history, now, prefix=f"{DEMO}-"):
        feeders.append(replace(feeder, settlement_point=settings.point, weather_place=settings.place))
        homes += its_homes
    return feeders + homes


def news(settings: DemoSettings, day: date) -> Iterator[Message]:
    """From the start of a day and without end, in the order in which it becomes known."""
    since = 0
    while True:
        start, end = timegrid.day_bounds(day, DEFAULT_TIMEZONE)
        history = synthetic_history(day, day, DEFAULT_TIMEZONE)
        script = Script(history, [(start, end)], (), DEMO, DEFAULT_TIMEZONE, hindsight=False)
        for message in (m for scene in script.scenes(DAY_S // INTERVAL_S) for m in scene.messages):
            if not since <= message.known_at < end - INTERVAL_S:
                continue
            if isinstance(message, WholesalePrices):
                yield replace(message, writer=DEMO)
            elif isinstance(message, Weather | WeatherForecast):
                yield replace(message, writer=DEMO, place=DEMO)
        day, since = day + timedelta(days=1), end - INTERVAL_S


async def run(context: Context) -> None:
    settings, broker, probe = context.own_settings(DemoSettings), context.broker, context.probe
    made_up = {topics.WHOLESALE_PRICES: settings.point == DEMO, topics.WEATHER: settings.place == DEMO}
    async with (
        Follower(broker, [topics.TICKS], _LOOKS_BACK, partitions=[0], probe=probe) as clock,
        Publisher(broker, probe) as publisher,
    ):
        probe.waiting("the clock")
        ticks = (message async for record in clock if isinstance(message := record.message(), Tick))
        tick = await anext(ticks)
        coming = news(settings, timegrid.local_date(tick.interval_start, DEFAULT_TIMEZONE))
        upcoming, enrolled, day = next(coming), False, None
        while True:
            # An interval early, so that it is there before the tick. Services hold it until it is known.
            due = []
            while upcoming.known_at <= tick.interval_start + INTERVAL_S:
                due += [upcoming] * made_up[upcoming.topic]
                upcoming = next(coming)
            await publisher.publish(due)
            if not enrolled:
                await _enrol(context, publisher, settings, tick.known_at)
                enrolled = True
                probe.ready()
            today = timegrid.local_date(tick.interval_start, DEFAULT_TIMEZONE)
            if settings.events and settings.point == DEMO and today != day:
                day = today
                await _schedule(context, publisher, today, tick.known_at)
            tick = await anext(ticks)


async def _schedule(context: Context, publisher: Publisher, day: date, now: int) -> None:
    directory = await read_directory(context.broker)
    directory.settle(now)
    own = [name for name, feeder in directory.feeders.items() if feeder.settlement_point == DEMO]
    rosters = [roster for name in own if (roster := directory.roster(name, now))]
    await publisher.publish(event_orders(day, rosters, now))


async def _enrol(context: Context, publisher: Publisher, settings: DemoSettings, now: int) -> None:
    """What is enrolled already stays as it is, so a restart undoes nobody's changes."""
    enrolled = await read_enrolled(context.broker, topics.FEEDERS, topics.HOMES)
    records = [r for r in await asyncio.to_thread(enrolments, settings, now) if r.key not in enrolled]
    for topic in (topics.FEEDERS, topics.HOMES):
        await publisher.publish(record for record in records if record.topic is topic)
    log.info("enrolled simulated feeders and homes", extra={"records": len(records)})
