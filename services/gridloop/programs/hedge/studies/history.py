"""Prices and weather on one grid of quarter-hours, as the hedge backtest sees them."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.faults import Faults
from gridloop.contracts.hedge import degrees_f_above_balance
from gridloop.contracts.series import PriceSeries, WeatherSeries
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, HOUR_S, QUARTER_S, day_bounds, local_date
from gridloop.programs.hedge.forecast.model import HORIZON, SIGN_COUNT, predict
from gridloop.programs.hedge.forecast.prices import PriceLearner, observe, observe_day_ahead
from gridloop.programs.hedge.studies.dispatch import expected_prices, on_grid

_LONGEST_WEATHER_GAP_S = 3 * HOUR_S
_DAY_AHEAD_NOTICE_S = 10 * HOUR_S + 1800  # from 13:30 to the day's first hour, the least that any hour has


@dataclass(frozen=True)
class Gap:
    """Days that were left out, both ends included."""

    first: date
    last: date
    lacks: str

    def __str__(self) -> str:
        days = str(self.first) if self.first == self.last else f"{self.first} to {self.last}"
        return f"{days} ({self.lacks})"


@dataclass(frozen=True)
class Forecasts:
    """A row per quarter-hour, made at its start: expected prices from it on, and its chance of a spike."""

    expected_usd_mwh: Floats
    spike_chance: Floats


@dataclass(frozen=True)
class PriceHistory:
    """A value per quarter-hour, NaN where it is missing. Events start only where ``counted`` is true.

    The grid begins with the prices, even before the first counted day, for the forecaster to learn from.
    """

    timezone: str
    start: Ints
    price_usd_mwh: Floats
    last_price_usd_mwh: Floats
    """The price of the interval that had last ended."""
    temperature_c: Floats
    day_ahead_usd_mwh: Floats
    counted: Bools
    days: list[date]
    day: Ints
    """Each quarter-hour's place in ``days``."""
    day_end: Ints
    gaps: list[Gap]
    weather_credit: str | None = None
    dispatch_usd_mwh: Floats | None = None
    """Three for each quarter-hour. The live policies act on these, where they are given."""

    @cached_property
    def counted_days(self) -> list[date]:
        return [self.days[day] for day in np.unique(self.day[self.counted])]

    @cached_property
    def billed_usd_mwh(self) -> Floats:
        """A recovery that runs into missing prices is charged the last known one, and so is never free."""
        known = np.where(np.isnan(self.price_usd_mwh), 0, np.arange(len(self.start)))
        return self.price_usd_mwh[np.maximum.accumulate(known)]

    @cached_property
    def cooling_degrees_f(self) -> Floats:
        return np.fmax(degrees_f_above_balance(self.temperature_c), 0.0)

    @cached_property
    def forecasts(self) -> Forecasts:
        """What the forecast service would have said, starting untrained."""
        state = PriceLearner()
        signs = np.full((len(self.start), SIGN_COUNT), np.nan)
        expected, chance = np.empty((len(self.start), HORIZON)), np.empty(len(self.start))
        model, since = state.model, 0

        def forecast(rows: slice) -> None:
            """The model changes once a day, so a day's forecasts can be worked out together."""
            expected[rows], chances = predict(model, signs[rows])
            chance[rows] = chances[:, 0]

        coming = self._day_ahead_news()[::-1]
        columns = (self.start.tolist(), self.last_price_usd_mwh.tolist(), self.temperature_c.tolist())
        for row, (now, price, temperature) in enumerate(zip(*columns, strict=True)):
            while coming and coming[-1][0] <= now:
                observe_day_ahead(state, *coming.pop()[1:])
            if not math.isnan(price):
                observe(state, now - QUARTER_S, price, None if math.isnan(temperature) else temperature)
                signs[row] = state.memory.latest_signs
                if state.model is not model:
                    forecast(slice(since, row))
                    model, since = state.model, row
        forecast(slice(since, None))
        return Forecasts(expected, chance)

    @cached_property
    def expected_on_dispatch_usd_mwh(self) -> Floats:
        """As ``forecasts``, but made every 5 minutes from the dispatch prices."""
        assert self.dispatch_usd_mwh is not None
        return expected_prices(
            int(self.start[0]),
            self.dispatch_usd_mwh,
            self.last_price_usd_mwh,
            self.temperature_c,
            self._day_ahead_news(),
        )

    def _day_ahead_news(self) -> list[tuple[int, int, float]]:
        """For each hour: by when its day-ahead price is known, its start, and that price."""
        on_the_hour = (self.start % HOUR_S == 0) & ~np.isnan(self.day_ahead_usd_mwh)
        pairs = zip(
            self.start[on_the_hour].tolist(), self.day_ahead_usd_mwh[on_the_hour].tolist(), strict=True
        )
        return [(hour - _DAY_AHEAD_NOTICE_S, hour, price) for hour, price in pairs]


