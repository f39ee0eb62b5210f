"""Open-Meteo's current weather and forecast as a live feed."""

import polars as pl

from gridloop.contracts.message import Message
from gridloop.contracts.outside import Weather, WeatherForecast
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, floor
from gridloop.feeds.live.feed import LONGEST_GAP_S, WRITER, Age, Feed, Polled, Schedule, Subjects
from gridloop.feeds.remote.open_meteo import OpenMeteo, Outlook
from gridloop.feeds.remote.web import Clock, FeedError
from gridloop.feeds.settings import FeedsSettings

_FORECAST_HOURS = 72


class WeatherFeed(Feed):
    def __init__(self, settings: FeedsSettings, clock: Clock) -> None:
        super().__init__("weather", Schedule(900, 60), clock)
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
            now = self._now()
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


def _observations(place: str, outlook: Outlook, since: int, now: int) -> list[Weather]:
    time = pl.col("time")
    rows = pl.concat([outlook.hourly.filter(time <= now), outlook.current.filter(time <= now + INTERVAL_S)])
    rows = rows.filter(time > since).unique("time", keep="last").sort("time")
    return [Weather(writer=WRITER, known_at=now, place=place, **row) for row in rows.iter_rows(named=True)]
