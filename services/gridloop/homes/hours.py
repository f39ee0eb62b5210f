"""The hours of a fit: each one's weather and its place in the week."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.series import WeatherSeries
from gridloop.contracts.timegrid import HOUR_S
from gridloop.sunshine import clear_sky_w_m2

SLOTS = 48
"""The hours of a working day, then those of a day at the weekend."""
_EXTREME_HOURS = 100
_FARTHEST_OBSERVATION_S = 3 * HOUR_S
_MEAN_SKY = 0.75
"""The share of a clear sky's sunshine that stands in where none was measured."""


@dataclass(frozen=True)
class Place:
    timezone: str = "America/Chicago"
    latitude: float = 30.27
    longitude: float = -97.74


@dataclass(frozen=True)
class Hours:
    """An unbroken row of hours. The weather is that of each one's middle."""

    start: Ints
    weather: WeatherSeries
    place: Place
    metered: Bools
    """The hours from the meters' first reading to their last. A replay may add others, to draw homes for."""

    @cached_property
    def _middle(self) -> Ints:
        return self.start + HOUR_S // 2

    @cached_property
    def has_weather(self) -> Bools:
        return _near(self._middle, self.weather.time[np.isfinite(self.weather.temperature_c)])

    @cached_property
    def outdoor_c(self) -> Floats:
        return self._between_observations(self.weather.temperature_c, 20.0)

    @cached_property
    def clear_sky_w_m2(self) -> Floats:
        latitude, longitude = self.place.latitude, self.place.longitude
        return np.array([clear_sky_w_m2(moment, latitude, longitude) for moment in self._middle.tolist()])

    @cached_property
    def sun_w_m2(self) -> Floats:
        return self._between_observations(self.weather.ghi_w_m2, _MEAN_SKY * self.clear_sky_w_m2)

    @cached_property
    def dew_point_c(self) -> Floats:
        """By Magnus's formula. Where humidity was not measured, it is the mean of the other hours."""
        humidity = self._between_observations(self.weather.relative_humidity_pct, np.nan).clip(1, 100) / 100
        term = np.log(humidity) + 17.62 * self.outdoor_c / (243.12 + self.outdoor_c)
        dew_c = 243.12 * term / (17.62 - term)
        known = np.isfinite(dew_c)
        return np.where(known, dew_c, dew_c[known].mean() if known.any() else 0.0)

    @cached_property
    def _local(self) -> pl.Series:
        utc = pl.from_epoch(pl.Series(self.start), "s").dt.replace_time_zone("UTC")
        return utc.dt.convert_time_zone(self.place.timezone)

    @cached_property
    def hour_of_day(self) -> Ints:
        return self._local.dt.hour().to_numpy().astype(np.int64)

    @cached_property
    def weekend(self) -> Bools:
        return np.asarray(self._local.dt.weekday().to_numpy() > 5)

    @cached_property
    def slot(self) -> Ints:
        return self.hour_of_day + 24 * self.weekend

    @cached_property
    def day(self) -> Ints:
        """The number of each hour's local day, from 0."""
        days = self._local.dt.date().cast(pl.Int64).to_numpy()
        return np.asarray(days - days[0])

    @cached_property
    def day_starts(self) -> Ints:
        """The first hour of each local day."""
        return np.flatnonzero(np.diff(self.day, prepend=-1))

    @cached_property
    def metered_days(self) -> float:
        return float((self.metered & self.has_weather).sum() / 24)

    def extreme(self, *, hot: bool) -> Bools:
        """The hottest or the coldest metered hours, and no more than a fifth of them all."""
        rows = np.flatnonzero(self.metered & self.has_weather)
        order = np.argsort(-self.outdoor_c[rows] if hot else self.outdoor_c[rows], kind="stable")
        return np.isin(np.arange(len(self.start)), rows[order[: min(_EXTREME_HOURS, len(rows) // 5 + 1)]])

    @cached_property
    def hot_weather(self) -> tuple[float, float]:
        """The mean temperature and sunshine of the hottest hours."""
        hot = self.extreme(hot=True)
        return float(self.outdoor_c[hot].mean()), float(self.sun_w_m2[hot].mean())

    def daily_sums(self, values: ArrayLike) -> Floats:
        """Hours are along the last axis."""
        return np.asarray(np.add.reduceat(np.asarray(values, np.float32), self.day_starts, axis=-1), float)

    def _between_observations(self, values: Floats, otherwise: Floats | float) -> Floats:
        known = np.isfinite(values)
        if not known.any():
            return np.zeros(len(self.start)) + otherwise
        times = self.weather.time[known]
        return np.where(_near(self._middle, times), np.interp(self._middle, times, values[known]), otherwise)


def _near(moments: Ints, times: Ints) -> Bools:
    if not len(times):
        return np.zeros(len(moments), dtype=bool)
    after = np.searchsorted(times, moments).clip(0, len(times) - 1)
    distance_s = np.minimum(np.abs(times[after] - moments), np.abs(times[(after - 1).clip(0)] - moments))
    return np.asarray(distance_s <= _FARTHEST_OBSERVATION_S)
