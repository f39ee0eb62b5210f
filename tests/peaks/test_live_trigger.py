"""The load feed against a local ERCOT, and the trigger on a fleet in memory."""

import asyncio
import math

import pytest
from msgspec.structs import replace

from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.hedge import EventLimits, HedgeSettings
from gridloop.contracts.peaks import LivePeakSettings
from gridloop.events import schedule
from gridloop.events.listing import EventRequest
from gridloop.feeds.live import all_feeds
from gridloop.feeds.live.feed import Subjects
from gridloop.feeds.settings import FeedsSettings
from gridloop.peaks.live import LiveTrigger
from gridloop.programs import PROGRAMS
from gridloop.runtime.homes.directory import Directory
from gridloop.simulator.stock import Stock, draw_homes
from tests.feeds.live.test_live import JumpingClock
from tests.feeds.outside import DAY, HOUR, LIST, central, standing_in

MIDNIGHT = central("2030-07-20")


def load_mw(moment, today_mw=76_000):
    hour = (moment - MIDNIGHT) % DAY / HOUR
    peak_mw = today_mw if 0 <= moment - MIDNIGHT < DAY else 70_000
    return peak_mw * (0.8 + 0.2 * math.cos((hour - 16.5) * math.pi / 12))


def enrolled(**settings):
    header = {"writer": "operator", "known_at": 0, "feeder_id": "oak"}
    homes = draw_homes(header, range(20), 0, Stock())
    return [Feeder(**header, writers=("gateway",), **settings), *(replace(h, program="hedge") for h in homes)]


class Service:
    def __init__(self, outside):
        self.outside, self.clock, self.directory, self.orders = outside, JumpingClock(), Directory(), []
        outside.now, outside.load_mw = self.clock.now, load_mw
        self.write(enrolled())

    def write(self, records):
        for record in records:
            self.directory.take(record)

    def fleet(self, changed_by="peak-trigger"):
        now = int(self.clock.at)
        self.directory.settle(now)
        rosters = {"oak": self.directory.roster("oak", now)}
        rules = PROGRAMS.event_rules()
        return schedule.Fleet(rosters=rosters, rules=rules, now=now, writer="operator", changed_by=changed_by)

    def start(self, hour, **settings):
        async def read_fleet():
            return self.fleet()

        async def order(event_id, request):
            orders = schedule.plan(event_id, request, self.fleet()).orders
            self.orders += orders
            self.write(orders)

        self.clock.at = MIDNIGHT + round(hour * HOUR)
        self.feed = all_feeds(FeedsSettings.load(), self.clock, with_load=True)[-1]
        self.trigger = LiveTrigger(LivePeakSettings(**settings), read_fleet, order)

    def run_until(self, hour):
        while self.clock.at < MIDNIGHT + hour * HOUR:
            if self.feed.is_due(Subjects()):
                self.feed.poll(Subjects())
            asyncio.run(self.trigger.look(int(self.clock.at), self.feed.load, self.feed.forecast))
            self.clock.at += 60
        return self.trigger.today


@pytest.fixture
def service(monkeypatch, tmp_path):
    with standing_in(monkeypatch, tmp_path) as outside:
        yield Service(outside)


def test_a_likely_peak_is_called_once_however_often_the_service_restarts(service):
    service.start(13.5)
    assert service.run_until(14).chance is None
    today = service.run_until(14.1)
    (order,) = service.orders
    assert (order.event_id, order.terms.cause, today.obstacle) == ("peak-2030-07-20", "peak", None)
    assert (order.terms.start, order.terms.end) == (MIDNIGHT + 15 * HOUR, MIDNIGHT + 18 * HOUR)
    assert order.terms.value_usd_kw == pytest.approx(today.chance * 68.55 / 4, abs=1e-3)
    assert len(service.feed.load.load_mw) > 30 * 24
    for hour in (14.1, 16):
        service.start(hour)
        assert (service.run_until(hour + 0.05).called, len(service.orders)) == (True, 1)


def test_a_cool_day_calls_nothing_and_raises_no_alarm(service):
    service.outside.load_mw = lambda moment: load_mw(moment, 65_000)
    service.start(14.05)
    today = service.run_until(15.1)
    assert (service.orders, today.obstacle, today.chance) == ([], None, 0)


def test_stale_load_calls_no_event_and_says_so_until_the_load_comes(service):
    service.start(13.5, precool_minutes=45)
    service.run_until(13.9)
    service.outside.delays_s["demand"] = 1200
    assert (service.run_until(14.3).obstacle, service.orders) == ("stale_load", [])
    assert (service.run_until(14.5).obstacle, len(service.orders)) == (None, 1)
    assert service.orders[0].terms.begins_at == MIDNIGHT + 14 * HOUR + 25 * 60


def test_in_an_outage_it_calls_nothing_and_asks_ercot_only_three_times_an_issue(service):
    service.start(13.5)
    service.run_until(13.9)
    service.outside.delays_s["demand"] = 2 * HOUR
    assert (service.run_until(15).obstacle, service.orders) == ("stale_load", [])
    asked = [seen.at for seen in service.outside.asked(LIST) if seen.query["reportTypeId"] == "12340"]
    assert sum(at >= MIDNIGHT + 14 * HOUR for at in asked) == 3
    assert service.feed.ages(Subjects())[0].stale
    assert (service.run_until(16.1).obstacle, service.orders) == ("not_scheduled", [])


def test_an_operators_cancellation_stands(service):
    service.start(14.05)
    service.run_until(14.1)
    service.write(schedule.cancel("peak-2030-07-20", service.fleet("operator")).orders)
    service.start(14.2)
    today = service.run_until(14.3)
    assert (today.called, today.obstacle, len(service.orders)) == (False, None, 1)


def test_an_event_that_breaks_customers_limits_is_refused_and_raises_the_alarm(service):
    service.write(enrolled(hedge=HedgeSettings(limits=EventLimits(to_hour=16)))[:1])
    service.start(14.05)
    assert (service.run_until(14.1).obstacle, service.orders) == ("refused", [])


def test_the_summers_earlier_events_count_against_its_allowance(service):
    service.clock.at = MIDNIGHT - 3 * DAY
    request = EventRequest(start=MIDNIGHT - 2 * DAY, end=MIDNIGHT - 2 * DAY + HOUR)
    service.write(schedule.plan("peak-2030-07-18", request, service.fleet()).orders)
    service.start(14.05, most_days=1)
    today = service.run_until(14.1)
    assert (today.chance > 0.07, today.obstacle, service.orders) == (True, None, [])
