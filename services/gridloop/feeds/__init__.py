"""Outside data in."""

from gridloop.feeds.readers import ReadOptions, read_meters, read_prices, read_weather

__all__ = ["ReadOptions", "read_meters", "read_prices", "read_weather"]
