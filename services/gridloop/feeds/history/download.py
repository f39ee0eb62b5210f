"""Real history for a settlement point: ERCOT's public reports and Open-Meteo's archive, through the cache."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from numbers import Real

import polars as pl

from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.faults import Faults
from gridloop.contracts.series import PriceSeries, WeatherSeries
from gridloop.contracts.timegrid import (
    DAY_S,
    DEFAULT_TIMEZONE,
    HOUR_S,
    ceil,
    day_bounds,
    floor,
    iso,
    local_date,
)
from gridloop.feeds.formats.ercot import TIMEZONE, WEIGHTED
from gridloop.feeds.formats.open_meteo import CREDIT
from gridloop.feeds.history.cache import Cache, CachedDownload
from gridloop.feeds.places import Place, place_for
from gridloop.feeds.remote.open_meteo import MOST_PAST_DAYS, OBSERVATIONS, OpenMeteo
from gridloop.feeds.remote.public_reports import Document, PublicReports
from gridloop.feeds.remote.reports import DAY_AHEAD, QUOTES, SETTLEMENT, Report, stacked
from gridloop.feeds.remote.web import Clock, FeedError, Transfer
from gridloop.feeds.settings import FeedsSettings
from gridloop.feeds.tables.table import listing
from gridloop.sunshine import half_a_step_later

Progress = Callable[[str, float], None]

FIRST_DAY = date(2010, 12, 1)
"""When ERCOT's nodal market opened."""

_TITLES = {SETTLEMENT: "real-time prices", DAY_AHEAD: "day-ahead prices"}
_RECENT_DAYS = 32  # the longest that a single day's report stays listed
_POSTED_LATE_S = DAY_S


@dataclass(frozen=True)
class Download:
    """The weather is that of ``latitude`` and ``longitude``, and reaches an hour past each end."""

    prices: PriceSeries
    day_ahead: PriceSeries | None
    weather: WeatherSeries
    latitude: float
    longitude: float


def download_history(
    point: str,
    first: date,
    last: date,
    *,
    timezone: str = DEFAULT_TIMEZONE,
    progress: Progress | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    refresh: bool = False,
    settings: FeedsSettings | None = None,
) -> Download:
    """Prices and weather of the local days ``first`` to ``last``. What the cache has is not asked for again.

    The weather is that of a city in the point's zone, unless a place is given. ``progress`` takes a task's
    name and the share of it that is done. ``refresh`` looks for newer issues of what is cached.
    """
    faults = Faults()
    faults.instance("point", point, str)
    faults.day("first", first)
    faults.day("last", last)
    faults.timezone("timezone", timezone)
    faults.instance("latitude", latitude, Real, optional=True)
    faults.instance("longitude", longitude, Real, optional=True)
    faults.refuse()
    point = point.strip().upper()
    clock = Clock()
    place = place_for(point, latitude, longitude)
    if first > last:
        raise InputError(f"--from {first} is after --to {last}")
    if first < FIRST_DAY:
        raise InputError(f"--from {first} is before {FIRST_DAY}, when ERCOT's settlement point prices begin")
    start, end = day_bounds(first, timezone)[0], day_bounds(last, timezone)[1]
    now = int(clock.now())
    if start >= now:
        raise InputError(f"--from {first} has not begun yet")
    if end > now:
        warn(f"--to {last} has not ended yet, so the history stops short of it")
    fetch = _Fetcher(start, min(end, now), refresh, progress, settings or FeedsSettings.load(), clock)
    prices = fetch.prices(SETTLEMENT, point)
    try:
        day_ahead = fetch.prices(DAY_AHEAD, point)
    except _Unpublished as error:
        # A failure is not passed over so: a result must not depend on how the network did that day.
        warn(str(error))
        day_ahead = None
    return Download(prices, day_ahead, fetch.weather(place), place.latitude, place.longitude)


class _Unpublished(InputError):
    pass


def _year_end(year: int) -> int:
    return day_bounds(date(year, 12, 31), TIMEZONE)[1]


def _latest(table: pl.DataFrame, column: str) -> int:
    return int(table.select(pl.col(column).max().fill_null(0)).item())


