"""What the monitor shows of the market: prices, the demand curve and the order book."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import msgspec

from gridloop.contracts.market import Bids, LocalPrice, SetpointBids
from gridloop.contracts.message import Message
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.monitor.cells import text
from gridloop.monitor.feeder import FeederState
from gridloop.monitor.parts import Figure, LastHeard, MonitorPart
from gridloop.programs.market.open_book import OpenBook, OrderBook
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.views.layout import Write, content, feeder_latest, rank

CURVE_PRICES_USD_MWH = (25, 50, 100, 250, 500, 1000, 5000)
_OPEN_BOOKS = 4
_PRICE_FIELDS = (
    "price_usd_mwh",
    "supply_price_usd_mwh",
    "awarded_kw",
    "unresponsive_kw",
    "margin_kw",
    "excess_kw",
    "constrained",
    "sold_kw",
)
_HELP = {
    "local_price_usd_mwh": "The last auction's price.",
    "local_supply_price_usd_mwh": "The wholesale price plus the loss mark-up.",
    "local_awarded_kw": "Power awarded to bids.",
    "local_unresponsive_kw": "Forecast load that does not bid.",
    "local_margin_kw": "Room kept for the forecast's error.",
    "local_excess_kw": "How far load that must be served is over the limit.",
    "local_constrained": "1 if the limit denied a bid at or above the supply price.",
    "local_bid_kw": "Power that was bid for.",
    "local_bids": "Devices that bid.",
    "demand_curve_load_kw": "Power bid at a price or above it.",
    "demand_curve_entropy": "The diversity of bid prices, from 0 to 1.",
    "demand_curve_elasticity": "The fitted curve's elasticity at its middle.",
    "demand_curve_mid_price_usd_mwh": "The price at which half of the responsive load leaves.",
    "demand_curve_responsive_kw": "Load that responds to the price.",
    "demand_curve_unresponsive_kw": "Load that does not bid, and bids at the cap.",
    "demand_curve_spread_usd_mwh": "The width of the fitted curve.",
    "local_sold_kw": "Power that devices were awarded to give.",
}


class MarketMonitor(MonitorPart):
    help = _HELP
    sheds = ("market",)
    home_history_s: ClassVar[Mapping[type[Message], int]] = dict.fromkeys(
        (Bids, SetpointBids), 2 * INTERVAL_S
    )

    def __init__(self) -> None:
        self._open: dict[str, dict[int, OpenBook]] = {}
        """By feeder and interval, as are the curves."""
        self._curves: dict[str, dict[int, OrderBook]] = {}

    def figures(self, feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
        for price in feeder.recent(LocalPrice, now):
            for name in _PRICE_FIELDS:
                yield Figure(f"local_{name}", getattr(price, name))
            yield Figure("demand_curve_entropy", price.entropy)
            if curve := price.curve:
                yield Figure("demand_curve_mid_price_usd_mwh", curve.middle_usd_mwh)
                for name in ("elasticity", "spread_usd_mwh", "responsive_kw", "unresponsive_kw"):
                    yield Figure(f"demand_curve_{name}", getattr(curve, name))
            if book := self._curves.get(price.feeder_id, {}).get(price.interval_start):
                yield Figure("local_bids", book.bids)
                yield Figure("local_bid_kw", max(book.load_kw, default=0.0))
                for at in CURVE_PRICES_USD_MWH:
                    yield Figure("demand_curve_load_kw", book.load_at(at), {"price": str(at)})

    def latest_data(self, feeder: FeederState, roster: Roster) -> dict[str, int]:
        if "market" not in roster.programs:
            return {}
        # A market that has never cleared is as old as its feeder's record.
        return {"price": max((p.interval_start for p in feeder.of(LocalPrice)), default=roster.feeder.due)}

    def last_heard(self, feeder: FeederState, roster: Roster) -> Iterator[LastHeard]:
        if "market" in roster.programs:
            cleared = next((price.interval_start for price in feeder.of(LocalPrice)), None)
            yield LastHeard("the market", cleared, most_s=3 * INTERVAL_S)

    def live_status(self, feeder: FeederState, now: int) -> dict[str, Any]:
        return {"price_usd_mwh": next((p.price_usd_mwh for p in feeder.recent(LocalPrice, now)), None)}

    def history(self, message: Message) -> dict[str, float | None]:
        if not isinstance(message, LocalPrice):
            return {}
        return {"price_usd_mwh": message.price_usd_mwh, "limit_kw": message.limit_kw}

    def fold(self, messages: Sequence[Message], now: int) -> list[Write]:
        closed = now - _OPEN_BOOKS * INTERVAL_S
        changed: dict[tuple[str, int], OpenBook] = {}
        for bids in messages:
            if isinstance(bids, Bids) and bids.interval_start > closed:
                books = self._open.setdefault(bids.feeder_id, {})
                _forget(books, closed)
                book = books.setdefault(bids.interval_start, OpenBook(bids.interval_start))
                book.take(bids)
                changed[bids.feeder_id, bids.interval_start] = book
        return [self._curve(feeder_id, book, now) for (feeder_id, _), book in changed.items()]

    def restore(self, feeder_id: str, name: str, cell: str) -> bool:
        if not name.startswith("order-book/"):
            return False
        book = msgspec.convert(content(cell), OrderBook)
        self._curves.setdefault(feeder_id, {}).setdefault(book.interval_start, book)
        return True

    def _curve(self, feeder_id: str, book: OpenBook, now: int) -> Write:
        start, curve = book.interval_start, book.curve()
        curves = self._curves.setdefault(feeder_id, {})
        curves[start] = curve
        _forget(curves, now - 2 * _OPEN_BOOKS * INTERVAL_S)
        # Devices may bid an hour ahead, and that must not displace the book that is being cleared.
        name = f"order-book/{start // INTERVAL_S % (12 + _OPEN_BOOKS)}"
        cell = rank(start, curve.bids, book.known_at) + text(curve)
        return Write("keep", feeder_latest(feeder_id), name, cell)


def _forget(by_interval: dict[int, Any], up_to: int) -> None:
    for start in [start for start in by_interval if start <= up_to]:
        del by_interval[start]
