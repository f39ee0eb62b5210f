"""ERCOT's load of the last month and its forecast, for the peak trigger.

Nothing is published: after a restart, ERCOT's own listings give the month again.
"""

import numpy as np

from gridloop.contracts.message import Message
from gridloop.contracts.series import SystemLoadSeries
from gridloop.contracts.timegrid import DAY_S, HOUR_S, QUARTER_S, floor
from gridloop.feeds.live.feed import Age, Feed, Polled, Schedule, Subjects
from gridloop.feeds.remote.public_reports import PublicReports
from gridloop.feeds.remote.reports import DAILY_LOAD, DEMAND, LOAD_FORECAST, LoadReport, read_load
from gridloop.feeds.remote.web import Clock, FeedError

_KEPT_S = 32 * DAY_S
_STALE_AFTER_S = 90 * 60
_FORECAST_STALE_AFTER_S = 3 * HOUR_S
# ERCOT's notice M-A112410-01 allows three queries for each issue of a report.
_DEMAND_ASKED_AT_S = (120, 420, 1320)
_DAILY_ASKED_EVERY_S = 8 * HOUR_S


class LoadFeed(Feed):
    def __init__(self, files: PublicReports, clock: Clock) -> None:
        super().__init__("load", Schedule(300, 120), clock)
        self._files = files
        self._values: dict[LoadReport, dict[int, float]] = {DAILY_LOAD: {}, DEMAND: {}, LOAD_FORECAST: {}}
        self._read: set[int] = set()
        self._demand_asked_at: list[int] = []
        self._daily_asked_at = 0
        self._forecast_asked_at = 0
        self._forecast_issued_at: int | None = None
        self._problems: dict[LoadReport, str] = {}
        self._forecast = _hourly({})
        self.load = _hourly({})
        """By the hour. Each poll replaces it whole, so another thread may read it."""

    @property
    def forecast(self) -> SystemLoadSeries | None:
        """None while it is stale, for the trigger can do without."""
        issued_at = self._forecast_issued_at
        return self._forecast if issued_at and self._now() - issued_at <= _FORECAST_STALE_AFTER_S else None

    def remember(self, message: Message) -> None:
        """The topics hold no load."""

    def ages(self, subjects: Subjects) -> list[Age]:
        now, hours = self._now(), self.load.interval_start
        newest = int(hours[-1]) + HOUR_S if len(hours) else None
        return [
            Age.of("load", "ERCOT", newest, now, _STALE_AFTER_S),
            Age.of("load_forecast", "ERCOT", self._forecast_issued_at, now, _FORECAST_STALE_AFTER_S),
        ]

    def _poll(self, subjects: Subjects) -> Polled:
        now = self._now()
        if now - self._daily_asked_at >= (HOUR_S if DAILY_LOAD in self._problems else _DAILY_ASKED_EVERY_S):
            self._daily_asked_at = now
            self._fetch(DAILY_LOAD, since=now - _KEPT_S)
        if self._demand_is_due(now):
            self._demand_asked_at.append(now)
            self._fetch(DEMAND, since=max(self._values[DAILY_LOAD], default=now - _KEPT_S))
        if floor(now, HOUR_S) > self._forecast_asked_at:
            self._forecast_asked_at = now
            self._fetch(LOAD_FORECAST, since=now - _FORECAST_STALE_AFTER_S)
        self._forecast = _hourly(self._values[LOAD_FORECAST])
        self.load = _hourly(_whole_hours(self._values[DEMAND]) | self._values[DAILY_LOAD])
        return Polled(problem="; ".join(self._problems.values()) or None)

    def _demand_is_due(self, now: int) -> bool:
        hour = floor(now, HOUR_S)
        self._demand_asked_at = [moment for moment in self._demand_asked_at if moment >= hour]
        asked = len(self._demand_asked_at)
        if hour - QUARTER_S in self._values[DEMAND] or asked == len(_DEMAND_ASKED_AT_S):
            return False
        return now - hour >= _DEMAND_ASKED_AT_S[asked] or not (asked or self._values[DEMAND])

    def _fetch(self, report: LoadReport, since: int) -> None:
        """The unread files from ``since`` on, oldest first, so that a later issue holds."""
        self._problems.pop(report, None)
        try:
            documents = [each for each in self._files.recent(report) if each.published_at >= since]
        except FeedError as error:
            self._problems[report] = str(error)
            return
        values = self._values[report]
        for document in documents[-1:] if report is LOAD_FORECAST else documents:
            if document.id in self._read:
                continue
            try:
                rows = self._files.download(document, lambda name, data: read_load(report, name, data))
            except FeedError as error:
                # Of a backlog, only the newest file is worth a failed download's pauses at every poll.
                self._problems[report] = str(error)
                if document is not documents[-1]:
                    self._read.add(document.id)
                continue
            self._read.add(document.id)
            if report is LOAD_FORECAST:
                self._forecast_issued_at = document.published_at
                values |= rows
            else:
                values |= {start: load_mw for start, load_mw in rows.items() if start < self._now()}
        self._values[report] = {start: mw for start, mw in values.items() if start >= self._now() - _KEPT_S}


def _whole_hours(quarters_mw: dict[int, float]) -> dict[int, float]:
    hours = {}
    for hour in (start for start in quarters_mw if start % HOUR_S == 0):
        parts_mw = [quarters_mw.get(start, 0.0) for start in range(hour, hour + HOUR_S, QUARTER_S)]
        if min(parts_mw) > 0:
            hours[hour] = sum(parts_mw) / len(parts_mw)
    return hours


def _hourly(hours_mw: dict[int, float]) -> SystemLoadSeries:
    starts = sorted(hours_mw)
    return SystemLoadSeries(np.array(starts, dtype=np.int64), np.array([hours_mw[s] for s in starts]), HOUR_S)
