"""Following ERCOT and the weather as they happen. Nothing here knows of Kafka."""

from gridloop.contracts.timegrid import DAY_S
from gridloop.feeds.live.adders import AdderFeed
from gridloop.feeds.live.book import PriceBook
from gridloop.feeds.live.feed import LONGEST_GAP_S, Feed
from gridloop.feeds.live.load import LoadFeed
from gridloop.feeds.live.prices import PriceFeed
from gridloop.feeds.live.sources import PriceSource
from gridloop.feeds.live.weather import WeatherFeed
from gridloop.feeds.remote.ercot_api import ErcotApi
from gridloop.feeds.remote.public_reports import PublicReports
from gridloop.feeds.remote.reports import CORRECTIONS, DAY_AHEAD, DISPATCH, SETTLEMENT
from gridloop.feeds.remote.web import Clock
from gridloop.feeds.settings import FeedsSettings


def all_feeds(settings: FeedsSettings, clock: Clock, *, with_load: bool = False) -> list[Feed]:
    files = PublicReports(settings, clock)
    api = ErcotApi(settings, clock) if settings.ercot_username else None
    book = PriceBook(max(settings.correction_days * DAY_S, LONGEST_GAP_S) + DAY_S)
    adders = AdderFeed(files, book, clock)
    prices = [
        PriceFeed(report, PriceSource(report, files, api, clock), book, settings, clock, adders)
        for report in (DISPATCH, SETTLEMENT, DAY_AHEAD, CORRECTIONS)
    ]
    return [*prices, adders, WeatherFeed(settings, clock), *([LoadFeed(files, clock)] if with_load else [])]
