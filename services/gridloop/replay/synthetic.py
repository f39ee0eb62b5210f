"""Made-up Texas summer days, so that a replay runs with no files."""

from datetime import date, timedelta

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.chance import hash_names, uniform
from gridloop.contracts.errors import InputError
from gridloop.contracts.series import PriceSeries, WeatherSeries
from gridloop.contracts.timegrid import DAY_S, HOUR_S, day_bounds
from gridloop.replay.history import History

FIRST_DAY = date(2030, 8, 5)
MOST_DAYS = 731
_PRICE_STEP_S = 900
_HOTTEST_UTC_H = 21.5
_NAMES = hash_names(["noise", "spike"])


def synthetic_history(first_day: date | None, last_day: date | None, timezone: str) -> History:
    """A week unless both days are given. Every value follows from its time alone."""
    first_day = first_day or (last_day - timedelta(days=6) if last_day else FIRST_DAY)
    last_day = last_day or first_day + timedelta(days=6)
    if (last_day - first_day).days >= MOST_DAYS:
        raise InputError(f"synthetic history lasts at most {MOST_DAYS} days; give --prices and --weather")
    start, end = day_bounds(first_day, timezone)[0], day_bounds(last_day, timezone)[1]
    quarters = np.arange(start - HOUR_S, end, _PRICE_STEP_S)
    hours = np.arange(start, end + DAY_S, HOUR_S)
    unmeasured = np.full(len(hours), np.nan)
    return History(
        PriceSeries(quarters, _real_time_usd_mwh(quarters), _PRICE_STEP_S),
        WeatherSeries(hours, _outdoor_c(hours).round(1), unmeasured, unmeasured, HOUR_S),
        PriceSeries(hours, _day_ahead_usd_mwh(hours + HOUR_S // 2).round(2), HOUR_S),
        synthetic=True,
    )


def _outdoor_c(moments: Ints) -> Floats:
    days = moments / DAY_S
    wave = 2.0 * np.sin(2 * np.pi * (days - 0.4) / 7) + 0.6 * np.sin(2 * np.pi * days / 3.1)
    outdoor_c: Floats = 30.5 + wave + 6.0 * np.cos(2 * np.pi * (days - _HOTTEST_UTC_H / 24))
    return outdoor_c


def _degrees_above(moments: Ints, base_c: float) -> Floats:
    return np.maximum(_outdoor_c(moments) - base_c, 0)


def _usual_usd_mwh(moments: Ints) -> Floats:
    return 16 + 0.28 * _degrees_above(moments, 25) ** 2


def _day_ahead_usd_mwh(moments: Ints) -> Floats:
    return _usual_usd_mwh(moments) + 45 * _degrees_above(moments, 36.5) ** 2


def _real_time_usd_mwh(moments: Ints) -> Floats:
    """Scarcity comes on the hottest afternoons, and lasts an hour or two."""
    usual = _usual_usd_mwh(moments) * (0.85 + 0.3 * uniform(_NAMES[:1], moments))
    scarcity = _degrees_above(moments, 37.2) * uniform(_NAMES[1:], moments // HOUR_S)
    return np.minimum(usual + 900 * scarcity**2, 9000).round(2)
