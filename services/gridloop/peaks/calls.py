"""The events that the trigger would have called over a history of load."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.peaks import PeakSettings
from gridloop.contracts.series import SystemLoadSeries
from gridloop.contracts.timegrid import day_bounds, local_date
from gridloop.peaks.load import PEAK_MONTHS, TIMEZONE
from gridloop.peaks.trigger import Outlook, Window, outlook, window


@dataclass(frozen=True)
class Day:
    """One summer day's decision. Without an outlook, its load was stale."""

    window: Window
    outlook: Outlook | None
    called: bool


def decide(
    load: SystemLoadSeries,
    forecast: SystemLoadSeries | None,
    day: date,
    settings: PeakSettings,
    *,
    days_used: int,
) -> Day:
    """``days_used`` counts the summer's earlier events."""
    when = window(load, day, settings.minutes * 60)
    seen = outlook(load, forecast, when)
    likely = seen is not None and seen.chance >= needed_chance(day, settings, days_used)
    return Day(when, seen, called=likely and days_used < settings.most_days)


def needed_chance(day: date, settings: PeakSettings, days_used: int) -> float:
    """``least_chance``, which rises toward 1 while the allowance runs out faster than the summer does.

    Otherwise a summer of one record after another would leave no event for September.
    """
    summer = _summer(day.year)
    summer_left = (len(summer) - summer.index(day)) / len(summer)
    allowance_left = max(settings.most_days - days_used, 0) / max(settings.most_days, 1)
    return float(settings.least_chance ** min(allowance_left / summer_left, 1))


def decide_days(
    load: SystemLoadSeries,
    forecast: SystemLoadSeries | None,
    settings: PeakSettings,
    first: date | None = None,
    last: date | None = None,
) -> list[Day]:
    """Each day from June to September between the two, which default to the ends of the load.

    The days of a summer before ``first`` use up its allowance too, so that ``first`` changes no call.
    """
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}")
    earliest, latest = (local_date(int(load.interval_start[end]), TIMEZONE) for end in (0, -1))
    start, end = max(first or earliest, earliest), min(last or latest, latest)
    days = []
    for year in (year for year in range(start.year, end.year + 1) if _has_summer(load, year)):
        used = 0
        for day in _summer(year):
            if earliest <= day <= end:
                decision = decide(load, forecast, day, settings, days_used=used)
                used += decision.called
                if day >= start:
                    days.append(decision)
    if not days:
        asked = " of those asked for" if first or last else ""
        raise InputError(
            f"the system load covers {earliest} to {latest}, and no day{asked} from June to September"
        )
    if forecast is not None and not _reaches(forecast, days):
        raise InputError(f"the load forecast covers none of the days from {start} to {end}")
    return days


def warn_of_stale(days: Sequence[Day]) -> None:
    if stale := [str(day.window.day) for day in days if day.outlook is None]:
        more = f" and {len(stale) - 5:,} more" if len(stale) > 5 else ""
        warn(f"the last hour's load is missing, so no event is called, on {', '.join(stale[:5])}{more}")


def _reaches(forecast: SystemLoadSeries, days: list[Day]) -> bool:
    moments = forecast.interval_start
    return bool(((moments >= days[0].window.start) & (moments < days[-1].window.end)).any())


def _has_summer(load: SystemLoadSeries, year: int) -> bool:
    """A summer between two files is none in which the trigger stayed silent."""
    summer = _summer(year)
    start, end = day_bounds(summer[0], TIMEZONE)[0], day_bounds(summer[-1], TIMEZONE)[1]
    return bool(((load.interval_start >= start) & (load.interval_start < end)).any())


def _summer(year: int) -> list[date]:
    first = date(year, PEAK_MONTHS[0], 1)
    return [first + timedelta(n) for n in range((date(year, PEAK_MONTHS[-1] + 1, 1) - first).days)]
