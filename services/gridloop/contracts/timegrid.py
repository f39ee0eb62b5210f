"""The time grid. A moment is whole seconds since 1970 UTC; an interval is named by its start."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from gridloop.contracts.errors import InputError

INTERVAL_S = 300
QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86_400
INTERVAL_H = INTERVAL_S / HOUR_S
QUARTER_H = QUARTER_S / HOUR_S
DEFAULT_TIMEZONE = "America/Chicago"


def floor(moment: int, step_s: int = INTERVAL_S) -> int:
    return moment - moment % step_s


def ceil(moment: int, step_s: int = INTERVAL_S) -> int:
    return moment + -moment % step_s


def zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone; use a name such as {DEFAULT_TIMEZONE}") from None


def local_time(moment: int, timezone: str) -> datetime:
    return datetime.fromtimestamp(moment, zone(timezone))


def local_date(moment: int, timezone: str) -> date:
    return local_time(moment, timezone).date()


@lru_cache(maxsize=4096)
def day_bounds(day: date, timezone: str) -> tuple[int, int]:
    """The start of a local day and of the next one: 23, 24 or 25 hours apart."""
    start, end = (datetime.combine(d, time(), zone(timezone)) for d in (day, day + timedelta(days=1)))
    return int(start.timestamp()), int(end.timestamp())


def iso(moment: int) -> str:
    """A moment as people read it, such as ``2019-08-15T20:45:00Z``."""
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
