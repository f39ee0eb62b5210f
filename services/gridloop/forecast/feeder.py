"""The next day of a feeder, or of any load that is the sum of many homes, learned online.

Each time of day has its own regression on the load of earlier days, the day of the week and the temperature.
What it predicts is the change from the last day, so with nothing learned it says "the same as yesterday".
"""

from copy import deepcopy

import msgspec
import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.slots import Slots
from gridloop.contracts.timegrid import DAY_S, HOUR_S

_KEEP_PER_DAY = 0.997
_USUAL_RATE = 0.15
_ERROR_RATE = 0.05
# The share of each term's own weight, in days, that pulls its coefficient toward zero.
_SHRINK_DAYS = 0.3
# Buildings follow the temperature of the last hours as well as that of the moment.
_LAG_S = 6 * HOUR_S
_WEATHER_TERMS = 8
_TERMS = 12 + 2 * _WEATHER_TERMS


class FeederModel(msgspec.Struct, frozen=True):
    """What has been learned. Every array has the time of day on its first axis, and NaN where unknown."""

    last_kw: Floats
    usual_kw: Floats
    last_weather: Floats
    usual_weather: Floats
    last_weekday: Floats
    error_kw2: Floats
    gram: Floats
    moment: Floats
    fitted_days: Floats
    latest_change_kw: float = 0.0  # the latest reading less that of a day before
    latest_surprise_kw: float = 0.0  # the latest reading less the usual one
    lagged_c: float | None = None


def new_feeder(step_s: int) -> FeederModel:
    clock = DAY_S // step_s
    return FeederModel(
        last_kw=np.full(clock, np.nan),
        usual_kw=np.full(clock, np.nan),
        last_weather=np.full((clock, _WEATHER_TERMS), np.nan),
        usual_weather=np.full((clock, _WEATHER_TERMS), np.nan),
        last_weekday=np.zeros(clock),
        error_kw2=np.zeros(clock),
        gram=np.zeros((clock, _TERMS, _TERMS)),
        moment=np.zeros((clock, _TERMS)),
        fitted_days=np.zeros(clock),
    )


def predict_feeder(model: FeederModel, slots: Slots, temperature_c: Floats) -> tuple[Floats, Floats]:
    """The expected load in each slot and the standard deviation of the error; NaN before any reading."""
    known = np.isfinite(model.last_kw)
    if not known.any():
        return np.full(len(slots), np.nan), np.full(len(slots), np.nan)
    weather, _ = _weather(model, slots, temperature_c)
    last_kw = np.where(known, model.last_kw, model.last_kw[known].mean())[slots.clock]
    expected = last_kw + _change(model, slots, _terms(model, slots, weather))
    errors = model.fitted_days[slots.clock]
    guess = (0.3 * np.abs(model.last_kw[known]).mean()) ** 2
    variance = (errors * model.error_kw2[slots.clock] + guess / (1 + errors)) / (errors + 1 / (1 + errors))
    return np.maximum(expected, min(0.0, 2 * model.last_kw[known].min())), np.sqrt(variance)