def align(
    prices: PriceSeries,
    weather: WeatherSeries,
    day_ahead: PriceSeries | None = None,
    *,
    first: date | None = None,
    last: date | None = None,
    timezone: str = DEFAULT_TIMEZONE,
    dispatch: PriceSeries | None = None,
) -> PriceHistory:
    """Lay the series on the grid. A day that lacks any price, or weather for over 3 hours, is left out."""
    faults = Faults()
    if faults.instance("prices", prices, PriceSeries) and not len(prices.interval_start):
        faults.add("prices is empty")
    if faults.instance("weather", weather, WeatherSeries) and not len(weather.time):
        faults.add("weather is empty")
    if (
        day_ahead is not None
        and faults.instance("day_ahead", day_ahead, PriceSeries)
        and not len(day_ahead.interval_start)
    ):
        faults.add("day_ahead is empty")
    faults.instance("dispatch", dispatch, PriceSeries, optional=True)
    faults.day("first", first, optional=True)
    faults.day("last", last, optional=True)
    faults.timezone("timezone", timezone)
    faults.refuse()
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}")
    earliest, latest = (local_date(int(prices.interval_start[end]), timezone) for end in (0, -1))
    if (first and first > latest) or (last and last < earliest):
        raise InputError(f"the prices cover {earliest} to {latest}, and none of the days asked for")
    first, last = first or earliest, last or latest
    if prices.step_s > QUARTER_S:
        warn(
            f"the prices are {prices.step_s // 60} minutes apart, which hides short spikes and delays events"
        )

    # One more day lets the last events recover at real prices.
    days = [earliest + timedelta(n) for n in range((min(last, latest) - earliest).days + 2)]
    bounds = np.array([day_bounds(day, timezone) for day in days])
    start = np.arange(bounds[0, 0], bounds[-1, 1], QUARTER_S)
    day = np.searchsorted(bounds[:, 1], start, "right")
    price = quarterly_means(prices.interval_start, prices.price_usd_mwh, prices.step_s, start)
    ended = (start - start % max(prices.step_s, QUARTER_S) - start[0]) // QUARTER_S - 1
    temperature = _last_observed(weather, start)

    no_price, no_weather = (np.bincount(day, np.isnan(values)) > 0 for values in (price, temperature))
    wanted = np.array([first <= each <= last for each in days])
    gaps = _gaps(first, last, days, no_price, no_weather)
    counted = (wanted & ~no_price & ~no_weather)[day]
    if not counted.any():
        observed = " to ".join(str(local_date(int(weather.time[end]), timezone)) for end in (0, -1))
        raise InputError(
            f"no whole day from {first} to {last} has both prices and weather: "
            f"the prices cover {earliest} to {latest}, and the weather {observed}"
        )
    if gaps:
        more = f" and {len(gaps) - 10} more spans" if len(gaps) > 10 else ""
        warn(f"left out: {', '.join(map(str, gaps[:10]))}{more}")
    ahead = np.full(len(start), np.nan)
    if day_ahead is not None:
        ahead = quarterly_means(day_ahead.interval_start, day_ahead.price_usd_mwh, day_ahead.step_s, start)
        if np.isnan(ahead[counted]).all():
            raise InputError(f"the day-ahead prices cover none of the days from {first} to {last}")
    last_price = np.where(ended >= 0, price[ended], np.nan)
    return PriceHistory(
        timezone=timezone,
        start=start,
        price_usd_mwh=price,
        last_price_usd_mwh=last_price,
        temperature_c=temperature,
        day_ahead_usd_mwh=ahead,
        counted=counted,
        days=days,
        day=day,
        day_end=bounds[day, 1],
        gaps=gaps,
        weather_credit=weather.credit,
        dispatch_usd_mwh=None if dispatch is None else on_grid(dispatch, start, counted),
    )


def quarterly_means(interval_start: Ints, values: Floats, step_s: int, start: Ints) -> Floats:
    """Each quarter-hour's mean of a finer series, or its value in a coarser one."""
    if step_s >= QUARTER_S:
        row = np.searchsorted(interval_start, start, "right") - 1
        return np.where((row >= 0) & (start < interval_start[row] + step_s), values[row], np.nan)
    quarter = (interval_start - start[0]) // QUARTER_S
    inside = (quarter >= 0) & (quarter < len(start))
    count = np.bincount(quarter[inside], minlength=len(start))
    total = np.bincount(quarter[inside], values[inside], len(start))
    means: Floats = np.divide(total, count, out=np.full(len(start), np.nan), where=count > 0)
    return means


def _last_observed(weather: WeatherSeries, start: Ints) -> Floats:
    """No interpolation, which would tell a live policy the next observation."""
    row = np.searchsorted(weather.time, start, "right") - 1
    temperature = np.where(
        (row >= 0) & (start - weather.time[row] < weather.step_s + _LONGEST_WEATHER_GAP_S),
        weather.temperature_c[row],
        np.nan,
    )
    # Stations report at such times as 00:53, which must not cost a file its first day.
    temperature[(row < 0) & (weather.time[0] - start <= HOUR_S)] = weather.temperature_c[0]
    return temperature


def _gaps(first: date, last: date, days: list[date], no_price: Bools, no_weather: Bools) -> list[Gap]:
    gaps: list[Gap] = []
    for offset in range((last - first).days + 1):
        day = first + timedelta(offset)
        row = (day - days[0]).days
        if not 0 <= row < len(days) or no_price[row]:
            lacks = "prices missing"
        elif no_weather[row]:
            lacks = "weather missing"
        else:
            continue
        joins = gaps and gaps[-1].lacks == lacks and (day - gaps[-1].last).days == 1
        gaps.append(Gap(gaps.pop().first if joins else day, day, lacks))
    return gaps
