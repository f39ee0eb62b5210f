"""What one event removed, recovered and earned, and each home's credit for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.hedge_messages import HedgeDelivery, HedgeEvent, Measurement
from gridloop.contracts.ledger import Estimate
from gridloop.contracts.money import KWH_PER_MWH, MICRO_USD_PER_USD
from gridloop.contracts.timegrid import (
    HOUR_S,
    INTERVAL_S,
    QUARTER_H,
    QUARTER_S,
    ceil,
    day_bounds,
    floor,
    local_time,
)
from gridloop.settlement.baseline import Usage, from_controls, from_like_days, mean_of_read, weighted
from gridloop.settlement.credits import share_credit
from gridloop.settlement.interval_table import IntervalTable
from gridloop.settlement.like_days import days_like

SETTLED, DISPATCHED = 0, 1
"""The columns of the table of prices."""

_ADJUSTMENT_S = 2 * HOUR_S
_FURTHEST_ADJUSTMENT_S = 16 * HOUR_S


class Credits(Struct, frozen=True):
    homes: Ints
    micro_usd: Ints


class EventRecord(Struct, frozen=True, kw_only=True):
    """An event as settlement has seen it, with the terms that held at its start. Homes are roster rows."""

    latest: HedgeEvent
    reason: str
    retail_usd_mwh: float
    credit_share: float
    recovery_s: int
    called: Ints
    controls: Ints
    recovering: Ints
    """From an event that this one cut short. The rest of their recovery counts here."""
    cut_at: int | None = None
    """The start of the retailer's next event, or the end of a replay, past which nothing is measured."""
    delivery: HedgeDelivery | None = None
    credits: Credits | None = None

    @property
    def homes(self) -> Ints:
        return np.union1d(self.called, np.setdiff1d(self.recovering, self.controls))

    @property
    def ended_at(self) -> int:
        return self.latest.ended_at or self.latest.interval_start + INTERVAL_S

    @property
    def start(self) -> int:
        return floor(self.latest.started_at, QUARTER_S)

    @property
    def end(self) -> int:
        """Where measurement ends. Each quarter-hour belongs to one event at most."""
        end = ceil(self.latest.interval_start + self.recovery_s, QUARTER_S)
        return end if self.cut_at is None else min(end, floor(self.cut_at, QUARTER_S))


class Outcome(NamedTuple):
    status: Literal["measured", "no baseline", "no readings", "no prices"]
    measurement: Measurement | None = None
    credits: Credits | None = None


@dataclass(frozen=True)
class Evidence:
    """``disturbed`` has the spans of the retailer's events with their recovery."""

    meters_kw: IntervalTable
    prices_usd_mwh: IntervalTable
    roster_size: int
    timezone: str
    disturbed: Sequence[tuple[int, int]]

    def is_quiet(self, start: int, end: int) -> bool:
        return not any(first < end and start < last for first, last in self.disturbed)

    def power_kw(self, homes: Ints, start: int, end: int) -> Floats:
        return self.meters_kw.quarters(start, end, self.roster_size)[:, homes]


def measure(event: EventRecord, evidence: Evidence) -> Outcome:
    homes, before_s = event.homes, _calm_before(event.start, evidence)
    called = _usage(evidence, homes, event.start, event.end, before_s)
    if event.end <= event.start or not called.complete.any():
        return Outcome("no readings")
    method: Literal["control_group", "like_days"] = "control_group"
    baseline = from_controls(called, _usage(evidence, event.controls, event.start, event.end, before_s))
    if baseline is None:
        method, baseline = "like_days", from_like_days(called, _like_days(event, evidence, before_s))
    if baseline is None:
        return Outcome("no baseline")
    margin_usd_mwh = _prices(event, evidence) - event.retail_usd_mwh
    if np.isnan(margin_usd_mwh).any():
        return Outcome("no prices")

    saved_kw, errors_kw = baseline.power_kw - called.during_kw[:, baseline.covered], baseline.errors_kw
    during = np.arange(event.start, event.end, QUARTER_S) < event.ended_at
    usd_per_kw = margin_usd_mwh * QUARTER_H / KWH_PER_MWH

    def estimate(weights: Floats) -> Estimate:
        error = np.sqrt(np.square(weighted(weights, errors_kw)).sum())
        return Estimate(round(float(weighted(weights, saved_kw).sum()), 6), round(float(error), 6))

    credit = share_credit(weighted(usd_per_kw, saved_kw), event.credit_share)
    measurement = Measurement(
        baseline=method,
        homes=len(credit),
        removed_kwh=estimate(np.where(during, QUARTER_H, 0.0)),
        recovered_kwh=estimate(np.where(during, 0.0, -QUARTER_H)),
        value_usd=estimate(usd_per_kw),
        credit_usd=int(credit.sum()) / MICRO_USD_PER_USD,
    )
    return Outcome("measured", measurement, Credits(homes[baseline.covered], credit))


def _calm_before(start: int, evidence: Evidence) -> int | None:
    """How long before the start the last two hours without an event or a recovery began, if there are any."""
    backs = range(_ADJUSTMENT_S, _FURTHEST_ADJUSTMENT_S + 1, QUARTER_S)
    return next((b for b in backs if evidence.is_quiet(start - b, start - b + _ADJUSTMENT_S)), None)


def _usage(evidence: Evidence, homes: Ints, start: int, end: int, before_s: int | None) -> Usage:
    during_kw = evidence.power_kw(homes, start, end)
    if before_s is None:
        return Usage(during_kw, np.zeros(len(homes)))
    return Usage(
        during_kw, mean_of_read(evidence.power_kw(homes, start - before_s, start - before_s + _ADJUSTMENT_S))
    )


def _like_days(
    event: EventRecord, evidence: Evidence, before_s: int | None
) -> Iterator[tuple[Usage, Floats]]:
    """The same hours by the wall clock, on days of the same kind that no event touched."""
    local, homes = local_time(event.start, evidence.timezone), event.homes
    for day in days_like(local.date()):
        start = int((local - timedelta((local.date() - day).days)).timestamp())
        end, bounds = start + event.end - event.start, day_bounds(day, evidence.timezone)
        if evidence.is_quiet(min(start - (before_s or 0), bounds[0]), max(end, bounds[1])):
            yield (
                _usage(evidence, homes, start, end, before_s),
                mean_of_read(evidence.power_kw(homes, *bounds)),
            )


def _prices(event: EventRecord, evidence: Evidence) -> Floats:
    """The settlement price, or else the dispatch price, or else the last one since an hour before."""
    table = evidence.prices_usd_mwh.quarters(event.start - HOUR_S, event.end, 2)
    prices = np.where(np.isnan(table[:, SETTLED]), table[:, DISPATCHED], table[:, SETTLED])
    last_known = np.maximum.accumulate(np.arange(len(prices)) * ~np.isnan(prices))
    filled: Floats = prices[last_known][HOUR_S // QUARTER_S :]
    return filled
