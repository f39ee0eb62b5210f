"""Whether the weather belongs to the meters. It uses no fitted model, which would bend to wrong weather."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.homes.hours import Hours

_WARM_HOURS = range(12, 20)
_USUAL_LAGS_H = range(-1, 4)
"""Load follows the temperature within this many hours."""
_LAGS_H = range(-14, 17)
_LEAST_DAYS = 21
_MANY_HOMES = 20
_ADVICE = "Check the place and the year of the weather, and the time zone of both files"


def weather_doubts(hours: Hours, load_kw: Floats, homes: int) -> list[str]:
    """``load_kw`` is the mean home's in each hour, and NaN where no meter was read."""
    load_kw = np.where(hours.has_weather, load_kw, np.nan)
    known = np.isfinite(load_kw)
    doubts = []
    if known.sum() >= 3 * 24 and (warmest := _warmest_hour(hours)) not in _WARM_HOURS:
        doubts.append(
            f"the weather is warmest at {warmest}:00 in {hours.place.timezone}, so its times may be in "
            "another time zone; check them, or give --timezone"
        )
    if known.sum() < 24 * _LEAST_DAYS:
        return doubts
    degrees = np.stack([(hours.outdoor_c - 18).clip(0), (15 - hours.outdoor_c).clip(0)])
    if lag_h := _odd_lag_h(load_kw, degrees):
        side = "after" if lag_h > 0 else "before"
        doubts.append(
            f"the weather does not fit the meters: load changes about {abs(lag_h)} hours {side} the "
            "temperature does. One of the files may be in another time zone"
        )
    elif (explained := _explained_by_day(hours, load_kw, degrees)) < (0.4 if homes >= _MANY_HOMES else 0.1):
        doubts.append(
            f"the weather does not fit the meters: it explains only {explained:.0%} of how their load "
            f"changes between days. {_ADVICE}"
        )
    return doubts


def _warmest_hour(hours: Hours) -> int:
    """By the daily wave of the temperature, which a few odd days do not move."""
    known = hours.has_weather
    apart_c = hours.outdoor_c[known] - hours.outdoor_c[known].mean()
    wave = (apart_c * np.exp(2j * np.pi * hours.hour_of_day[known] / 24)).mean()
    # Weather with no daily course, such as daily means, says nothing of its zone.
    return round(float(np.angle(wave)) * 12 / np.pi) % 24 if abs(wave) > 0.5 else _WARM_HOURS[0]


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
