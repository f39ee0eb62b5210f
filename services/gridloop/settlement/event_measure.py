"""What a scheduled event removed, recovered and earned on one feeder, and each home's credit for it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.events import EventTerms, Measured, Moments, Tally
from gridloop.contracts.ledger import Estimate
from gridloop.contracts.money import KWH_PER_MWH, to_micro_usd
from gridloop.contracts.timegrid import (
    DAY_S,
    HOUR_S,
    INTERVAL_S,
    QUARTER_H,
    QUARTER_S,
    day_bounds,
    local_date,
    local_time,
)
from gridloop.settlement.baseline import (
    Baseline,
    Usage,
    from_controls,
    from_like_days,
    mean_of_read,
    weighted,
)
from gridloop.settlement.credits import share_credit
from gridloop.settlement.day import Day
from gridloop.settlement.like_days import days_like

_LEAST_SIZE_KW = 0.05
_IN_QUARTER = QUARTER_S // INTERVAL_S


class Members(Struct):
    """The roster rows of one group, as the event went."""

    called: Ints
    controls: Ints
    earns_wholesale: bool


@dataclass(frozen=True)
class Evidence:
    """The days that settlement still holds, by quarter-hour. NaN stands for what is not known."""

    day: Callable[[date], Day | None]
    is_ordinary: Callable[[date], bool]
    """Whether no event touched a day."""
    timezone: str
    homes: int

    def power_kw(self, start: int, end: int) -> Floats:
        def energy_kwh(day: Day, rows: slice) -> Floats:
            return np.where(day.metered[rows], day.meter_only_kwh[rows], np.nan)

        power_kw: Floats = self._table(start, end, self.homes, energy_kwh).sum(axis=1) / QUARTER_H
        return power_kw

    def margin_usd_mwh(self, start: int, end: int) -> Floats:
        """The wholesale price less the flat rate. 0 where no price is known."""

        def margin(day: Day, rows: slice) -> Floats:
            return day.known_wholesale_usd_mwh[rows, None] - day.feeder.tariff.flat_rate_usd_mwh

        return np.asarray(np.nan_to_num(self._table(start, end, 1, margin).mean(axis=1)[:, 0]))

    def _table(self, start: int, end: int, width: int, values: Callable[[Day, slice], Floats]) -> Floats:
        """Its axes are the quarter-hour, the interval within that, and the column."""
        table = np.full(((end - start) // INTERVAL_S, width), np.nan)
        first, last = local_date(start, self.timezone), local_date(end - 1, self.timezone)
        for later in range((last - first).days + 1):
            if day := self.day(first + timedelta(later)):
                part, at = values(day, day.span(start, end)), max(day.start - start, 0) // INTERVAL_S
                table[at : at + len(part)] = part
        return table.reshape(-1, _IN_QUARTER, width)


class Outcome(NamedTuple):
    """Its arrays have a row for each home of the roster."""

    measured: list[Measured]
    unmatched_called: Tally | None
    unmatched_controls: Tally | None
    read: Bools
    saved_kwh: Floats
    credit_micro_usd: Ints


class Measurement:
    def __init__(self, terms: EventTerms, evidence: Evidence, overruled: Bools) -> None:
        """``overruled`` marks each home's quarter-hours that another event has taken, and pays for."""
        self._terms, self._evidence, self._overruled = terms, evidence, overruled
        self._start, self._end = terms.measured_from, terms.measured_until
        self._power_kw = evidence.power_kw(self._start, self._end)
        # A whole day, so that a household that knows of the event gains little by using more before it.
        size_kw = mean_of_read(np.abs(evidence.power_kw(self._start - DAY_S, self._start)))
        usual_kw = 1.0 if np.isnan(size_kw).all() else float(np.nanmean(size_kw))
        self._size_kw = np.maximum(np.nan_to_num(size_kw, nan=usual_kw), _LEAST_SIZE_KW)
        quarters = np.arange(self._start, self._end, QUARTER_S)
        during = (quarters < terms.end) & (quarters + QUARTER_S > terms.start)
        self._during_h = np.where(during, QUARTER_H, 0.0)
        self._around_h = QUARTER_H - self._during_h
        self._stated_usd_kw = self._during_h * terms.value_usd_kw / terms.held_hours
        self._wholesale_usd_kw = evidence.margin_usd_mwh(self._start, self._end) * QUARTER_H / KWH_PER_MWH

    def of(self, groups: Sequence[Members]) -> Outcome:
        read: Bools = ~np.isnan(self._power_kw.sum(axis=0))
        saved_kwh, credit = np.full(len(read), np.nan), np.zeros(len(read), dtype=np.int64)
        measured, unmatched = [], []
        for group in groups:
            found = self._baseline(group)
            if found is None:
                unmatched.append(group)
                unmeasured = group.called[read[group.called]]
            else:
                method, baseline = found
                homes = group.called[baseline.covered]
                unmeasured = group.called[read[group.called] & ~baseline.covered]
                metered_kw = self._power_kw[:, homes]
                saved_kw = np.where(self._overruled[:, homes], 0.0, baseline.power_kw - metered_kw)
                usd_kw = self._usd_kw(group)
                saved_kwh[homes] = weighted(self._during_h, saved_kw)
                credit[homes] = share_credit(weighted(usd_kw, saved_kw), self._terms.credit_share)
                measured.append(
                    Measured(
                        baseline=method,
                        homes=len(homes),
                        removed_kwh=_estimate(self._during_h, saved_kw, baseline),
                        recovered_kwh=_estimate(-self._around_h, saved_kw, baseline),
                        value_usd=_estimate(usd_kw, saved_kw, baseline),
                        metered_kw=_series(metered_kw),
                        baseline_kw=_series(metered_kw + saved_kw),
                    )
                )
            credit[unmeasured] = to_micro_usd(np.full(len(unmeasured), self._terms.fallback_credit_usd))
        called = self._tally([(group, group.called[read[group.called]]) for group in unmatched])
        controls = self._tally([(group, group.controls[read[group.controls]]) for group in unmatched])
        return Outcome(measured, called, controls, read, saved_kwh, credit)

    def _usd_kw(self, group: Members) -> Floats:
        return self._stated_usd_kw + self._wholesale_usd_kw if group.earns_wholesale else self._stated_usd_kw

    def _baseline(self, group: Members) -> tuple[Literal["control_group", "like_days"], Baseline] | None:
        called, controls = (
            Usage(self._power_kw[:, homes], np.zeros(len(homes)), self._size_kw[homes])
            for homes in (group.called, group.controls)
        )
        if not called.complete.any():
            return None
        if baseline := from_controls(called, controls):
            return "control_group", baseline
        baseline = from_like_days(self._usage(group.called, self._start), self._like_days(group.called))
        return None if baseline is None else ("like_days", baseline)

    def _usage(self, homes: Ints, start: int) -> Usage:
        """Nobody is told of an emergency, so the hours just before it show how the day is going."""
        before_s = 2 * HOUR_S if self._terms.cause == "emergency" else DAY_S
        power_kw = self._evidence.power_kw(start - before_s, start + self._end - self._start)[:, homes]
        return Usage(power_kw[before_s // QUARTER_S :], mean_of_read(power_kw[: before_s // QUARTER_S]))

    def _like_days(self, homes: Ints) -> Iterator[tuple[Usage, Floats]]:
        evidence = self._evidence
        local = local_time(self._start, evidence.timezone)
        for day in filter(evidence.is_ordinary, days_like(local.date())):
            start = int((local - timedelta((local.date() - day).days)).timestamp())
            whole_day_kw = evidence.power_kw(*day_bounds(day, evidence.timezone))[:, homes]
            yield self._usage(homes, start), mean_of_read(whole_day_kw)

    def _tally(self, parts: Sequence[tuple[Members, Ints]]) -> Tally | None:
        if not any(len(rows) for _, rows in parts):
            return None
        homes = np.concatenate([rows for _, rows in parts])
        power_kw, size_kw = self._power_kw[:, homes], self._size_kw[homes]
        cost_usd = [weighted(self._usd_kw(group), self._power_kw[:, rows]) for group, rows in parts]

        def moments(values: Floats) -> Moments:
            return Moments(*(round(float((values * by).sum()), 6) for by in (1.0, values, size_kw)))

        return Tally(
            homes=len(homes),
            size_kw=moments(size_kw),
            during_kwh=moments(weighted(self._during_h, power_kw)),
            around_kwh=moments(weighted(self._around_h, power_kw)),
            cost_usd=moments(np.concatenate(cost_usd)),
            metered_kw=_series(power_kw),
        )


def _estimate(weights: Floats, saved_kw: Floats, baseline: Baseline) -> Estimate:
    error = np.sqrt(np.square(weighted(weights, baseline.errors_kw)).sum())
    return Estimate(round(float(weighted(weights, saved_kw).sum()), 6) + 0.0, round(float(error), 6))


def _series(power_kw: Floats) -> tuple[float, ...]:
    return tuple(power_kw.sum(axis=1).round(3).tolist())
