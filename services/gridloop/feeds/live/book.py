"""The prices that are on the topic, so that only news is put there."""

import threading
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

import polars as pl

from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.timegrid import ceil
from gridloop.feeds.live.feed import WRITER
from gridloop.feeds.remote.reports import DISPATCH, Report

_MOST_IN_A_MESSAGE = 1000
_REMEMBERED = 1
"""The revision of a price found on the topic. It may be a correction, which the original must not undo."""


@dataclass(frozen=True, slots=True)
class _Price:
    usd_mwh: float
    revision: int
    known_at: int


class PriceBook:
    """The feeds of settlement prices and of corrections share one, each from its own thread."""

    def __init__(self, kept_s: int) -> None:
        self._kept_s = kept_s
        self._prices: dict[tuple[str, str], dict[int, _Price]] = defaultdict(dict)
        self._lock = threading.Lock()

    def remember(self, message: WholesalePrices) -> None:
        with self._lock:
            prices = self._prices[message.point, message.market]
            starts = range(message.interval_start, message.end, message.step_s)
            for start, usd_mwh in zip(starts, message.price_usd_mwh, strict=True):
                if start not in prices or prices[start].known_at <= message.known_at:
                    prices[start] = _Price(usd_mwh, _REMEMBERED, message.known_at)

    def newest(self, report: Report, point: str) -> int | None:
        with self._lock:
            return max(self._prices[point, report.market], default=None)

    def news_from(self, report: Report, point: str) -> int | None:
        """What follows the newest price: the next interval, or the second after the last dispatch run."""
        with self._lock:
            prices = self._prices[point, report.market]
            if not prices:
                return None
            newest = max(prices)
            if report is DISPATCH:
                return max(newest, prices[newest].revision + 1)
            return newest + report.step_s

    def first_gap(self, report: Report, point: str, earliest: int, latest: int) -> int:
        """The first missing interval since the oldest price, looking from between the two moments."""
        with self._lock:
            prices = self._prices[point, report.market]
            # A correction of weeks ago does not mean that the feed was running then.
            oldest = min((s for s in prices if s >= earliest), default=earliest if prices else latest)
            start = ceil(min(oldest, latest), report.step_s)
            while start in prices:
                start += report.step_s
            return start

    def news(self, report: Report, point: str, quotes: pl.DataFrame, now: int) -> list[WholesalePrices]:
        """Enter one point's quotes. Gives those that are new or changed, as runs of intervals."""
        latest = quotes.sort("interval_start", "revision", maintain_order=True)
        latest = latest.unique("interval_start", keep="last", maintain_order=True)
        changed: list[tuple[int, _Price]] = []
        with self._lock:
            prices = self._prices[point, report.market]
            for start in [start for start in prices if start < now - self._kept_s]:
                del prices[start]
            for _, start, usd_mwh, revision in latest.iter_rows():
                old = prices.get(start)
                if old and revision < old.revision:
                    continue
                if old and old.usd_mwh == usd_mwh:
                    prices[start] = _Price(usd_mwh, revision, old.known_at)
                    continue
                # Readers tell a correction from its original by a later known_at alone.
                prices[start] = _Price(usd_mwh, revision, max(now, old.known_at + 1) if old else now)
                changed.append((start, prices[start]))
        messages = []
        for _, numbered in groupby(
            enumerate(changed),
            lambda row: (
                row[1][0] - row[0] * report.step_s,
                row[1][1].known_at,
                row[0] // _MOST_IN_A_MESSAGE,
            ),
        ):
            starts, run = zip(*(row for _, row in numbered), strict=True)
            messages.append(
                WholesalePrices(
                    writer=WRITER,
                    known_at=run[0].known_at,
                    point=point,
                    market=report.market,
                    interval_start=starts[0],
                    step_s=report.step_s,
                    price_usd_mwh=tuple(price.usd_mwh for price in run),
                )
            )
        return messages
