"""The latest of everything, as the monitor holds it in memory, and the writes that keep the views like it."""

from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec

from gridloop.contracts import codec, topics
from gridloop.contracts.controls import Erasure
from gridloop.contracts.errors import InputError
from gridloop.contracts.hedge_messages import HedgeEvent
from gridloop.contracts.ledger import Postings
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.market import Bids, LocalPrice
from gridloop.contracts.message import Batch, Effective, Message
from gridloop.contracts.network_state import NetworkReadings
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S
from gridloop.monitor import cells
from gridloop.monitor.book import OpenBook, OrderBook
from gridloop.runtime.homes.directory import Directory, SystemTime
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.layout import HISTORY_S, Write, content, rank

M = TypeVar("M", bound=Message)

READS = tuple(topic for topic in topics.TOPICS.values() if topic not in (topics.CREDENTIALS, topics.AUDIT))
RECENT_S = 1200
"""From an interval's start. After that, a figure would pass old news for the present."""
_OPEN_BOOKS = 4


def is_recent(message: Any, now: int) -> bool:
    return bool(now < message.interval_start + RECENT_S)


class FeederState:
    def __init__(self) -> None:
        self.latest: dict[str, tuple[str, Message]] = {}
        self.books: dict[int, OrderBook] = {}
        self.imbalances_micro_usd: dict[str, int] = {}
        self.open_books: dict[int, OpenBook] = {}

    def of(self, kind: type[M]) -> list[M]:
        """The latest of a kind, for each retailer or horizon, oldest first."""
        found = [(cell, message) for cell, message in self.latest.values() if isinstance(message, kind)]
        return [message for _, message in sorted(found, key=lambda pair: pair[0])]

    def note(self, name: str, cell: str, message: Message) -> None:
        if name not in self.latest or cell > self.latest[name][0]:
            self.latest[name] = cell, message

    def missing(self, now: int) -> dict[str, list[str]]:
        """What the recent messages of each type lacked."""
        missing: dict[str, list[str]] = {}
        for _, message in self.latest.values():
            if hasattr(message, "missing") and now < message.known_at + RECENT_S:
                missing.setdefault(cells.tag_of(message), []).extend(message.missing)
        return missing

    def network_limit_kw(self, now: int) -> float | None:
        """The last `now` limit stands in during the seconds before the next one."""
        for limits in sorted(self.of(FeederLimits), key=lambda limits: limits.horizon != "now"):
            if limits.interval_start <= now < limits.end + INTERVAL_S * (limits.horizon == "now"):
                return limits.limit_kw[(min(now, limits.end - 1) - limits.interval_start) // limits.step_s]
        return None

    def limit_kw(self, roster: Roster, now: int) -> float | None:
        return min(
            (kw for kw in (roster.limit_kw, self.network_limit_kw(now)) if kw is not None), default=None
        )


class MonitorState:
    def __init__(self, home_history_s: int = HISTORY_S) -> None:
        self.time = SystemTime()
        self.directory = Directory()
        self.feeders: dict[str, FeederState] = {}
        self.prices: dict[str, WholesalePrices] = {}
        self.weather: dict[str, Weather] = {}
        self._home_history_s = home_history_s

    def feeder(self, feeder_id: str) -> FeederState:
        return self.feeders.get(feeder_id) or self.feeders.setdefault(feeder_id, FeederState())

    def rosters(self) -> list[Roster]:
        now = self.time.now()
        return [roster for name in self.directory.feeders if (roster := self.directory.roster(name, now))]

    def restore(self, feeder_id: str, latest: dict[str, str]) -> None:
        """From a feeder's view, so that a restart leaves no gap in the figures."""
        feeder = self.feeder(feeder_id)
        for name, cell in latest.items():
            if name.startswith("imbalance/"):
                feeder.imbalances_micro_usd[name] = content(cell)
            elif name.startswith("order-book/"):
                book = msgspec.convert(content(cell), OrderBook)
                feeder.books.setdefault(book.interval_start, book)
            else:
                try:
                    feeder.note(name, cell, codec.decode(cell.partition("|")[2].encode()).message)
                except InputError:
                    continue  # Another release wrote it.

    def fold(self, messages: Iterable[Message]) -> list[Write]:
        """What messages write to the views. The directory must have taken the enrolments among them."""
        now = self.time.now()
        self.directory.settle(now)
        writes: list[Write] = []
        books: dict[tuple[str, int], OpenBook] = {}
        for message in messages:
            if isinstance(message, Erasure) and not self.directory.home(message.feeder_id, message.home_id):
                writes.append(("drop", views.home_history(message.feeder_id, message.home_id), "", ""))
            # A message from the far future would outrank all that follow it. Services refuse it too.
            elif not isinstance(message, Effective) and message.known_at <= now + 2 * DAY_S:
                self._take(message, now, writes)
                if isinstance(message, Bids) and (book := self._book_of(message)):
                    books[message.feeder_id, book.interval_start] = book
        writes += [self._curve(feeder_id, book) for (feeder_id, _), book in books.items()]
        return writes

    def totals(self) -> list[Write]:
        now, fleet = self.time.now(), {"load_kw": 0.0, "limit_kw": 0.0, "homes": 0, "feeders_over_limit": 0}
        writes: list[Write] = []
        for roster in self.rosters():
            feeder_id = roster.feeder.feeder_id
            feeder = self.feeder(feeder_id)
            head, limit_kw = next(iter(feeder.of(FeederReading)), None), feeder.limit_kw(roster, now)
            over = bool(head and limit_kw is not None and head.power_kw > limit_kw)
            own = {
                "load_kw": head and head.power_kw,
                "load_at": head and head.interval_start,
                "limit_kw": limit_kw,
                "network_limit_kw": feeder.network_limit_kw(now),
                "over_limit": over,
                "price_usd_mwh": next(
                    (p.price_usd_mwh for p in feeder.of(LocalPrice) if is_recent(p, now)), None
                ),
                "events": [
                    event for event in feeder.of(HedgeEvent) if event.homes_set_back and is_recent(event, now)
                ],
                "degraded": [line for lines in feeder.missing(now).values() for line in lines]
                + self._silences(roster, now),
                "ledger_imbalance_usd": sum(feeder.imbalances_micro_usd.values()) / 1e6,
            }
            writes.append(("put", views.FLEET, f"feeder/{feeder_id}", f"|{cells.text(own)}"))
            fleet["load_kw"] += head.power_kw if head else 0.0
            fleet["limit_kw"] += limit_kw or 0.0
            fleet["homes"] += int(roster.active.sum())
            fleet["feeders_over_limit"] += over
        return [*writes, ("put", views.FLEET, "totals", f"|{cells.text(fleet)}")]

    def _silences(self, roster: Roster, now: int) -> list[str]:
        """A service that has stopped cannot say that it lacks anything."""
        record, feeder = roster.feeder, self.feeder(roster.feeder.feeder_id)
        prices, weather = self.prices.get(record.settlement_point), self.weather.get(record.weather_place)
        heard = {
            "wholesale prices": (prices and prices.end, 1800),
            "weather": (weather and weather.time, 3 * HOUR_S),
            "the feeder's head": (
                next((head.interval_start for head in feeder.of(FeederReading)), None),
                RECENT_S,
            ),
        }
        if "market" in roster.programs:
            heard["the market"] = (next((price.interval_start for price in feeder.of(LocalPrice)), None), 900)
        return [
            f"{what}: nothing for {(now - at) // 60} minutes" if at else f"{what}: nothing yet"
            for what, (at, most_s) in heard.items()
            if not at or now - at > most_s
        ]

    def _take(self, message: Message, now: int, writes: list[Write]) -> None:
        if isinstance(message, Batch):
            recent = getattr(message, "interval_start", message.known_at) > now - max(
                self._home_history_s, 2 * DAY_S * bool(message.tables)
            )
            if self._home_history_s and recent and message.topic is not topics.FORECASTS:
                writes += cells.home_rows(message, self._home_history_s, self.directory)
        elif isinstance(message, WholesalePrices | Weather):
            writes += cells.zone_points(message)
            self._note_zone(message)
        elif isinstance(message, Postings):
            writes += cells.account_sums(message)
            if imbalance := message.imbalance_micro_usd():
                name = f"imbalance/{message.subject}"
                self.feeder(message.feeder_id).imbalances_micro_usd[name] = imbalance
                writes.append(("put", views.feeder_latest(message.feeder_id), name, f"|{imbalance}"))
        elif isinstance(message, Rejection) or _about_a_feeder(message):
            name, cell = cells.latest_cell(message)
            self.feeder(message.feeder_id).note(name, cell, message)
            writes += [("keep", views.feeder_latest(message.feeder_id), name, cell)]
            writes += cells.feeder_points(message)

    def _note_zone(self, message: WholesalePrices | Weather) -> None:
        if isinstance(message, Weather):
            if message.recency >= self.weather.get(message.place, message).recency:
                self.weather[message.place] = message
        elif (
            message.market != "day_ahead"
            and message.recency >= self.prices.get(message.point, message).recency
        ):
            self.prices[message.point] = message

    def _book_of(self, bids: Bids) -> OpenBook | None:
        books, start = self.feeder(bids.feeder_id).open_books, bids.interval_start
        if not self.time.now() - _OPEN_BOOKS * INTERVAL_S < start:
            return None
        for old in [old for old in books if old <= self.time.now() - _OPEN_BOOKS * INTERVAL_S]:
            del books[old]
        book = books.get(start) or books.setdefault(start, OpenBook(start))
        book.take(bids)
        return book

    def _curve(self, feeder_id: str, book: OpenBook) -> Write:
        curves, start = self.feeder(feeder_id).books, book.interval_start
        curves[start] = curve = book.curve()
        for old in [old for old in curves if old <= self.time.now() - 2 * _OPEN_BOOKS * INTERVAL_S]:
            del curves[old]
        # Devices may bid an hour ahead, and that must not displace the book that is being cleared.
        name = f"order-book/{start // INTERVAL_S % (12 + _OPEN_BOOKS)}"
        return (
            "keep",
            views.feeder_latest(feeder_id),
            name,
            rank(start, curve.bids, book.known_at) + cells.text(curve),
        )


def _about_a_feeder(message: Message) -> bool:
    of_homes = hasattr(message, "parties") or hasattr(message, "home_ids")
    return bool(message.feeder_id) and not of_homes and not isinstance(message, NetworkReadings)
