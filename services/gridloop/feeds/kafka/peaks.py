"""The peak trigger within the feeds service: from the load feed to an event on ``controls``."""

import asyncio
import logging
from collections.abc import Iterator
from functools import partial
from typing import get_args

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridloop.contracts.peaks import LivePeakSettings
from gridloop.events import live as events
from gridloop.events.rules import EventRules
from gridloop.feeds.live.load import LoadFeed
from gridloop.feeds.remote.web import Clock
from gridloop.peaks.live import LiveTrigger, Obstacle
from gridloop.peaks.orders import CHANGED_BY
from gridloop.runtime.live.services import Context

_LOOK_EVERY_S = 5

log = logging.getLogger(__name__)


class _Gauges(Collector):
    def __init__(self, trigger: LiveTrigger) -> None:
        self._trigger = trigger

    def collect(self) -> Iterator[Metric]:
        today = self._trigger.today
        if today.chance is not None:
            yield GaugeMetricFamily(
                "gridloop_peak_chance", "That today holds the month's peak.", today.chance
            )
        yield GaugeMetricFamily("gridloop_peak_called", "1 if today has a peak event.", today.called)
        blocked = GaugeMetricFamily(
            "gridloop_peak_trigger_blocked", "1 if this keeps it from calling today.", labels=["cause"]
        )
        for cause in get_args(Obstacle):
            blocked.add_metric([cause], today.obstacle == cause)
        yield blocked


async def call_peaks(
    context: Context, settings: LivePeakSettings, rules: EventRules, feed: LoadFeed, clock: Clock
) -> None:
    trigger = LiveTrigger(
        settings,
        partial(events.read_fleet, context.broker, rules, CHANGED_BY),
        partial(events.schedule, context.broker, rules, changed_by=CHANGED_BY),
    )
    context.registry.register(_Gauges(trigger))
    while True:
        try:
            await trigger.look(int(clock.now()), feed.load, feed.forecast)
        except Exception:
            # The prices must go on, whatever becomes of an event.
            log.exception("the peak trigger failed, and tries again")
        await asyncio.sleep(_LOOK_EVERY_S)
