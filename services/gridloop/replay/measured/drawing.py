"""Homes like those in a file: each is one of them at another size, with the chance use of other days."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from gridloop.contracts.arrays import Floats, Ints
from gridloop.homes.fit import FittedGroup, HomesFit
from gridloop.homes.occupancy import without_impossible
from gridloop.replay.measured.recording import Loads

_SIZE_SPREAD = 0.25
_FARTHEST_DAYS = 10
_HOMES_AT_ONCE = 128


@dataclass(frozen=True)
class Copies:
    """A value for each drawn home."""

    source: Ints
    """Which of the file's homes it is like."""
    size: Floats
    days_apart: Ints

    @classmethod
    def draw(cls, sources: Ints, count: int, seed: int) -> "Copies":
        """The sources take turns, and the mean size of each one's copies is its own."""
        chance = np.random.default_rng([seed, len(sources)])
        turn = np.arange(count) % len(sources)
        size = np.exp(_SIZE_SPREAD * chance.standard_normal(count).clip(-2, 2))
        size *= (np.bincount(turn) / np.bincount(turn, size))[turn]
        days_apart = chance.integers(-_FARTHEST_DAYS, _FARTHEST_DAYS + 1, count)
        days_apart[: len(sources)] = 0
        return cls(chance.permutation(sources)[turn], size, days_apart)


def drawn_loads(
    fit: HomesFit, group: FittedGroup, sources: Ints, copies: Copies, hours: slice
) -> Iterator[Loads]:
    """Of the copies of one group's homes, whose numbers among the file's are ``sources``.

    A copy has its source's fitted load, and the source's error averaged over a day, so that a cold snap or a
    holiday stays where it was. The rest of the error is that of another day: copies do not cook in unison.
    """
    steps, expected = fit.grid.steps_an_hour, fit.model.expected(group.weights)
    error_kw = without_impossible(group.kwh, steps)[0] * steps - expected.net_kw.repeat(steps, axis=1)
    read = np.isfinite(error_kw) & fit.hours.has_weather.repeat(steps)
    error_kw = np.where(read, error_kw, 0.0)
    slow_kw = _over_a_day(_hourly(error_kw, steps)) / _over_a_day(_hourly(read, steps)).clip(0.5)
    fast_kw = np.where(read, error_kw - slow_kw.repeat(steps, axis=1), 0.0)
    level = (1 + slow_kw / _over_a_day(expected.net_kw + expected.solar_kw).clip(0.01)).clip(0, 2)
    usual_kw = (expected.net_kw + slow_kw)[:, hours]
    hvac_kw = ((expected.heating_kw - expected.cooling_kw) * level)[:, hours]
    least_kw = group.split.least_kw[:, hours]

    row_of = {source: row for row, source in enumerate(sources.tolist())}
    wanted = np.flatnonzero(np.isin(copies.source, sources))
    for first in range(0, len(wanted), _HOMES_AT_ONCE):
        numbers = wanted[first : first + _HOMES_AT_ONCE]
        rows = np.array([row_of[source] for source in copies.source[numbers].tolist()])
        other_days = _other_days(fit, hours, copies.days_apart[numbers])
        above_kw = (usual_kw[rows] - least_kw[rows]).repeat(steps, axis=1) + fast_kw[
            rows[:, None], other_days
        ]
        above_kw = _not_below_zero(above_kw)
        room_kw, size = _hourly(above_kw, steps), copies.size[numbers, None]
        yield Loads(
            numbers=numbers,
            power_kw=(size * (above_kw + least_kw[rows].repeat(steps, axis=1))).round(4),
            hvac_kw=(size * hvac_kw[rows].clip(-room_kw, room_kw)).astype(np.float32),
            least_kw=(size * least_kw[rows]).astype(np.float32),
        )


def _other_days(fit: HomesFit, hours: slice, days_apart: Ints) -> Ints:
    """For each copy and interval, the interval whose error it takes. Beyond the meters' days, they repeat."""
    steps, metered = fit.grid.steps_an_hour, np.flatnonzero(fit.hours.metered)
    first, length = metered[0] * steps, max(len(metered) // 24, 1) * 24 * steps
    wanted = np.arange(hours.start * steps, hours.stop * steps) + 24 * steps * days_apart[:, None]
    return np.asarray(first + (wanted - first) % length)


def _hourly(table: np.typing.ArrayLike, steps: int) -> Floats:
    values = np.asarray(table, dtype=float)
    return np.asarray(sum(values[:, step::steps] for step in range(steps)) / steps)


def _over_a_day(table: np.typing.ArrayLike) -> Floats:
    return np.asarray(uniform_filter1d(np.asarray(table, dtype=float), 24, axis=1, mode="reflect"))


def _not_below_zero(table: Floats) -> Floats:
    """Each row keeps its sum."""
    kept = table.clip(0)
    return np.asarray(kept * (table.sum(axis=1).clip(0) / kept.sum(axis=1).clip(1e-9))[:, None])
