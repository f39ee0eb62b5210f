"""What called homes would have used without an event: from a control group, or from like days.

Tables are in kW, with a row per quarter-hour and a column per home. Both methods shift each home's baseline
by how far the home lay from it before the event. A shift, unlike a factor, also suits a home that exports.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.settlement.like_days import FEWEST_CONTROLS, LIKE_DAYS

HIGHEST_DAYS = 8


class Usage(NamedTuple):
    """Homes' power during an event and its recovery, and their mean power before it."""

    during_kw: Floats
    before_kw: Floats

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


def from_controls(called: Usage, controls: Usage) -> Baseline | None:
    """The difference in differences, with the error of a comparison of two random samples."""
    covered, others = called.complete, controls.rise_kw[:, controls.complete]
    if others.shape[1] < FEWEST_CONTROLS or not covered.any():
        return None
    power_kw = others.mean(axis=1, keepdims=True) + called.before_kw[covered]
    errors_kw = np.hstack([_errors_of_mean(others), _errors_of_mean(called.rise_kw[:, covered])])
    return Baseline(covered, power_kw, errors_kw * covered.sum())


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


def _errors_of_mean(group_kw: Floats) -> Floats:
    count = group_kw.shape[1]
    errors: Floats = (group_kw - group_kw.mean(axis=1, keepdims=True)) / np.sqrt(count * max(count - 1, 1))
    return errors
