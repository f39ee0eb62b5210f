"""Each home's next day, learned online.

A home keeps running means of its power at each time of day: a slow one, a fast one, the last day, and one
each for workdays and weekends. A small regression says how far to move from the slow mean, given the others
and the weather. A home's regression leans on that of all homes together until it has days of its own.

Arrays of power have a row per slot and a column per home. NaN means not measured, and teaches nothing.
"""

import msgspec
import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.slots import Slots
from gridloop.contracts.timegrid import DAY_S, HOUR_S

_SLOW, _FAST, _LAST, _WORKDAY, _WEEKEND = range(5)
# The weight of a new day in each running mean.
_RATES = np.array([0.03, 0.2, 1.0, 0.042, 0.1])
_ERROR_RATE = 0.06
_KEEP_PER_DAY = 0.99
# The regression of all homes counts as this many of a home's own days.
_POOLED_DAYS = 30.0
# Before anything is learned: halfway between the slow and the fast mean, a little smoothed.
_FIRST_WEIGHTS = np.array([0.4, 0, 0.2, 0, 0.3, 0, 0, 0.3, 0, 0, 0, 0, 0, 0])
_FIRST_DAYS = 10.0
# An average Texas home, for a feeder on which nothing has been measured yet.
_TYPICAL_KW = 1.5
_BALANCE_C = 18.0
_FADE_S = 3 * HOUR_S


class HomeModels(msgspec.Struct, frozen=True):
    """What has been learned. Every array has the homes on its last axis."""

    mean_kw: Floats  # by kind of mean and time of day
    mean_c: Floats  # the outdoor temperatures behind the first three kinds; NaN until one is known
    days: Floats  # how many readings stand behind each mean
    error_kw2: Floats  # the mean squared error, by time of day
    gram: Floats
    moment: Floats
    fitted_days: Floats
    surprise_kw: Floats  # the latest reading less its slow mean
    latest: Floats  # the start of that reading's slot


def new_homes(homes: int, step_s: int) -> HomeModels:
    clock, terms = DAY_S // step_s, len(_FIRST_WEIGHTS)
    return HomeModels(
        mean_kw=np.zeros((len(_RATES), clock, homes)),
        mean_c=np.full((_LAST + 1, clock, homes), np.nan),
        days=np.zeros((len(_RATES), clock, homes)),
        error_kw2=np.zeros((clock, homes)),
        gram=np.zeros((terms, terms, homes)),
        moment=np.zeros((terms, homes)),
        fitted_days=np.zeros(homes),
        surprise_kw=np.zeros(homes),
        latest=np.zeros(homes),
    )


def predict_homes(models: HomeModels, slots: Slots, temperature_c: Floats) -> tuple[Floats, Floats]:
    """Each home's expected power in each slot, and the standard deviation of the error, in kW."""
    means = _filled_means(models)
    expected = _expected(models, means, slots, _terms(models, means, slots, temperature_c))
    return expected, _deviation(models, means)[slots.clock]


def learn_homes(models: HomeModels, slots: Slots, power_kw: Floats, temperature_c: Floats) -> HomeModels:
    """Learn from about a day of readings, each of which must be given only once."""
    seen = np.isfinite(power_kw)
    if not seen.any():
        return models
    means = _filled_means(models)
    terms = _terms(models, means, slots, temperature_c)
    error_kw = power_kw - _expected(models, means, slots, terms)
    surprise_kw = np.where(seen, power_kw - means[_SLOW, slots.clock], 0.0)

    usable = seen & (models.days[_SLOW, slots.clock] > 0)
    new_days = usable.sum(axis=0) * slots.step_s / DAY_S
    keep = _KEEP_PER_DAY**new_days
    by_home = np.ascontiguousarray((terms * usable).transpose(2, 0, 1))
    gram = (by_home @ by_home.transpose(0, 2, 1)).transpose(1, 2, 0)

    last = len(slots) - 1 - seen[::-1].argmax(axis=0)
    newer = seen.any(axis=0) & (slots.start[last] >= models.latest)
    learned = HomeModels(
        models.mean_kw.copy(),
        models.mean_c.copy(),
        models.days.copy(),
        models.error_kw2.copy(),
        # In the layout that a restored state has, which decides the order of later sums.
        gram=np.ascontiguousarray(keep * models.gram + gram),
        moment=keep * models.moment + (terms * (surprise_kw * usable)).sum(axis=1),
        fitted_days=keep * models.fitted_days + new_days,
        surprise_kw=np.where(newer, surprise_kw[last, np.arange(len(last))], models.surprise_kw),
        latest=np.where(newer, slots.start[last], models.latest),
    )
    _update_means(learned, slots, power_kw, temperature_c, error_kw)
    return learned


