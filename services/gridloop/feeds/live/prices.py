"""One of ERCOT's price reports as a live feed."""

import polars as pl

from gridloop.contracts.message import Message
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, day_bounds, local_date
from gridloop.feeds.formats.ercot import TIMEZONE
from gridloop.feeds.live.book import PriceBook
from gridloop.feeds.live.feed import LONGEST_GAP_S, Age, Feed, Polled, Schedule, Subjects
from gridloop.feeds.live.sources import PriceSource
from gridloop.feeds.remote.reports import CORRECTIONS, DAY_AHEAD, DISPATCH, SETTLEMENT, Report
from gridloop.feeds.remote.web import Clock
from gridloop.feeds.settings import FeedsSettings

# ERCOT's terms allow three queries for each issue of a report, which sets the first two periods.
_SCHEDULES = {
    DISPATCH: Schedule(100, 30),
    SETTLEMENT: Schedule(300, 150),
    DAY_AHEAD: Schedule(1800, 120),
    CORRECTIONS: Schedule(8 * HOUR_S, 600),
}
_STALE_AFTER_S = {DISPATCH: 900, SETTLEMENT: 1800, DAY_AHEAD: 27 * HOUR_S, CORRECTIONS: DAY_S}
_DAY_AHEAD_LEAD_S = 34 * HOUR_S + 1800  # from 13:30 to the end of the next day
_LATECOMERS_S = 6 * HOUR_S
_MOST_USD_MWH = 1e7


class PriceFeed(Feed):
    def __init__(
        self, report: Report, source: PriceSource, book: PriceBook, settings: FeedsSettings, clock: Clock
    ) -> None:
        super().__init__(report.name, _SCHEDULES[report], clock)
        self._report, self._source, self._book, self._settings = report, source, book, settings
        self._followed_from: dict[str, int] = {}
        self._behind_since: int | None = None
        self._answered_at: int | None = None

    def remember(self, message: Message) -> None:
        if isinstance(message, WholesalePrices) and message.market == self._report.name:
            self._book.remember(message)

    def ages(self, subjects: Subjects) -> list[Age]:
        now, stale_after_s = self._now(), _STALE_AFTER_S[self._report]
        return [Age.of(self.name, p, self._issued_at(p), now, stale_after_s) for p in subjects.points]

    def _issued_at(self, point: str) -> int | None:
        """When the newest price was due. For corrections, which are rare, when it last looked."""
        if self._report is CORRECTIONS:
            return self._answered_at
        newest = self._book.newest(self._report, point)
        if newest is None or self._report is DISPATCH:
            return newest
        return newest + self._report.step_s - (_DAY_AHEAD_LEAD_S if self._report is DAY_AHEAD else 0)

    def _poll(self, subjects: Subjects) -> Polled:
        report, points = self._report, subjects.points
        if not points or self._has_every_day_ahead_price(points):
            return Polled()
        began = self._now()
        since = min(self._behind_since or began, *(self._since(point, began) for point in points))
        since = max(since, began - self._reach_s)
        expected = None
        if report in (DISPATCH, SETTLEMENT):
            expected = began - _STALE_AFTER_S[report] - report.step_s
        fetched = self._source.fetch(frozenset(map(report.point_for, points)), since, expected)
        # Newer prices must not hide a gap that is still open.
        self._behind_since = since if fetched.more or fetched.problem else None
        self._followed_from = {point: self._followed_from.get(point, since) for point in points}
        now = self._now()
        if not fetched.problem:
            self._answered_at = now
        ahead_s = 2 * DAY_S if report is DAY_AHEAD else INTERVAL_S
        quotes = fetched.quotes.filter(pl.col("interval_start") >= now - self._reach_s)
        sound = quotes.filter(
            pl.col("interval_start") <= now + ahead_s, pl.col("price_usd_mwh").abs() <= _MOST_USD_MWH
        )
        problem = fetched.problem
        if sound.height < quotes.height:
            problem = (
                problem or "prices of the future, or of no possible size, are left out; is the clock right?"
            )
        messages = [
            message
            for point in points
            for message in self._book.news(report, point, sound.filter(point=report.point_for(point)), now)
        ]
        return Polled(messages, problem, fetched.more)

    @property
    def _reach_s(self) -> int:
        return self._settings.correction_days * DAY_S if self._report is CORRECTIONS else LONGEST_GAP_S

    def _since(self, point: str, now: int) -> int:
        if self._report is CORRECTIONS:
            return now - self._reach_s
        backfill_s = self._settings.backfill_hours * HOUR_S
        if point not in self._followed_from:
            gap = self._book.first_gap(self._report, point, now - LONGEST_GAP_S, now - backfill_s)
            return min(gap, now - _STALE_AFTER_S[SETTLEMENT])
        since = min(self._book.newest(self._report, point) or now, now - _LATECOMERS_S)
        return max(since, self._followed_from[point])

    def _has_every_day_ahead_price(self, points: tuple[str, ...]) -> bool:
        """They come once a day, at about 13:30 Central, so most polls need no request."""
        if self._report is not DAY_AHEAD or self._behind_since or set(points) - self._followed_from.keys():
            return False
        last_hour = day_bounds(local_date(self._now() + 11 * HOUR_S, TIMEZONE), TIMEZONE)[1] - HOUR_S
        return all((self._book.newest(DAY_AHEAD, point) or 0) >= last_hour for point in points)
