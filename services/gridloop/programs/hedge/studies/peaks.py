"""What the peak trigger would have called, which peaks it would have covered, and what they are worth."""

from collections.abc import Sequence
from pathlib import Path

from msgspec import Struct

from gridloop.contracts.errors import InputError
from gridloop.contracts.peaks import PeakSettings
from gridloop.contracts.timegrid import HOUR_S, QUARTER_S, iso
from gridloop.feeds.tables.table import read_table
from gridloop.peaks.calls import Day, warn_of_stale
from gridloop.peaks.load import PEAK_MONTHS, CoincidentPeak


class PeakEvent(Struct, frozen=True):
    start_utc: str
    end_utc: str
    decided_utc: str
    chance: float
    expected_peak_utc: str
    expected_peak_mw: float


class Peak(Struct, frozen=True):
    interval_start_utc: str
    load_mw: float | None
    covered: bool
    chance: float | None
    """What the trigger gave its day."""


class Summer(Struct, frozen=True):
    days: int
    hours: float
    peaks: int
    peaks_covered: int
    value_usd: float
    """The next year's transmission charge that one home would have avoided."""
    stale_days: int


class PeakSummary(Struct, frozen=True):
    events: list[PeakEvent]
    years: dict[str, Summer]
    peaks: list[Peak]
    official_peaks: bool
    transmission_usd_kw_year: float
    kw_per_home: float
    format: int = 1


def read_official_peaks(file: Path) -> list[CoincidentPeak]:
    """A table of ``interval_start_utc``, and optionally ``load_mw``, with a row for each month."""
    table = read_table(file, ("interval_start_utc",))
    if not len(table):
        raise InputError("has no rows of data", file=file)
    starts = table.times("interval_start_utc")
    table.refuse(starts % QUARTER_S != 0, "interval_start_utc", "which is not the start of a quarter-hour")
    loads_mw = table.numbers("load_mw", 0.0)
    peaks = [CoincidentPeak(start, mw) for start, mw in zip(starts.tolist(), loads_mw.tolist(), strict=True)]
    seen = set()
    for row, peak in enumerate(peaks):
        month = peak.day.replace(day=1)
        if month.month not in PEAK_MONTHS:
            raise table.error(row, f"{peak.day} is not in June to September")
        if month in seen:
            raise table.error(row, f"{month:%B %Y} has a second peak")
        seen.add(month)
    return sorted(peaks, key=lambda peak: peak.start)


def summarize(
    days: Sequence[Day],
    peaks: Sequence[CoincidentPeak],
    settings: PeakSettings,
    *,
    kw_per_home: float,
    official: bool,
) -> PeakSummary:
    """A peak is covered if its whole quarter-hour lies within an event. Those of other days are left out."""
    by_date = {day.window.day: day for day in days}
    judged = [(peak, by_date[peak.day]) for peak in peaks if peak.day in by_date]
    warn_of_stale(days)
    years = {}
    for year in sorted({day.year for day in by_date}):
        summer = [day for day in days if day.window.day.year == year]
        covered = [_covers(day, peak) for peak, day in judged if peak.day.year == year]
        years[str(year)] = Summer(
            days=sum(day.called for day in summer),
            hours=sum(day.window.end - day.window.start for day in summer if day.called) / HOUR_S,
            peaks=len(covered),
            peaks_covered=sum(covered),
            value_usd=sum(covered) * kw_per_home * settings.peak_usd_kw,
            stale_days=sum(day.outlook is None for day in summer),
        )
    return PeakSummary(
        events=[
            PeakEvent(
                start_utc=iso(day.window.start),
                end_utc=iso(day.window.end),
                decided_utc=iso(day.window.decided_at),
                chance=day.outlook.chance,
                expected_peak_utc=iso(day.window.peak_at),
                expected_peak_mw=day.outlook.estimate_mw,
            )
            for day in days
            if day.called and day.outlook
        ],
        years=years,
        peaks=[
            Peak(
                iso(peak.start), peak.load_mw or None, _covers(day, peak), day.outlook and day.outlook.chance
            )
            for peak, day in judged
        ],
        official_peaks=official,
        transmission_usd_kw_year=settings.transmission_usd_kw_year,
        kw_per_home=kw_per_home,
    )


def _covers(day: Day, peak: CoincidentPeak) -> bool:
    return day.called and day.window.start <= peak.start <= day.window.end - QUARTER_S
