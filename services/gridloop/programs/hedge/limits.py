"""Customers' limits on the local calendar, for live policies and plans alike."""

from datetime import datetime, timedelta
from typing import NamedTuple

from gridloop.contracts.hedge import EventLimits
from gridloop.contracts.timegrid import DAY_S, local_time


class Opening(NamedTuple):
    """The day and season that an event would count in, and when the allowed hours close.

    Outside those hours, ``closes`` is the start itself.
    """

    day: int
    season: int
    closes: int


def opening(start: int, limits: EventLimits, timezone: str) -> Opening:
    local = local_time(start, timezone)
    closes = start + DAY_S
    if span := (limits.to_hour - limits.from_hour) % 24:
        hours_left = span - (local.hour - limits.from_hour) % 24
        closes = _hours_later(local, hours_left) if hours_left > 0 else start
    return Opening(local.toordinal(), (local.year * 12 + local.month) // 3, closes)


def _hours_later(local: datetime, hours: int) -> int:
    """By the wall clock, which gains or loses an hour twice a year."""
    return int((local.replace(minute=0, second=0) + timedelta(hours=hours)).timestamp())
