"""What called homes would have used without an event: from a control group, or from like days.

Tables are in kW, with a row per quarter-hour and a column per home. Both methods shift each home's baseline
by how far the home lay from it before the event. A shift, unlike a factor, also suits a home that exports.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.settlement.control_group import FEWEST_CONTROLS
from gridloop.settlement.like_days import LIKE_DAYS

HIGHEST_DAYS = 8


class Usage(NamedTuple):
    """Homes' power during an event and its recovery, and their mean power before it."""

    during_kw: Floats
    before_kw: Floats
    size: Floats | None = None
    """How large each home is beside the others, if a control group's use is to be scaled to it."""

    @property
    def complete(self) -> Bools:
        complete: Bools = ~np.isnan(self.during_kw.sum(axis=0) + self.before_kw)
        return complete

    @property
    def rise_kw(self) -> Floats:
        return self.during_kw - self.before_kw


class Baseline(NamedTuple):
    """``power_kw`` has the ``covered`` homes alone.

    Each column of ``errors_kw`` is a sample of how wrong their total may be. For any weighted sum over time,
    the squares of the columns' sums add up to its variance.
    """

    covered: Bools
    power_kw: Floats
    errors_kw: Floats


def from_controls(called: Usage, controls: Usage, fewest: int = FEWEST_CONTROLS) -> Baseline | None:
    """The difference in differences, with the error of a comparison of two random samples."""
    covered, usable = called.complete, controls.complete
    if usable.sum() < fewest or not covered.any():
        return None
    called_size, controls_size = _sizes(called)[covered], _sizes(controls)[usable]
    others_kw = controls.rise_kw[:, usable]
    power_kw = others_kw.sum(axis=1, keepdims=True) / controls_size.sum() * called_size
    errors_kw = np.hstack(
        [_errors_of_mean(others_kw, controls_size), _errors_of_mean(called.rise_kw[:, covered], called_size)]
    )
    return Baseline(covered, power_kw + called.before_kw[covered], errors_kw * called_size.sum())


def from_like_days(called: Usage, days: Iterable[tuple[Usage, Floats]]) -> Baseline | None:
    """The highest 8 of each home's last 10 like days. ``days`` come latest first, each with its mean power.

    Weather errs for all homes at once, so the error is taken from how well nine days predict the tenth.
    """
    quarters, homes = called.during_kw.shape
    rise_kw, level_kw = np.zeros((LIKE_DAYS, quarters, homes)), np.zeros((LIKE_DAYS, homes))
    found, wanted = np.zeros(homes, dtype=np.int64), called.complete
    for usage, mean_kw in days:
        takers = np.flatnonzero(wanted & usage.complete & (found < LIKE_DAYS))
        rise_kw[found[takers], :, takers] = usage.rise_kw[:, takers].T
        level_kw[found[takers], takers] = mean_kw[takers]
        found[takers] += 1
        if (found[wanted] == LIKE_DAYS).all():
            break
    if not (covered := found == LIKE_DAYS).any():
        return None
    rise_kw = rise_kw[:, :, covered]
    highest = np.argsort(-level_kw[:, covered], axis=0, kind="stable")[:HIGHEST_DAYS, None, :]
    power_kw = np.take_along_axis(rise_kw, highest, axis=0).mean(axis=0) + called.before_kw[covered]
    totals = rise_kw.sum(axis=2).T
    misses = (totals - totals.mean(axis=1, keepdims=True)) * LIKE_DAYS / (LIKE_DAYS - 1)
    return Baseline(covered, power_kw, misses / np.sqrt(LIKE_DAYS))


def weighted(weights: Floats, table: Floats) -> Floats:
    """Each column's sum over time."""
    total: Floats = (weights[:, None] * table).sum(axis=0)
    return total


def mean_of_read(table: Floats) -> Floats:
    """Of what was read in each column, or NaN."""
    count = (~np.isnan(table)).sum(axis=0)
    mean: Floats = np.where(count, np.nansum(table, axis=0) / np.maximum(count, 1), np.nan)
    return mean


def _sizes(usage: Usage) -> Floats:
    return np.ones(len(usage.before_kw)) if usage.size is None else usage.size


def _errors_of_mean(group_kw: Floats, size: Floats) -> Floats:
    """Of the group's power for each unit of size."""
    count = len(size)
    unexplained_kw = group_kw - group_kw.sum(axis=1, keepdims=True) / size.sum() * size
    errors: Floats = unexplained_kw / size.mean() / np.sqrt(count * max(count - 1, 1))
    return errors
