"""Whether the weather belongs to the meters. It uses no fitted model, which would bend to wrong weather."""

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.homes.hours import Hours

_WARM_HOURS = range(12, 20)
_USUAL_LAGS_H = range(-1, 4)
"""Load follows the temperature within this many hours."""
_LAGS_H = range(-14, 17)
_LEAST_DAYS = 21
_BUSY_HOURS = range(13, 22)
_HOT_DAY_C = 26.0
_MANY_HOMES, _MANY_DAYS = 20, 90
_LEAST_EXPLAINED = {(True, True): 0.4, (True, False): 0.2, (False, True): 0.1, (False, False): 0.05}
"""By whether there are many homes, and many days. Few of either leave more to chance."""
_MISFIT = "the weather does not fit the meters"
_ZONE_ADVICE = "One of the files may be in another time zone"
_ADVICE = "Check the place and the year of the weather, and the time zone of both files"


def weather_doubts(hours: Hours, load_kw: Floats, *, homes: int, solar: bool) -> list[str]:
    """``load_kw`` is the mean home's in each hour, and NaN where no meter was read."""
    load_kw = np.where(hours.has_weather, load_kw, np.nan)
    days, zone = np.isfinite(load_kw).sum() / 24, hours.place.timezone
    warmest = _highest_hour(hours, hours.outdoor_c, hours.has_weather, least_swing=1.0)
    if warmest not in (None, *_WARM_HOURS):
        return [
            f"the weather is warmest at {warmest}:00 in {zone}, so it may be from another place or "
            "time zone; check its times, or give --timezone"
        ]
    degrees = np.stack([(hours.outdoor_c - 18).clip(0), (15 - hours.outdoor_c).clip(0)])
    if days >= _LEAST_DAYS and (lag_h := _odd_lag_h(load_kw, degrees)):
        side = "after" if lag_h > 0 else "before"
        return [
            f"{_MISFIT}: load changes about {abs(lag_h)} hours {side} the temperature does. {_ZONE_ADVICE}"
        ]
    least = _LEAST_EXPLAINED[homes >= _MANY_HOMES, days >= _MANY_DAYS]
    if (explained := _explained_by_day(hours, load_kw, degrees)) < least:
        return [f"{_MISFIT}: it explains only {explained:.0%} of their changes from day to day. {_ADVICE}"]
    hot = (hours.daily_sums(hours.outdoor_c) > 24 * _HOT_DAY_C)[hours.day] & np.isfinite(load_kw)
    busiest = _highest_hour(hours, load_kw, hot, least_swing=0.2 * abs(np.nanmean(load_kw)))
    if not solar and busiest not in (None, *_BUSY_HOURS):
        return [f"{_MISFIT}: on hot days, load is highest at about {busiest}:00 in {zone}. {_ZONE_ADVICE}"]
    return []


def _highest_hour(hours: Hours, values: Floats, chosen: Bools, *, least_swing: float) -> int | None:
    """The top of the daily wave, which a few odd days do not move. None if there is no such wave to see."""
    if chosen.sum() < 3 * 24:
        return None
    apart = values[chosen] - values[chosen].mean()
    wave = 2 * (apart * np.exp(2j * np.pi * hours.hour_of_day[chosen] / 24)).mean()
    return round(float(np.angle(wave)) * 12 / np.pi) % 24 if abs(wave) > least_swing else None


def _odd_lag_h(load_kw: Floats, degrees: Floats) -> int:
    """Changes from the day before leave out the household's routine, which would fit any lag."""
    load_change, degree_changes = _changes(load_kw, 24), _changes(degrees, 24)
    explained = {lag: _explained(load_change, np.roll(degree_changes, lag, axis=1)) for lag in _LAGS_H}
    best = max(explained, key=explained.__getitem__)
    usual = max(explained[lag] for lag in _USUAL_LAGS_H)
    gain = (explained[best] - usual) / (1 - usual + 1e-9)
    return best if explained[best] > 1.1 * usual and gain > max(0.02, 100 / np.isfinite(load_kw).sum()) else 0


def _explained_by_day(hours: Hours, load_kw: Floats, degrees: Floats) -> float:
    """Changes over two days leave out the seasons, which any year and most places share."""
    whole = hours.daily_sums(np.ones(len(load_kw))) == 24
    daily_kwh = np.where(whole, hours.daily_sums(load_kw), np.nan)
    daily_degrees = _changes(hours.daily_sums(degrees) / 24, 2)
    counted = np.isfinite(_changes(daily_kwh, 2))
    if counted.sum() < _LEAST_DAYS or np.abs(daily_degrees[:, counted]).sum(axis=0).mean() < 1:
        return 1.0  # The days are too few or too alike to tell.
    return _explained(_changes(daily_kwh, 2), daily_degrees)


def _changes(values: Floats, apart: int) -> Floats:
    return values[..., apart:] - values[..., :-apart]


def _explained(values: Floats, causes: Floats) -> float:
    """The share of the variance that the causes explain, where none may lower the values."""
    known = np.isfinite(values)
    values, causes = values[known], causes[:, known]
    if not values.any():
        return 0.0
    weights = np.linalg.lstsq(causes.T, values)[0].clip(0)
    return max(float(1 - ((values - weights @ causes) ** 2).sum() / (values**2).sum()), 0.0)
