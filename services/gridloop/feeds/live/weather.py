"""Open-Meteo's current weather and forecast as a live feed."""

import numpy as np
import polars as pl

from gridloop.contracts.message import Message
from gridloop.contracts.outside import Weather, WeatherForecast
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, floor
from gridloop.feeds.live.feed import LONGEST_GAP_S, WRITER, Age, Feed, Polled, Schedule, Subjects
from gridloop.feeds.remote.open_meteo import OpenMeteo, Outlook
from gridloop.feeds.remote.web import Clock, FeedError
from gridloop.feeds.settings import FeedsSettings

_FORECAST_HOURS = 72
_POLLED_EVERY_S = 900


class WeatherFeed(Feed):
    def __init__(self, settings: FeedsSettings, clock: Clock) -> None:
        super().__init__("weather", Schedule(_POLLED_EVERY_S, 60), clock)
        self._service = OpenMeteo(settings, clock)
        self._backfill_s = settings.backfill_hours * HOUR_S
        self._observed_at: dict[str, int] = {}
        self._forecasts: dict[str, WeatherForecast] = {}

    def remember(self, message: Message) -> None:
        if isinstance(message, Weather):
            self._observed_at[message.place] = max(message.time, self._observed_at.get(message.place, 0))
        elif isinstance(message, WeatherForecast):
            self._forecasts[message.place] = message

    def ages(self, subjects: Subjects) -> list[Age]:
        now, ages = self._now(), []
        for place in subjects.places:
            forecast = self._forecasts.get(place.name)
            ages.append(Age.of("weather", place.name, self._observed_at.get(place.name), now, HOUR_S))
            ages.append(
                Age.of("forecast", place.name, forecast.known_at if forecast else None, now, 3 * HOUR_S)
            )
        return ages

    def _poll(self, subjects: Subjects) -> Polled:
        messages: list[Message] = []
        problem = None
        for place in subjects.places:
            now = self._now()
            since = self._observed_at.get(place.name, now - self._backfill_s - HOUR_S)
            since = max(since, now - LONGEST_GAP_S)
            try:
                outlook = self._service.outlook(place, max(now // DAY_S - since // DAY_S, 0))
            except FeedError as error:
                problem = str(error)
                continue
            now, outlook = self._now(), _with_coming_sunshine(outlook)
            news = [
                *_observations(place.name, outlook, since, now),
                *self._forecast(place.name, outlook, now),
            ]
            for message in news:
                self.remember(message)
            messages += news
        return Polled(messages, problem)

    def _forecast(self, place: str, outlook: Outlook, now: int) -> list[WeatherForecast]:
        """The unbroken run of hours from this one on, if it is not the one that was last published."""
        start = floor(now, HOUR_S)
        hours = outlook.hourly.filter(pl.col("time") >= start).head(_FORECAST_HOURS + 1)
        hours = hours.filter(pl.col("time") == start + HOUR_S * pl.int_range(pl.len()))
        temperature_c = tuple(hours["temperature_c"])
        sun = None if hours["ghi_w_m2"].has_nulls() else tuple(hours["ghi_w_m2"])
        last = self._forecasts.get(place)
        if hours.is_empty() or (
            last and (last.start, last.temperature_c, last.ghi_w_m2) == (start, temperature_c, sun)
        ):
            return []
        return [
            WeatherForecast(
                writer=WRITER,
                known_at=now,
                place=place,
                start=start,
                temperature_c=temperature_c,
                ghi_w_m2=sun,
            )
        ]


def _with_coming_sunshine(outlook: Outlook) -> Outlook:
    """The service gives the mean of the time before each stamp, and a message holds for the time after."""
    sunny = outlook.hourly.drop_nulls("ghi_w_m2")
    middles, means = sunny["time"].to_numpy() - HOUR_S // 2, sunny["ghi_w_m2"].to_numpy()

    def for_the_next(seconds: int, rows: pl.DataFrame) -> pl.DataFrame:
        sun = np.full(rows.height, np.nan)
        if sunny.height:
            sun = np.interp(rows["time"].to_numpy() + seconds // 2, middles, means, np.nan, np.nan)
        return rows.with_columns(ghi_w_m2=pl.Series(sun.round(2), nan_to_null=True))

    return Outlook(for_the_next(HOUR_S, outlook.hourly), for_the_next(_POLLED_EVERY_S, outlook.current))


def _observations(place: str, outlook: Outlook, since: int, now: int) -> list[Weather]:
    time = pl.col("time")
    rows = pl.concat([outlook.hourly.filter(time <= now), outlook.current.filter(time <= now + INTERVAL_S)])
    rows = rows.filter(time > since).unique("time", keep="last").sort("time")
    return [Weather(writer=WRITER, known_at=now, place=place, **row) for row in rows.iter_rows(named=True)]
