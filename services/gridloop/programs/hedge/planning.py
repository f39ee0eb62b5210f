"""The best events when prices are known in advance: ``paper`` and ``hindsight``, by one dynamic program."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.hedge import LONGEST_EVENT_MINUTES, RECOVERY_S, EventLimits, HedgeTerms
from gridloop.contracts.timegrid import HOUR_S, QUARTER_H, QUARTER_S
from gridloop.programs.hedge.limits import opening
from gridloop.programs.hedge.regressions import (
    RECOVERY_QUARTERS,
    energy_mwh,
    running_total,
    shifted_mwh,
    stopping_values_usd,
)

MOST_QUARTERS = LONGEST_EVENT_MINUTES * 60 // QUARTER_S
_PER_HOUR = HOUR_S // QUARTER_S


@dataclass(frozen=True)
class Choices:
    """Every event that could be called: a row per start, in order, and a column per length."""

    start: Ints
    length_s: Ints
    value_usd: Floats
    removed_mwh: Floats
    recovered_mwh: Floats
    allowed: Bools


def quarter_choices(
    terms: HedgeTerms, start: Ints, at: Ints, price_usd_mwh: Floats, cooling_degrees_f: Floats
) -> Choices:
    """Events of 15 minutes to 4 hours from the quarter-hours ``at``, valued quarter by quarter."""
    hours = np.arange(MOST_QUARTERS + 1, dtype=np.float64) * QUARTER_H
    degree_hours = running_total(_ahead(cooling_degrees_f, at, MOST_QUARTERS)) * QUARTER_H
    removed, recovered = shifted_mwh(terms.response, hours, degree_hours)
    margin = _ahead(price_usd_mwh, at, MOST_QUARTERS + RECOVERY_QUARTERS) - terms.retail_usd_mwh
    value = stopping_values_usd(removed, recovered, margin)[:, 1:]
    allowed = np.broadcast_to(hours[1:] <= terms.response.most_hours, value.shape)
    length_s = np.arange(1, MOST_QUARTERS + 1) * QUARTER_S
    return Choices(
        start=start[at],
        length_s=length_s,
        value_usd=value,
        removed_mwh=removed[:, 1:],
        recovered_mwh=recovered[:, 1:],
        allowed=allowed,
    )


def paper_choices(
    terms: HedgeTerms, start: Ints, at: Ints, price_usd_mwh: Floats, cooling_degrees_f: Floats, day_end: Ints
) -> Choices:
    """The paper's events of 1 to 4 hours from the whole hours ``at``, valued at mean prices in any weather.

    Each holds a price at or above the strike, and recovers before the end of its day.
    """
    hours = np.arange(1.0, MOST_QUARTERS // _PER_HOUR + 1)
    prices = _ahead(price_usd_mwh, at, MOST_QUARTERS + _PER_HOUR).reshape(len(at), len(hours) + 1, _PER_HOUR)
    length_s = hours.astype(np.int64) * HOUR_S
    allowed = np.maximum.accumulate(prices.max(axis=2)[:, :-1], axis=1) >= terms.strike_usd_mwh
    allowed &= start[at, None] + length_s + RECOVERY_S <= day_end[at, None]
    allowed &= hours <= terms.response.most_hours
    useful = allowed.any(axis=1)
    at, allowed, margin = at[useful], allowed[useful], prices[useful].mean(axis=2) - terms.retail_usd_mwh

    cooling = running_total(_ahead(cooling_degrees_f, at, MOST_QUARTERS))[:, _PER_HOUR::_PER_HOUR] * QUARTER_H
    removed = energy_mwh(terms.response.removed, hours, cooling)
    recovered = energy_mwh(terms.response.recovered, hours, cooling)
    value = margin[:, :-1].cumsum(axis=1) / hours * removed - margin[:, 1:] * recovered
    return Choices(
        start=start[at],
        length_s=length_s,
        value_usd=value,
        removed_mwh=removed,
        recovered_mwh=recovered,
        allowed=allowed,
    )


def _ahead(values: Floats, at: Ints, count: int) -> Floats:
    return sliding_window_view(np.pad(values, (0, count), "edge"), count)[at]


def _next_rows(start: Ints, length_s: Ints, rest_s: int) -> Ints:
    """For each event, the first row that may start after it."""
    return np.searchsorted(start, start[:, None] + length_s + rest_s)


def count_plans(hours: int) -> int:
    """How many plans the paper allows in a day of this length, by the steps that ``best_plan`` takes."""
    start, length_s = np.arange(hours) * HOUR_S, np.arange(1, LONGEST_EVENT_MINUTES // 60 + 1) * HOUR_S
    following = _next_rows(start, length_s, RECOVERY_S)
    fits = start[:, None] + length_s + RECOVERY_S <= hours * HOUR_S
    plans = [1] * (hours + 1)
    for row in reversed(range(hours)):
        plans[row] = plans[row + 1] + sum(plans[after] for after in following[row, fits[row]])
    return plans[0]


def best_plan(choices: Choices, limits: EventLimits, timezone: str) -> tuple[Ints, Ints]:
    """The rows and columns of the events that earn the most within the limits. The answer is exact."""
    count = len(choices.start)
    openings = [opening(start, limits, timezone) for start in choices.start.tolist()]
    day, season, closes = np.array(openings, dtype=np.int64).reshape(count, 3).T
    latest_end = np.minimum(closes, choices.start + limits.longest_event_s)
    worthwhile = (choices.start[:, None] + choices.length_s <= latest_end[:, None]) & (choices.value_usd > 0)
    value = np.where(choices.allowed & worthwhile, choices.value_usd, -np.inf)
    following = _next_rows(choices.start, choices.length_s, limits.rest_minutes * 60)
    by_day, by_season = _Allowance(day, limits.events_per_day), _Allowance(season, limits.events_per_season)

    # best[row][d, s] is the most to earn from this row on, with d events used that day and s that season.
    best = {count: np.zeros((by_day.size, by_season.size))}
    chosen: list[np.ndarray] = [np.empty(0)] * count
    reach = np.maximum(following.max(axis=1, initial=0), np.arange(count) + 1).tolist()
    last_kept = count
    for row in reversed(range(count)):
        most = best[row + 1][by_day.skipping(row)][:, by_season.skipping(row)]
        choice = np.zeros(most.shape, np.int8)
        for column, after in _best_per_successor(value[row].tolist(), following[row].tolist()):
            (d_now, d_then), (s_now, s_then) = by_day.spending(row, after), by_season.spending(row, after)
            total = value[row, column] + best[after][d_then, s_then]
            choice[d_now, s_now][total > most[d_now, s_now]] = column + 1
            np.maximum(most[d_now, s_now], total, out=most[d_now, s_now])
        best[row], chosen[row] = most, choice
        while last_kept > reach[row]:
            del best[last_kept]
            last_kept -= 1

    events, row, in_day, in_season = [], 0, 0, 0
    while row < count:
        column = int(chosen[row][in_day, in_season]) - 1
        after, used = (int(following[row, column]), 1) if column >= 0 else (row + 1, 0)
        events += [(row, column)] * used
        in_day = by_day.carried(row, after, in_day + used)
        in_season = by_season.carried(row, after, in_season + used)
        row = after
    rows, columns = np.array(events, dtype=np.int64).reshape(-1, 2).T
    return rows, columns


def _best_per_successor(values: list[float], following: list[int]) -> list[tuple[int, int]]:
    """Of the lengths that leave the same choices afterwards, only the most valuable matters."""
    columns: dict[int, int] = {}
    for column, (value, after) in enumerate(zip(values, following, strict=True)):
        if value > (values[columns[after]] if after in columns else 0):
            columns[after] = column
    return [(column, after) for after, column in columns.items()]


class _Allowance:
    """One axis of the dynamic program: the events used in a period. A limit that cannot bind needs none."""

    def __init__(self, period: Ints, most: int | None) -> None:
        starts_per_period = np.unique(period, return_counts=True)[1].max(initial=0)
        self.most = None if most is None or most >= starts_per_period else most
        self.size = 1 if self.most is None else self.most + 1
        self._period = [*period.tolist(), -1]
        self._same, self._fresh = np.arange(self.size), np.zeros(self.size, np.int64)

    def skipping(self, row: int) -> Ints:
        return self._same if self._period[row] == self._period[row + 1] else self._fresh

    def spending(self, row: int, after: int) -> tuple[slice, slice]:
        """The counts that leave room for an event, and the counts at ``after`` that they lead to."""
        if self.most is None:
            return slice(None), slice(None)
        return slice(self.most), slice(1, None) if self._period[row] == self._period[after] else slice(1)

    def carried(self, row: int, after: int, used: int) -> int:
        return used if self.most is not None and self._period[row] == self._period[after] else 0
