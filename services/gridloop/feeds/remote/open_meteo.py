"""Open-Meteo's archive and forecast, as tables in UTC."""

from dataclasses import dataclass
from datetime import date

import msgspec
import polars as pl
from msgspec import Struct

from gridloop.contracts.errors import warn
from gridloop.contracts.message import Celsius, Moment
from gridloop.feeds.places import Place
from gridloop.feeds.remote.web import Clock, FeedError, Request, Web
from gridloop.feeds.settings import FeedsSettings
from gridloop.runtime.live.settings import Secret

MOST_PAST_DAYS = 92
OBSERVATIONS = pl.Schema(
    {
        "time": pl.Int64,
        "temperature_c": pl.Float64,
        "relative_humidity_pct": pl.Float64,
        "ghi_w_m2": pl.Float64,
    }
)
"""As the service gives them, and as the cache keeps them: sunshine is the mean of the hour before."""

_PAID_ARCHIVE_URL = "https://customer-archive-api.open-meteo.com/v1/archive"
_VARIABLES = "temperature_2m,relative_humidity_2m,shortwave_radiation"
_FORECAST_DAYS = 5  # counted from midnight UTC, so 72 hours and the sunshine of the hour after


class _Hourly(Struct):
    time: list[Moment]
    temperature_2m: list[Celsius | None]
    relative_humidity_2m: list[float | None]
    shortwave_radiation: list[float | None]


class _Current(Struct):
    time: Moment
    temperature_2m: Celsius | None = None
    relative_humidity_2m: float | None = None
    shortwave_radiation: float | None = None


class _Reply(Struct):
    hourly: _Hourly
    current: _Current | None = None


@dataclass(frozen=True)
class Outlook:
    """Tables of ``OBSERVATIONS``: the hours before and after now, and at most one row for now itself."""

    hourly: pl.DataFrame
    current: pl.DataFrame


def _sound(table: pl.DataFrame) -> pl.DataFrame:
    """An hour that the service does not have yet comes as null."""
    humidity, sun = pl.col("relative_humidity_pct").clip(0, 100), pl.col("ghi_w_m2").clip(0, 2000)
    return table.drop_nulls("temperature_c").with_columns(humidity, sun).unique("time").sort("time")


def _read(data: bytes) -> Outlook:
    reply = msgspec.json.decode(data, type=_Reply)
    columns = msgspec.structs.astuple(reply.hourly)
    if len(set(map(len, columns))) > 1:
        raise ValueError("its hourly lists differ in length")
    current = [msgspec.structs.astuple(reply.current)] if reply.current else []
    return Outlook(
        _sound(pl.DataFrame(columns, OBSERVATIONS, orient="col")),
        _sound(pl.DataFrame(current, OBSERVATIONS, orient="row")),
    )


class OpenMeteo:
    def __init__(self, settings: FeedsSettings, clock: Clock) -> None:
        self._settings = settings
        self._archive_url, self._archive_key = settings.weather_archive_url, settings.weather_key
        self._web = Web("Open-Meteo", settings.spacing_s, settings, clock)

    def archive(self, place: Place, first: date, last: date) -> pl.DataFrame:
        """Whole UTC days. The last few before today may be missing."""
        days = {"start_date": first.isoformat(), "end_date": last.isoformat()}
        try:
            return self._fetch(self._archive_url, place, days, self._archive_key).hourly
        except FeedError as error:
            if error.status != 403 or self._archive_key is None:
                raise
        warn(
            "Open-Meteo's archive refuses feeds.weather_key, as it does for plans with forecasts alone. "
            "It is asked without the key, as the free service, which is for non-commercial use"
        )
        self._archive_key = None
        if self._archive_url == _PAID_ARCHIVE_URL:
            self._archive_url = FeedsSettings().weather_archive_url
        return self._fetch(self._archive_url, place, days, None).hourly

    def outlook(self, place: Place, past_days: int) -> Outlook:
        span = {"past_days": str(min(past_days, MOST_PAST_DAYS)), "forecast_days": str(_FORECAST_DAYS)}
        span["current"] = _VARIABLES
        return self._fetch(self._settings.weather_forecast_url, place, span, self._settings.weather_key)

    def _fetch(self, url: str, place: Place, span: dict[str, str], key: Secret | None) -> Outlook:
        query = span | {
            "latitude": f"{place.latitude:.4f}",
            "longitude": f"{place.longitude:.4f}",
            "hourly": _VARIABLES,
            "timezone": "GMT",
            "timeformat": "unixtime",
        }
        if key:
            query["apikey"] = key.reveal()
        return self._web.fetch(Request(url, query), _read)