class _Fetcher:
    def __init__(
        self,
        start: int,
        end: int,
        refresh: bool,
        progress: Progress | None,
        settings: FeedsSettings,
        clock: Clock,
    ) -> None:
        self._start, self._end, self._refresh = start, end, refresh
        self._progress = progress or (lambda task, done: None)
        self._now = int(clock.now())
        self._years = range(local_date(start, TIMEZONE).year, local_date(end - 1, TIMEZONE).year + 1)
        self._cache = Cache(settings.cache_folder)
        self._ercot, self._open_meteo = PublicReports(settings, clock), OpenMeteo(settings, clock)
        self._yearly = cache(self._ercot.yearly)

    def prices(self, report: Report, point: str) -> PriceSeries:
        point, title, step_s = report.point_for(point), _TITLES[report], report.step_s
        tables, points, reached = [], set[str](), self._start
        for year in self._years:
            table = self._year(report, year)
            points.update(table["point"].unique())
            reached = max(reached, _latest(table, "interval_start") + step_s)
            tables.append(table.filter(point=point))
        if reached + step_s <= self._end and self._now - self._end < _RECENT_DAYS * DAY_S:
            tables.append(self._recent(report, reached).filter(point=point))
        start, price = pl.col("interval_start"), pl.col("price_usd_mwh")
        rows = stacked(tables).filter(start >= self._start, start < self._end)
        if rows.is_empty():
            others = sorted(name for name in points if not name.endswith(WEIGHTED))
            hint = f"; its report has {listing(others)}" if points and point not in points else ""
            raise _Unpublished(f"ERCOT has published no {title} of {point} for these days{hint}")
        rows = rows.group_by(start).agg(price.first(), sure=price.n_unique() == 1).sort(start)
        for moment in rows.filter(~pl.col("sure"))["interval_start"][:1]:
            warn(f"ERCOT gives two {title} for {iso(moment)}; such intervals are left out")
        rows = rows.filter("sure")
        expected = (floor(self._end, step_s) - ceil(self._start, step_s)) // step_s
        if rows.height < expected:
            warn(f"ERCOT's {title} of {point} lack {expected - rows.height:,} of {expected:,} intervals")
        return PriceSeries(rows["interval_start"].to_numpy(), rows["price_usd_mwh"].to_numpy(), step_s)

    def _year(self, report: Report, year: int) -> pl.DataFrame:
        """Every load zone and hub, so that a second point costs no second download."""
        name = f"{report.name}/{year}"
        entry = self._cache.get(name, QUOTES)
        if entry and not self._refresh:
            reached = _latest(entry.table, "interval_start") + report.step_s
            # The running year's workbook is issued again every week or so.
            if reached >= min(self._end, _year_end(year)) or entry.issued_at > _year_end(year) + 14 * DAY_S:
                return entry.table
        document = self._yearly(report).get(year)
        if document and (entry is None or document.published_at > entry.issued_at):
            table = self._workbook(report, document, f"{_TITLES[report]} of {year}")
            entry = self._cache.put(name, CachedDownload(table, document.published_at))
        return entry.table if entry else stacked([])

    def _workbook(self, report: Report, document: Document, task: str) -> pl.DataFrame:
        def progress(received_bytes: int) -> None:
            # The last tenth stands for reading the workbook.
            self._progress(task, 0.9 * received_bytes / max(document.size_bytes or 2**24, received_bytes))

        self._progress(task, 0)
        with self._cache.partial(str(document.id)) as received:
            table = self._ercot.quotes(report, document, transfer=Transfer(received, progress))
        self._progress(task, 1)
        return table

    def _recent(self, report: Report, since: int) -> pl.DataFrame:
        """The days that no workbook has yet, from the reports of single intervals or days."""
        ahead_s = 2 * DAY_S if report is DAY_AHEAD else 0
        documents = [
            document
            for document in self._ercot.recent(report)
            if since - ahead_s <= document.published_at <= self._end + _POSTED_LATE_S
        ]
        tables = []
        for number, document in enumerate(documents, 1):
            name = f"{report.name}/recent/{document.id}"
            entry = self._cache.get(name, QUOTES)
            if entry is None:
                table = self._ercot.quotes(report, document).filter(pl.col("point").str.contains("^(LZ|HB)_"))
                entry = self._cache.put(name, CachedDownload(table, document.published_at))
            tables.append(entry.table)
            self._progress(f"recent {_TITLES[report]}", number / len(documents))
        return stacked(tables).filter(pl.col("interval_start") >= since)

    def weather(self, place: Place) -> WeatherSeries:
        first, last = self._start - HOUR_S, min(self._end + HOUR_S, floor(self._now, HOUR_S))
        rows = pl.concat([self._weather_year(place, year, last) for year in self._years])
        reached = max(_latest(rows, "time"), first)
        if reached + HOUR_S <= last and self._now - last < MOST_PAST_DAYS * DAY_S:
            # The archive runs some days behind, and the forecast service has those.
            past_days = self._now // DAY_S - reached // DAY_S
            rows = pl.concat([rows, self._open_meteo.outlook(place, past_days).hourly])
        rows = rows.unique("time", keep="first").sort("time")
        sun = half_a_step_later(rows["time"].to_numpy(), rows["ghi_w_m2"].to_numpy())
        rows = rows.with_columns(ghi_w_m2=sun).filter(pl.col("time").is_between(first, last))
        if rows.is_empty():
            raise FeedError(f"Open-Meteo has no weather at {place.name} for these days")
        if missing := (floor(last, HOUR_S) - ceil(first, HOUR_S)) // HOUR_S + 1 - rows.height:
            warn(f"Open-Meteo's weather at {place.name} lacks {missing:,} hours")
        time, temperature, humidity, sun = (column.to_numpy() for column in rows)
        return WeatherSeries(time, temperature, humidity, sun, HOUR_S, CREDIT)

    def _weather_year(self, place: Place, year: int, until: int) -> pl.DataFrame:
        name, task = f"weather/{place.latitude:.4f}_{place.longitude:.4f}/{year}", f"weather of {year}"
        entry = self._cache.get(name, OBSERVATIONS)
        if entry and not self._refresh and _latest(entry.table, "time") >= min(until, _year_end(year)):
            return entry.table
        self._progress(task, 0)
        # The service counts UTC days, and a local year ends some hours into the next one.
        last = min(date(year + 1, 1, 1), local_date(self._now, "UTC") - timedelta(days=1))
        table = self._open_meteo.archive(place, date(year - 1, 12, 31), last)
        if not table.is_empty():
            entry = self._cache.put(name, CachedDownload(table, self._now))
        self._progress(task, 1)
        return entry.table if entry else table
