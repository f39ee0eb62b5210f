"""The peak trigger on a broker."""

import asyncio
import time
from contextlib import suppress
from datetime import UTC, datetime
from types import SimpleNamespace

from prometheus_client import CollectorRegistry

from gridloop.contracts.events import EventOrder
from gridloop.contracts.peaks import LivePeakSettings
from gridloop.feeds.kafka.peaks import call_peaks
from gridloop.programs import PROGRAMS
from tests.feeds.outside import serving
from tests.peaks.loads import load_with, moment
from tests.peaks.test_live_trigger import enrolled
from tests.system.brokers import wait_until


def test_the_feeds_service_follows_the_load_when_the_trigger_is_on(system, tmp_path):
    system.create_topics()
    with serving() as outside:
        settings = outside.variables(tmp_path) | {"spacing_s": 0}
        service = system.run("feeds", peaks_enabled="true", **{f"feeds_{n}": v for n, v in settings.items()})
        fresh = 'gridloop_feed_stale{feed="load",subject="ERCOT"} 0.0'
        wait_until(lambda: fresh in service.get("/metrics")[1], "fresh load", every_s=0.3)
        assert 'gridloop_peak_trigger_blocked{cause="refused"} 0.0' in service.get("/metrics")[1]
        assert service.stop() == 0


def test_a_call_reaches_the_controls_once_though_the_trigger_starts_twice(system):
    """The trigger's clock stands at 14:05 on the next 1 September."""
    system.create_topics().publish(enrolled())
    today = datetime.fromtimestamp(time.time(), UTC).date()
    day = today.replace(year=today.year + (today.month >= 9), month=9, day=1)
    feed = SimpleNamespace(
        load=load_with([70_000] * 31 + [74_000], first=day.replace(month=8)), forecast=None
    )
    clock = SimpleNamespace(now=lambda: moment(day, 14.1))

    async def until_called():
        context = SimpleNamespace(broker=system.broker(), registry=CollectorRegistry())
        task = asyncio.create_task(
            call_peaks(context, LivePeakSettings(), PROGRAMS.event_rules(), feed, clock)
        )
        async with asyncio.timeout(60):
            while not context.registry.get_sample_value("gridloop_peak_called"):
                await asyncio.sleep(0.1)
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(until_called())
    asyncio.run(until_called())
    (order,) = system.messages(EventOrder)
    assert (order.event_id, order.terms.start, order.changed_by) == (
        f"peak-{day}",
        moment(day, 15),
        "peak-trigger",
    )