def learn_feeder(model: FeederModel, slots: Slots, load_kw: Floats, temperature_c: Floats) -> FeederModel:
    """Learn from about a day of readings, in which NaN means not measured."""
    seen = np.flatnonzero(np.isfinite(load_kw))
    if not len(seen):
        return model
    weather, lagged_c = _weather(model, slots, temperature_c)
    terms = _terms(model, slots, weather)
    change_kw = load_kw - model.last_kw[slots.clock]
    error_kw = change_kw - _change(model, slots, terms)
    new = msgspec.structs.replace(
        deepcopy(model),
        latest_change_kw=float(np.nan_to_num(change_kw[seen[-1]])),
        latest_surprise_kw=float(np.nan_to_num((load_kw - model.usual_kw[slots.clock])[seen[-1]])),
        lagged_c=lagged_c,
    )

    # Of a repeated autumn hour, the first is taken.
    rows = seen[np.unique(slots.clock[seen], return_index=True)[1]]
    clock = slots.clock[rows]
    for last, usual, values in (
        (new.last_kw, new.usual_kw, load_kw[rows]),
        (new.last_weather, new.usual_weather, weather[rows]),
    ):
        last[clock] = values
        before = np.where(np.isnan(usual[clock]), values, usual[clock])
        usual[clock] = before + _USUAL_RATE * np.nan_to_num(values - before)
    new.last_weekday[clock] = slots.weekday[rows]

    rows = rows[np.isfinite(change_kw[rows])]
    clock = slots.clock[rows]
    new.gram[clock] = _KEEP_PER_DAY * new.gram[clock] + terms[rows, :, None] * terms[rows, None, :]
    new.moment[clock] = _KEEP_PER_DAY * new.moment[clock] + terms[rows] * change_kw[rows, None]
    new.fitted_days[clock] = _KEEP_PER_DAY * new.fitted_days[clock] + 1
    rate = np.maximum(_ERROR_RATE, 1 / new.fitted_days[clock])
    new.error_kw2[clock] += rate * (error_kw[rows] ** 2 - new.error_kw2[clock])
    return new


def _weather(model: FeederModel, slots: Slots, temperature_c: Floats) -> tuple[Floats, float | None]:
    """Degrees of cooling and heating, of the moment and lagged, and the lagged temperature at the end."""
    lagged, lagged_c = np.full(len(slots), np.nan), model.lagged_c
    for slot, outdoor_c in enumerate(temperature_c.tolist()):
        if outdoor_c == outdoor_c:
            before_c = outdoor_c if lagged_c is None else lagged_c
            lagged[slot] = lagged_c = before_c + (outdoor_c - before_c) * slots.step_s / _LAG_S
    degrees = [
        np.maximum(sign * (values - balance_c), 0)
        for values in (temperature_c, lagged)
        for sign, balance_c in ((1, 18), (1, 24), (-1, 16), (-1, 8))
    ]
    return np.stack(degrees, axis=1), lagged_c


def _terms(model: FeederModel, slots: Slots, weather: Floats) -> Floats:
    clock = slots.clock
    unusual_kw = np.nan_to_num(model.last_kw - model.usual_kw)
    size_kw = np.abs(model.usual_kw[clock])
    today, before = slots.weekday, model.last_weekday[clock]
    columns = [
        unusual_kw[clock],
        np.full(len(slots), unusual_kw.mean()),
        np.full(len(slots), model.latest_change_kw),
        np.full(len(slots), model.latest_surprise_kw),
        size_kw,
        *(size_kw * (today == day) for day in (0, 4, 5, 6)),
        size_kw * (before == 5),
        size_kw * (before == 6),
        np.full(len(slots), np.nan_to_num(model.last_weather - model.usual_weather)[:, 4].mean()),
    ]
    weather_terms = [weather - model.last_weather[clock], weather - model.usual_weather[clock]]
    return np.nan_to_num(np.column_stack([*columns, *weather_terms]))


def _change(model: FeederModel, slots: Slots, terms: Floats) -> Floats:
    # Neighbouring times of day lend a little of their evidence, which steadies the first weeks.
    gram, moment, days = (
        own + 0.25 * (np.roll(own, 1, axis=0) + np.roll(own, -1, axis=0))
        for own in (model.gram, model.moment, model.fitted_days)
    )
    strength = (_SHRINK_DAYS + _TERMS / (1 + days)) / np.maximum(days, 1)
    pull = strength[:, None] * np.diagonal(gram, axis1=1, axis2=2) + 1e-6
    weights = np.linalg.solve(gram + pull[:, :, None] * np.eye(_TERMS), moment[:, :, None])[:, :, 0]
    return np.asarray((terms * weights[slots.clock]).sum(axis=1))
