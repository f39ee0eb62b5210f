"""ERCOT's price adder, which is part of the settlement price but not of the published dispatch price.

It is a feed of its own, so that a dispatch price never waits for it. Whichever of the two comes second
publishes their sum.
"""

import threading

import polars as pl

from gridloop.contracts.message import Message
from gridloop.contracts.timegrid import HOUR_S
from gridloop.feeds.live.book import PriceBook
from gridloop.feeds.live.feed import Age, Feed, Polled, Schedule, Subjects
from gridloop.feeds.remote.public_reports import PublicReports
from gridloop.feeds.remote.reports import ADDERS, DISPATCH, read_adders, stacked
from gridloop.feeds.remote.web import Clock, FeedError

_KEPT_S = HOUR_S
_HOLDS_FOR_S = 900


class AdderFeed(Feed):
    def __init__(self, files: PublicReports, book: PriceBook, clock: Clock) -> None:
        super().__init__("adders", Schedule(100, 30), clock)
        self._files, self._book = files, book
        self._lock = threading.Lock()
        self._adders_usd_mwh: dict[int, float] = {}
        """By the time of their dispatch run."""
        self._recent_quotes = stacked([])
        self._read: set[int] = set()

    def remember(self, message: Message) -> None:
        """A price on the topic does not tell its adder."""

    def ages(self, subjects: Subjects) -> list[Age]:
        newest = max(self._adders_usd_mwh, default=None)
        return [Age.of(self.name, "ERCOT", newest, self._now(), _HOLDS_FOR_S)] if subjects.points else []

    def added_to(self, quotes: pl.DataFrame) -> pl.DataFrame:
        """Dispatch prices with the adder of their run, or else of the last one within 15 minutes."""
        with self._lock:
            recent = stacked([self._recent_quotes, quotes]).unique(maintain_order=True)
            self._recent_quotes = recent.filter(pl.col("interval_start") >= self._now() - _KEPT_S)
        return self._with_adders(quotes)

    def _with_adders(self, quotes: pl.DataFrame) -> pl.DataFrame:
        schema = {"revision": pl.Int64, "adder": pl.Float64}
        adders = pl.DataFrame(sorted(self._adders_usd_mwh.items()), schema, orient="row")
        joined = quotes.sort("revision", maintain_order=True).join_asof(
            adders, on="revision", tolerance=_HOLDS_FOR_S
        )
        price, adder = pl.col("price_usd_mwh"), pl.col("adder")
        added = pl.when(adder != 0).then((price + adder).round(4)).otherwise(price)
        return joined.with_columns(price_usd_mwh=added).drop("adder")

    def _poll(self, subjects: Subjects) -> Polled:
        if not subjects.points:
            return Polled()
        problem = None
        try:
            self._fetch()
        except FeedError as error:
            problem = str(error)
        quotes, now = self._with_adders(self._recent_quotes), self._now()
        messages = [
            message
            for point in subjects.points
            for message in self._book.news(
                DISPATCH, point, quotes.filter(point=DISPATCH.point_for(point)), now
            )
        ]
        return Polled(messages, problem)

    def _fetch(self) -> None:
        """The newest file first, so that an old one which fails holds up no current adder."""
        since = self._now() - _KEPT_S
        documents = [each for each in self._files.recent(ADDERS) if each.published_at >= since]
        self._read &= {document.id for document in documents}
        for document in reversed(documents):
            if document.id not in self._read:
                adders = self._adders_usd_mwh | self._files.download(document, read_adders)
                # Kept longer than the quotes, or an old price would be published again without its adder.
                kept = range(since - 2 * _HOLDS_FOR_S, self._now() + _HOLDS_FOR_S)
                self._adders_usd_mwh = {run: usd_mwh for run, usd_mwh in adders.items() if run in kept}
                self._read.add(document.id)
