"""Outside data in."""

from gridloop.feeds.download import History, download_history
from gridloop.feeds.readers import ReadOptions, read_meters, read_prices, read_weather

__all__ = ["History", "ReadOptions", "download_history", "read_meters", "read_prices", "read_weather"]