def _update_means(
    models: HomeModels, slots: Slots, power_kw: Floats, temperature_c: Floats, error_kw: Floats
) -> None:
    # Of a repeated autumn hour, the first is taken.
    clock, rows = np.unique(slots.clock, return_index=True)
    seen = np.isfinite(power_kw[rows])
    weekend = slots.weekday[rows, None] >= 5
    counted = np.stack([seen, seen, seen, seen & ~weekend, seen & weekend])
    models.days[:, clock] += counted
    days = models.days[:, clock]
    rate = counted * np.maximum(_RATES[:, None, None], 1 / np.maximum(days, 1))
    models.mean_kw[:, clock] += rate * (np.where(seen, power_kw[rows], 0.0) - models.mean_kw[:, clock])

    outdoor_c, mean_c = temperature_c[rows, None], models.mean_c[:, clock]
    mean_c = np.where(np.isnan(mean_c) & seen, outdoor_c, mean_c)
    models.mean_c[:, clock] = mean_c + rate[: _LAST + 1] * np.nan_to_num(outdoor_c - mean_c)

    # A home's first reading at a time of day shows how it differs from others, and is no error of its own.
    error_rate = (seen & (days[_SLOW] > 1)) * np.maximum(_ERROR_RATE, 1 / np.maximum(days[_SLOW] - 1, 1))
    models.error_kw2[clock] += error_rate * (np.nan_to_num(error_kw[rows]) ** 2 - models.error_kw2[clock])


def _filled_means(models: HomeModels) -> Floats:
    """The running means. Where a home has none, the other homes' stand in, moved to its own level."""
    known = models.days[_SLOW] > 0
    slow = models.mean_kw[_SLOW]
    if not known.all():
        overall = slow[known].mean() if known.any() else _TYPICAL_KW
        homes = known.sum(axis=1, keepdims=True)
        others = np.where(homes > 0, slow.sum(axis=1, keepdims=True) / np.maximum(homes, 1), overall)
        offset = ((slow - others) * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        slow = np.where(known, slow, np.maximum(others + offset, np.minimum(others, 0)))
    return np.where(models.days > 0, models.mean_kw, slow)


def _smoothed(by_clock: Floats) -> Floats:
    """The mean of the hour before and the hour after, since habits wander in time."""
    reach = max(len(by_clock) // 24, 1)
    shifts = [shift for shift in range(-reach, reach + 1) if shift]
    return sum((np.roll(by_clock, shift, axis=0) for shift in shifts), np.zeros_like(by_clock)) / len(shifts)


def _terms(models: HomeModels, means: Floats, slots: Slots, temperature_c: Floats) -> Floats:
    """The regression's inputs, by term, slot and home. Each is zero on an ordinary day."""
    clock = slots.clock
    slow, fast, last = means[_SLOW], means[_FAST] - means[_SLOW], means[_LAST] - means[_SLOW]
    terms = np.zeros((len(_FIRST_WEIGHTS), len(slots), means.shape[-1]))
    terms[0] = fast[clock]
    terms[1] = last[clock]
    terms[2] = means[np.where(slots.weekday >= 5, _WEEKEND, _WORKDAY), clock] - slow[clock]
    terms[3] = (_smoothed(slow) - slow)[clock]
    terms[4] = (_smoothed(fast) - fast / 2)[clock]
    terms[5] = fast.mean(axis=0)
    terms[6] = last.mean(axis=0)
    age_s = slots.start[:, None] - models.latest
    terms[7] = models.surprise_kw * np.exp(-np.abs(age_s) / _FADE_S) * (age_s > 0)
    if np.isfinite(temperature_c).any():
        above_c = temperature_c[:, None] - _BALANCE_C
        usual_c = models.mean_c[:, clock] - _BALANCE_C
        terms[8:11] = np.nan_to_num(np.maximum(above_c, 0) - np.maximum(usual_c, 0))
        terms[11:14] = np.nan_to_num(np.maximum(-above_c, 0) - np.maximum(-usual_c, 0))
    return terms


def _weights(models: HomeModels) -> Floats:
    gram, moment = models.gram.transpose(2, 0, 1), models.moment.T
    days = np.maximum(models.fitted_days, 1)
    pooled = _leaning(gram.sum(axis=0), moment.sum(axis=0), _FIRST_WEIGHTS, _FIRST_DAYS / days.sum())
    return _leaning(gram, moment, pooled, _POOLED_DAYS / days[:, None]).T


def _leaning(gram: Floats, moment: Floats, prior: Floats, strength: Floats | float) -> Floats:
    """Least squares, pulled toward ``prior`` with ``strength`` times the weight of the data."""
    pull = strength * np.diagonal(gram, axis1=-2, axis2=-1) + 1e-6
    matrix = gram + pull[..., None] * np.eye(len(prior))
    return np.asarray(np.linalg.solve(matrix, (moment + pull * prior)[..., None])[..., 0], np.float64)


def _expected(models: HomeModels, means: Floats, slots: Slots, terms: Floats) -> Floats:
    expected = means[_SLOW, slots.clock] + np.einsum("ksh,kh->sh", terms, _weights(models))
    # Only a home that has been exporting at a time of day is expected to.
    lowest = means.min(axis=0)[slots.clock]
    return np.asarray(np.maximum(expected, np.where(lowest < 0, 1.5 * lowest, 0.5 * lowest)))


def _deviation(models: HomeModels, means: Floats) -> Floats:
    """Past errors at and around each time of day, and for a new home an error as large as its power."""
    errors = np.maximum(models.days[_SLOW] - 1, 0)
    size_kw = np.abs(means[_SLOW])
    guess = ((size_kw + size_kw.mean(axis=0)) / 2) ** 2
    variance = (errors * models.error_kw2 + 0.5 * guess / (1 + errors)) / (errors + 0.5 / (1 + errors))
    return np.asarray(np.sqrt(0.6 * variance + 0.4 * _smoothed(variance)))
