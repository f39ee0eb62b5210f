"""What a month's market was worth to the operator, and what each home contributed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.programs.market.billing.evidence import (
    CALLED,
    FEWEST_READ_CONTROLS,
    HELD_BACK,
    NOT_COUNTED,
    RETURNING,
    Evidence,
)
from gridloop.settlement.baseline import Usage, from_controls

_CLEARLY = 3.0
"""Standard errors, by which a home is seen to follow the market, or to fall short of the others."""
_FAIR_PART = 1 / 3
"""Of the others' response, what will do in a calm month, for a home that values comfort moves less."""


class Value(NamedTuple):
    """An amount that was measured."""

    usd: float = 0.0
    variance: float = 0.0

    def plus(self, other: "Value") -> "Value":
        return Value(self.usd + other.usd, self.variance + other.variance)

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.variance)

    @property
    def sure_usd(self) -> float:
        """What is shared out. Sharing the estimate itself would pay for every month's upward noise."""
        return max(self.usd - self.standard_error, 0.0)


class Month(NamedTuple):
    value: Value
    contribution_usd: Floats
    counted: Bools
    following: Bools
    days: int


def measure_month(all_days: Sequence[Evidence], homes: int) -> Month:
    """A called home's baseline is the control group's use, scaled by its share of the month's energy."""
    days = [day for day in all_days if day.role.any()]
    size = _sizes(days, homes)
    value, contribution_usd = Value(), np.zeros(homes)
    for day in days:
        called = _is_called(day) & (size > 0)
        held_back = (day.role == HELD_BACK) & (size > 0)
        compared = _compared(day.loss_usd, size, called, held_back)
        if compared is None:
            continue
        saved_usd, variance = compared
        called_size = size[called].sum()
        stored = _stored_per_size(day, size)
        # A returning home has already been spared that amount once.
        saved_usd -= stored.usd * size[called] * np.where(day.role[called] == RETURNING, 2, 1)
        value = value.plus(Value(float(saved_usd.sum()), variance + stored.variance * called_size**2))
        contribution_usd[called] += saved_usd
        # A home that was held back gets what called homes of its size made, so the draw costs it nothing.
        contribution_usd[held_back] += saved_usd.sum() / called_size * size[held_back]
    counted = size > 0
    following = counted & _follows(days, size)
    return Month(value, np.where(following, contribution_usd, 0.0), counted, following, len(days))


def _sizes(days: Sequence[Evidence], homes: int) -> Floats:
    """Each home's energy over that of the mean home.

    The days that the draw disturbed are left out where a home has others, or being held back in a spike would
    make it look larger, and the baseline lower.
    """
    steady = _relative_energy(days, [day.role == CALLED for day in days], homes)
    overall = _relative_energy(days, [day.role != NOT_COUNTED for day in days], homes)
    return np.where(steady > 0, steady, overall)


def _relative_energy(days: Sequence[Evidence], chosen: Sequence[Bools], homes: int) -> Floats:
    own_kwh, mean_kwh = np.zeros((2, homes))
    for day, rows in zip(days, chosen, strict=True):
        own_kwh[rows] += day.gross_kwh[rows]
        mean_kwh[rows] += day.gross_kwh[day.role != NOT_COUNTED].mean()
    size: Floats = np.divide(own_kwh, mean_kwh, out=np.zeros(homes), where=mean_kwh > 0)
    return size


def _is_called(day: Evidence) -> Bools:
    return np.asarray((day.role == CALLED) | (day.role == RETURNING))


def _compared(loss_usd: Floats, size: Floats, homes: Bools, controls: Bools) -> tuple[Floats, float] | None:
    """How much less each of some homes lost than its baseline, and the variance of their sum."""

    def usage(rows: Bools) -> Usage:
        # The comparison is linear, so a day's cost can stand in for a table of power.
        return Usage(loss_usd[None, rows], np.zeros(int(rows.sum())), size[rows])

    baseline = from_controls(usage(homes), usage(controls), FEWEST_READ_CONTROLS)
    if baseline is None:
        return None
    return baseline.power_kw[0] - loss_usd[homes], float(np.square(baseline.errors_kw).sum())


def _stored_per_size(day: Evidence, size: Floats) -> Value:
    """What a control home spends on settling back to its setpoint, which is no part of a true baseline.

    In a freeze it starts its day cold, and reheats its walls at the day's price. That heat comes back the day
    after, when the home needs less than the other called homes. So that is where it is measured.
    """
    steady, returning = (day.role == CALLED) & (size > 0), (day.role == RETURNING) & (size > 0)
    compared = _compared(day.early_loss_usd, size, steady, returning)
    if compared is None:
        return Value()
    saved_usd, variance = compared
    steady_size = float(size[steady].sum())
    return Value(-float(saved_usd.sum()) / steady_size, variance / steady_size**2)


def _follows(days: Sequence[Evidence], size: Floats) -> Bools:
    """All homes, but those that clearly follow the market less than the others, and hardly at all.

    By cost alone, a home that ignores the market would be paid for habits that happen to suit the prices, and
    for the days on which it was held back.
    """
    following, variance, expected = np.zeros((3, len(size)))
    for day in days:
        called_size = np.where(_is_called(day), size, 0.0)
        following += day.following
        variance += day.following_variance
        expected += day.following.sum() / called_size.sum() * called_size
    clear = _CLEARLY * np.sqrt(variance)
    return np.asarray(
        (following > np.minimum(clear, _FAIR_PART * expected)) | (following >= expected - clear)
    )
