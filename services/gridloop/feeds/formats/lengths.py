"""Meter readings whose rows each state their own length, brought to one length."""

from dataclasses import replace

import numpy as np

from gridloop.contracts.arrays import Ints
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.feeds.formats.batch import Batch
from gridloop.feeds.series.steps import step_text

_MONTH_S = 30 * DAY_S


def nominal_s(length_s: Ints) -> Ints:
    """Lengths in whole minutes. Days of 23 and 25 hours count as days, and all that is longer as months."""
    minutes_s = length_s + -length_s % 60
    return np.select([length_s > DAY_S + HOUR_S, length_s >= DAY_S - HOUR_S], [_MONTH_S, DAY_S], minutes_s)


def common_step_s(length_s: Ints) -> int:
    """The longest step into which all of the usual lengths divide, which are those that divide an hour."""
    lengths = np.unique(nominal_s(length_s))
    usual = lengths[HOUR_S % lengths == 0]
    return int(np.gcd.reduce(usual)) if len(usual) else int(lengths.min(initial=_MONTH_S))


def in_one_step(batch: Batch, length_s: Ints) -> tuple[Batch, Ints]:
    """The readings in their common step, and for each new row the row that it came from.

    A reading of up to an hour is shared evenly among its steps. A day's would make up a shape of use that
    nobody measured, so it is left out.
    """
    step_s, nominal = common_step_s(length_s), nominal_s(length_s)
    divisible = (nominal <= HOUR_S) & (nominal % step_s == 0)
    parts = np.select([nominal <= step_s, divisible], [1, nominal // step_s], 0)
    origin = np.repeat(np.arange(len(parts)), parts)
    place = np.arange(len(origin)) - (np.cumsum(parts) - parts)[origin]
    shared = batch.rows(origin)
    values = (shared.values / parts[origin, None]).round(9)
    shared = replace(shared, time=shared.time + place * step_s, values=values, step_s=step_s)

    # A feed may give the same energy again by the hour, day or month, which loses nothing.
    own_times = np.unique(batch.time[parts == 1])
    first, end = np.searchsorted(own_times, [batch.time, batch.time + length_s])
    alone = (end - first) * step_s < length_s
    step = step_text(step_s)
    batch.warn(alone & (parts > 1), f"longer readings that are shared evenly among intervals of {step}")
    batch.warn(alone & (parts == 0), f"readings left out as too long to share among intervals of {step}")
    return shared, origin
