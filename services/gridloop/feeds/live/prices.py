"""One of ERCOT's price reports as a live feed."""

import polars as pl

from gridloop.contracts.message import Message
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, day_bounds, floor, local_date
from gridloop.feeds.formats.ercot import TIMEZONE
from gridloop.feeds.live.adders import AdderFeed
from gridloop.feeds.live.book import PriceBook
from gridloop.feeds.live.feed import LONGEST_GAP_S, Age, Feed, Polled, Schedule, Subjects
from gridloop.feeds.live.sources import PriceSource, Wanted
from gridloop.feeds.remote.reports import CORRECTIONS, DAY_AHEAD, DISPATCH, SETTLEMENT, Report
from gridloop.feeds.remote.web import Clock
from gridloop.feeds.settings import FeedsSettings

# ERCOT's notice M-A112410-01 allows three queries for each issue of a report, which sets the first two.
_SCHEDULES = {
    DISPATCH: Schedule(100, 30),
    SETTLEMENT: Schedule(300, 150),
    DAY_AHEAD: Schedule(1800, 120),
    CORRECTIONS: Schedule(8 * HOUR_S, 600),
}
_STALE_AFTER_S = {DISPATCH: 900, SETTLEMENT: 1800, DAY_AHEAD: 27 * HOUR_S, CORRECTIONS: DAY_S}
_DAY_AHEAD_LEAD_S = 34 * HOUR_S + 1800  # from 13:30 to the end of the next day
_LATECOMERS_S = 6 * HOUR_S
_ASK_FOR_GAPS_EVERY_S = HOUR_S
_MOST_USD_MWH = 1e7


class PriceFeed(Feed):
    def __init__(
        self,
        report: Report,
        source: PriceSource,
        book: PriceBook,
        settings: FeedsSettings,
        clock: Clock,
        adders: AdderFeed,
    ) -> None:
        super().__init__(report.name, _SCHEDULES[report], clock)
        self._report, self._source, self._book, self._settings = report, source, book, settings
        self._adders = adders
        self._followed_from: dict[str, int] = {}
        self._behind_since: int | None = None
        self._answered_at: int | None = None
        self._gaps_asked_at = 0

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
        since = self._wanted_since(points, began)
        fetched = self._source.fetch(self._wanted(since, began))
        # Newer prices must not hide a gap that is still open.
        self._behind_since = min(since.values()) if fetched.incomplete else None
        self._followed_from = {point: self._followed_from.get(point, since[point]) for point in points}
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
        if report is DISPATCH:
            sound = self._adders.added_to(sound)
        messages = [
            message
            for point in points
            for message in self._book.news(report, point, sound.filter(point=report.point_for(point)), now)
        ]
        return Polled(messages, problem, fetched.more)

    @property
    def _reach_s(self) -> int:
        return self._settings.correction_days * DAY_S if self._report is CORRECTIONS else LONGEST_GAP_S

    def _wanted(self, since: dict[str, int], now: int) -> Wanted:
        report, by_source_name = self._report, dict[str, int]()
        for point, moment in since.items():
            name = report.point_for(point)
            by_source_name[name] = min(moment, by_source_name.get(name, moment))
        if report is CORRECTIONS:
            return Wanted(by_source_name, newest=None, overdue=None)
        if report is DAY_AHEAD:
            return Wanted(by_source_name, newest=_last_day_ahead_hour(now), overdue=None)
        # A dispatch price comes at the start of its interval, and a settlement price after the end.
        newest = floor(now, report.step_s) - (report.step_s if report is SETTLEMENT else 0)
        return Wanted(by_source_name, newest=newest, overdue=now - _STALE_AFTER_S[report] - report.step_s)

    def _wanted_since(self, points: tuple[str, ...], now: int) -> dict[str, int]:
        # Asked for a gap, the API sends all the rows after it again.
        with_gaps = now - self._gaps_asked_at >= _ASK_FOR_GAPS_EVERY_S
        if with_gaps:
            self._gaps_asked_at = now
        since = {point: self._since(point, now, with_gaps=with_gaps) for point in points}
        earliest = now - self._reach_s
        return {point: max(min(at, self._behind_since or at), earliest) for point, at in since.items()}

    def _since(self, point: str, now: int, *, with_gaps: bool) -> int:
        report, book = self._report, self._book
        if report is CORRECTIONS:
            return now - self._reach_s
        if point not in self._followed_from:
            backfill_s = self._settings.backfill_hours * HOUR_S
            gap = book.first_gap(report, point, now - LONGEST_GAP_S, now - backfill_s)
            return min(gap, now - _STALE_AFTER_S[SETTLEMENT])
        since = book.news_from(report, point) or now - _LATECOMERS_S
        lately = max(now - _LATECOMERS_S, self._followed_from[point])
        if not self._source.has_api:
            # Each file is read only once, so looking back costs nothing.
            since = min(since, lately)
        elif with_gaps:
            since = min(since, book.first_gap(report, point, lately, lately))
        return max(since, self._followed_from[point])

    def _has_every_day_ahead_price(self, points: tuple[str, ...]) -> bool:
        """They come once a day, so most polls need no request."""
        if self._report is not DAY_AHEAD or self._behind_since or set(points) - self._followed_from.keys():
            return False
        last_hour = _last_day_ahead_hour(self._now())
        return all((self._book.newest(DAY_AHEAD, point) or 0) >= last_hour for point in points)


def _last_day_ahead_hour(now: int) -> int:
    """Tomorrow's prices come at about 13:30 Central, and are looked for from 13:00."""
    return day_bounds(local_date(now + 11 * HOUR_S, TIMEZONE), TIMEZONE)[1] - HOUR_S
