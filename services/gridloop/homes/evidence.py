"""Whether a home's fitted heating or cooling is real, or only what the model makes of chance."""

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.homes.hours import Hours
from gridloop.homes.regression import Expected, Singles

_LEAST_COOLING_SHARE, _LEAST_HEATING_SHARE = 0.3, 0.4
"""Of the mean load, on the days that need most. Lights and water heating alone can make less than this."""
_LEAST_KW = 0.1
_ALIKE_C = 3.5
_FEW_DAYS = 14
_LEAST_AFTERNOON_RISE = 1.25


class CountedDays:
    """Daily means over the hours that count. Tables have a row for each home."""

    def __init__(self, hours: Hours, counts: Bools) -> None:
        self._hours, self._counts = hours, counts
        self.hours = hours.daily_sums(counts)
        """How many count on each day."""
        self._weight = self.hours / self.hours.sum(axis=1, keepdims=True).clip(1)

    def daily(self, table: Singles | Floats) -> Floats:
        sums = self._hours.daily_sums(np.where(self._counts, table, np.float32(0)))
        return np.asarray(sums / self.hours.clip(1))

    def mean(self, daily: Floats) -> Floats:
        return np.asarray((daily * self._weight).sum(axis=1))

    def covariance(self, one: Floats, other: Floats) -> Floats:
        return self.mean(one * other) - self.mean(one) * self.mean(other)

    def mean_within(self, table: Singles, hours_of_day: range) -> Floats:
        chosen = np.isin(self._hours.hour_of_day, hours_of_day)
        counts = self._counts[:, chosen]
        return np.asarray(table[:, chosen].sum(axis=1, where=counts) / counts.sum(axis=1).clip(1))


def real_parts(days: CountedDays, hours: Hours, load_kw: Singles, expected: Expected) -> tuple[Bools, Bools]:
    """For cooling and for heating: it is large enough, and the days bear it out.

    Days that are few or all alike can hardly do that. Then they must only not speak against it, and load
    that is taken for cooling must rise from night to afternoon.
    """
    used_kw = load_kw + expected.solar_kw
    mean_kw, count = days.mean(days.daily(used_kw)), days.hours.sum(axis=1).clip(1) / 24
    error_kw, outdoor_c = days.daily(load_kw - expected.net_kw), days.daily(hours.outdoor_c)
    few = count < _FEW_DAYS
    alike = few | (days.covariance(outdoor_c, outdoor_c) < _ALIKE_C**2)

    def is_real(part_kw: Singles, least_share: float, in_its_hours: Bools) -> Bools:
        daily_kw = days.daily(part_kw)
        most_kw = np.sort(daily_kw * (days.hours >= 12), axis=1)[:, -2:].mean(axis=1)
        variance = days.covariance(daily_kw, daily_kw).clip(1e-9)
        # The share of the part's changes between days that the meter shows, and its standard error.
        shown = 1 + days.covariance(error_kw, daily_kw) / variance
        left = days.covariance(error_kw, error_kw) - (shown - 1) ** 2 * variance
        doubt = np.sqrt(left.clip(0) / (count * variance))
        borne_out = ~few & (shown > 3 * doubt) & (shown > 0.3)
        possible = alike & in_its_hours & (few | (shown + 2 * doubt > 0.7))
        return np.asarray((most_kw >= np.maximum(least_share * mean_kw, _LEAST_KW)) & (borne_out | possible))

    night_kw = days.mean_within(used_kw, range(3, 7))
    rises = days.mean_within(used_kw, range(14, 21)) > _LEAST_AFTERNOON_RISE * night_kw
    return (
        is_real(expected.cooling_kw, _LEAST_COOLING_SHARE, rises),
        is_real(expected.heating_kw, _LEAST_HEATING_SHARE, night_kw > 0.8 * mean_kw),
    )
