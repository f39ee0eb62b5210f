"""Outside data in."""

from gridloop.feeds.history.download import Download, download_history
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.series.readers import (
    read_load_forecast,
    read_meters,
    read_prices,
    read_system_load,
    read_weather,
)

__all__ = [
    "Download",
    "ReadOptions",
    "download_history",
    "read_load_forecast",
    "read_meters",
    "read_prices",
    "read_system_load",
    "read_weather",
]
