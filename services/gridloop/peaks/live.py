"""The trigger as the load comes in: one decision a day, and what kept it from calling an event."""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import date
from typing import Literal

from msgspec.structs import replace

from gridloop.contracts.peaks import LivePeakSettings
from gridloop.contracts.series import SystemLoadSeries
from gridloop.contracts.timegrid import INTERVAL_S, iso, local_date
from gridloop.events.listing import EventRequest, fleet_event
from gridloop.events.schedule import EventRefused, Fleet
from gridloop.peaks.calls import Day, decide
from gridloop.peaks.load import PEAK_MONTHS, TIMEZONE
from gridloop.peaks.orders import CHANGED_BY, event_id, request

Obstacle = Literal["stale_load", "refused", "not_scheduled"]

_LOAD_OVERDUE_S = 10 * 60
_TIME_TO_WRITE_S = 120

log = logging.getLogger(__name__)


@dataclass
class Today:
    day: date
    chance: float | None = None
    called: bool = False
    obstacle: Obstacle | None = None
    settled: bool = False


class LiveTrigger:
    """It keeps nothing that the load and the fleet's events do not tell again after a restart."""

    def __init__(
        self,
        settings: LivePeakSettings,
        read_fleet: Callable[[], Awaitable[Fleet]],
        schedule: Callable[[str, EventRequest], Awaitable[object]],
    ) -> None:
        self._settings, self._read_fleet, self._schedule = settings, read_fleet, schedule
        self.today = Today(date.min)

    async def look(self, now: int, load: SystemLoadSeries, forecast: SystemLoadSeries | None) -> None:
        """Call it often. Whatever it raises, the next call tries again."""
        date_today = local_date(now, TIMEZONE)
        if self.today.day != date_today:
            self.today = Today(date_today, settled=date_today.month not in PEAK_MONTHS)
        if self.today.settled:
            return
        day = decide(load, forecast, date_today, self._settings, days_used=0)
        if now < day.window.decided_at:
            return
        if day.outlook is None:
            if now >= day.window.decided_at + _LOAD_OVERDUE_S and self.today.obstacle is None:
                log.warning("no peak event is called: the load to %s is missing", iso(day.window.decided_at))
                self.today.obstacle = "stale_load"
            return
        self.today.chance = day.outlook.chance
        if day.called:
            self.today.obstacle = "not_scheduled"
            fleet = await self._read_fleet()
            day = decide(load, forecast, date_today, self._settings, days_used=_days_used(fleet, date_today))
            self.today.obstacle = await self._call(day, fleet, now)
        else:
            self.today.obstacle = None
        self.today.settled = True
        log.info("today's chance of the month's peak is %.0f%%", 100 * self.today.chance)

    async def _call(self, day: Day, fleet: Fleet, now: int) -> Obstacle | None:
        name, settings = event_id(day.window.day), self._settings
        if name in fleet.events:
            event = fleet_event(fleet.events[name], now)
            if event.changed_by != CHANGED_BY or event.status != "scheduled":
                # What an operator has made of it stands.
                self.today.called = event.status != "cancelled"
                return None
            # The last process may have died before every feeder had its order.
            wanted = event.terms
        elif not day.called:
            return None
        elif now + INTERVAL_S > day.window.start:
            log.warning("today may hold the month's peak, but it is too late to call %s", name)
            return "not_scheduled"
        else:
            wanted = replace(
                request(day, settings, now + _TIME_TO_WRITE_S),
                retailer=settings.retailer,
                settlement_point=settings.settlement_point,
                feeders=settings.feeders or None,
            )
        try:
            await self._schedule(name, wanted)
        except EventRefused as refusal:
            log.warning("%s is refused: %s", name, refusal)
            return "refused"
        self.today.called = True
        log.info("%s runs from %s to %s", name, iso(wanted.start), iso(wanted.end))
        return None


def _days_used(fleet: Fleet, today: date) -> int:
    """This summer's earlier peak events, but for those that were cancelled."""
    first = event_id(date(today.year, 1, 1))
    return sum(
        any(not order.cancelled for order in orders)
        for name, orders in fleet.events.items()
        if first <= name < event_id(today)
    )
