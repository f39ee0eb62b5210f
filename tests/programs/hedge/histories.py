"""Made-up prices and weather."""

from datetime import date

import numpy as np

from gridloop.contracts.series import PriceSeries, WeatherSeries
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, day_bounds
from gridloop.studies.hedge import align

JULY = day_bounds(date(2019, 7, 1), DEFAULT_TIMEZONE)[0]


def price_series(prices, start=JULY, step_s=900):
    prices = np.asarray(prices, dtype=float)
    known = ~np.isnan(prices)
    return PriceSeries((start + np.arange(len(prices)) * step_s)[known], prices[known], step_s)


def weather_series(hours, temperature_c=35.0, start=JULY):
    temperature = np.broadcast_to(temperature_c, hours).astype(float)
    known = ~np.isnan(temperature)
    unknown = np.full(known.sum(), np.nan)
    return WeatherSeries((start + np.arange(hours) * 3600)[known], temperature[known], unknown, unknown, 3600)


def history(prices, temperature_c=35.0, start=JULY, day_ahead=None, **options):
    ahead = None if day_ahead is None else price_series(day_ahead, start, 3600)
    weather = weather_series(len(prices) // 4, temperature_c, start)
    return align(price_series(prices, start), weather, ahead, **options)


def spiky(days, seed=0):
    """Calm prices, and on most afternoons some hours in which about half the prices spike."""
    random = np.random.default_rng(seed)
    prices = random.uniform(20, 40, (days, 96))
    for day in np.flatnonzero(random.random(days) < 0.8):
        first, count = random.integers(48, 64), random.integers(2, 28)
        prices[day, first : first + count] += random.lognormal(6, 1, count) * (random.random(count) < 0.6)
    return prices.ravel().round(2)
