"""``gridloop run feeds``: the live feeds on Kafka. The topics themselves are its only state."""

import asyncio
import logging
import math
from collections.abc import Iterator, Sequence

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridloop.contracts import topics
from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.peaks import LivePeakSettings
from gridloop.events.rules import EventRules
from gridloop.feeds.kafka.peaks import call_peaks
from gridloop.feeds.live import all_feeds
from gridloop.feeds.live.feed import WRITER, Feed, Subjects, follow
from gridloop.feeds.live.load import LoadFeed
from gridloop.feeds.places import Place
from gridloop.feeds.remote.web import Clock
from gridloop.feeds.settings import FeedsSettings
from gridloop.runtime.kafka.follower import Follower, Record
from gridloop.runtime.kafka.publisher import Publisher
from gridloop.runtime.live.services import Context

log = logging.getLogger(__name__)


class _Wanted:
    """The points and places of all enrolled feeders."""

    def __init__(self, points: Sequence[str]) -> None:
        self._points = points
        self._feeders: dict[bytes | None, Feeder] = {}
        self.subjects = Subjects()

    def take(self, records: Sequence[Record]) -> None:
        for record in records:
            if record.value is None:
                self._feeders.pop(record.key, None)
            elif isinstance(message := record.message(), Feeder):
                self._feeders[record.key] = message
        feeders = sorted(self._feeders.values(), key=lambda feeder: feeder.feeder_id)
        places: dict[str, Place] = {}
        for feeder in feeders:
            place = Place(feeder.weather_place, feeder.latitude, feeder.longitude)
            first = places.setdefault(place.name, place)
            if max(abs(first.latitude - place.latitude), abs(first.longitude - place.longitude)) > 0.5:
                log.warning("feeder %s is far from its weather_place %s", feeder.feeder_id, place.name)
        points = {*self._points, *(feeder.settlement_point for feeder in feeders)}
        self.subjects = Subjects(tuple(sorted(points)), tuple(sorted(places.values())))


class _Freshness(Collector):
    """Ages are worked out when Prometheus asks, so they grow even if a poll hangs."""

    def __init__(self, feeds: Sequence[Feed], wanted: _Wanted) -> None:
        self._feeds, self._wanted = feeds, wanted

    def collect(self) -> Iterator[Metric]:
        labels = ["feed", "subject"]
        ages = GaugeMetricFamily("gridloop_feed_age_seconds", "The age of the newest data.", labels=labels)
        stale = GaugeMetricFamily("gridloop_feed_stale", "1 if that is too old, or missing.", labels=labels)
        failures = CounterMetricFamily("gridloop_feed_failures", "Polls that had a problem.", labels=["feed"])
        for feed in self._feeds:
            failures.add_metric([feed.name], feed.failures)
            for age in feed.ages(self._wanted.subjects):
                ages.add_metric([age.feed, age.subject], math.inf if age.age_s is None else age.age_s)
                stale.add_metric([age.feed, age.subject], age.stale)
        yield from (ages, stale, failures)


async def run(rules: EventRules, context: Context) -> None:
    settings, clock = context.own_settings(FeedsSettings), Clock()
    broker, probe = context.broker, context.probe
    peaks = context.sources.load(LivePeakSettings, "peaks")
    feeds, wanted = all_feeds(settings, clock, with_load=peaks.enabled), _Wanted(settings.points)
    await _remember(context, feeds)
    async with (
        Follower(broker, [topics.FEEDERS], probe=probe) as feeders,
        Publisher(broker, probe) as publisher,
    ):
        wanted.take([record async for record in feeders.history()])
        if not wanted.subjects.points:
            log.warning("there is nothing to follow until a feeder is enrolled, or feeds.points is set")
        context.registry.register(_Freshness(feeds, wanted))
        probe.ready()
        tasks = [asyncio.create_task(follow(f, lambda: wanted.subjects, publisher.publish)) for f in feeds]
        for feed in feeds:
            if isinstance(feed, LoadFeed):
                tasks.append(asyncio.create_task(call_peaks(context, peaks, rules, feed, clock)))
        try:
            while True:
                if records := await feeders.read():
                    wanted.take(records)
                for task in tasks:
                    if task.done():
                        task.result()
        finally:
            clock.stop()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


async def _remember(context: Context, feeds: Sequence[Feed]) -> None:
    """Only what reached every partition counts: a process that died may have sent a message to some."""
    partitions: dict[bytes | None, set[int]] = {}
    outside = [topics.WHOLESALE_PRICES, topics.WEATHER]
    async with Follower(context.broker, outside, probe=context.probe) as follower:
        async for record in follower.history():
            reached = partitions.setdefault(record.value, set())
            reached.add(record.partition)
            if len(reached) == context.broker.partitions:
                del partitions[record.value]
                if (message := record.message()) and message.writer == WRITER:
                    for feed in feeds:
                        feed.remember(message)
