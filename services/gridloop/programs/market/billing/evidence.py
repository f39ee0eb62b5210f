"""What one day's meters say of each home with a credit. Nothing that a device reports has a part in it."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.money import cost_usd
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S
from gridloop.programs.market.control_group import control_group, measured_homes
from gridloop.settlement.day import Day

NOT_COUNTED, CALLED, HELD_BACK, RETURNING = 0.0, 1.0, 2.0, 3.0
"""A returning home is a called one that was held back the day before."""
FEWEST_READ_CONTROLS = 2
"""A month pools its days, so a day still counts if most of its control group's meters are missing."""
_WINDOW_HOURS = 4
_SETTLING_S = 8 * HOUR_S
"""By then a returning home is as warm or as cold as the others."""


class Evidence(NamedTuple):
    """A value for each home of the roster. It is saved as a table with these rows."""

    role: Floats
    loss_usd: Floats
    """What its energy cost the operator, less what it paid for it."""
    early_loss_usd: Floats
    """The part of that in the day's first hours."""
    gross_kwh: Floats
    """What went through its meter in either direction."""
    following: Floats
    """How far its use rose and fell with that of the other called homes, against the control group."""
    following_variance: Floats
    """Of ``following``, had the home paid no heed to the market."""


def evidence_of(day: Day) -> Evidence:
    """A home counts once its meter has been read for all the time that most meters have."""
    homes = day.roster.derived(measured_homes)
    read = 2 * day.metered[:, homes].sum(axis=1) >= max(int(homes.sum()), 1)
    counted = homes & day.metered[read].all(axis=0) & ~day.left_alone[read].all(axis=0)
    held_back = counted & control_group(day.roster, day.date)
    called = counted & ~held_back
    kwh = np.where(read[:, None] & counted, day.meter_only_kwh, 0.0)
    gross_kwh = np.abs(kwh).sum(axis=0)
    market_ran = any(day.in_time(price.interval_start, price.decided_at) for price in day.of(LocalPrice))
    if not (
        market_ran
        and gross_kwh[called].any()
        and np.count_nonzero(gross_kwh[held_back]) >= FEWEST_READ_CONTROLS
    ):
        return Evidence(*np.zeros((len(Evidence._fields), day.roster.size)))
    loss_usd_mwh = day.wholesale_usd_mwh - day.feeder.tariff.flat_rate_usd_mwh
    early = day.span(day.start, day.start + _SETTLING_S)
    returning = called & control_group(day.roster, day.date - timedelta(days=1))
    following, variance = _following(_swings_kwh(kwh), gross_kwh, called, held_back)
    return Evidence(
        role=np.select([returning, called, held_back], [RETURNING, CALLED, HELD_BACK], NOT_COUNTED),
        loss_usd=cost_usd(kwh, loss_usd_mwh),
        early_loss_usd=cost_usd(kwh[early], loss_usd_mwh[early]),
        gross_kwh=gross_kwh,
        following=following,
        following_variance=variance,
    )


def _swings_kwh(kwh: Floats) -> Floats:
    """Each hour's energy less the mean of its few hours, which leaves little of a household's habits."""
    hourly_kwh = np.add.reduceat(kwh, np.arange(0, len(kwh), HOUR_S // INTERVAL_S))
    windows = np.array_split(hourly_kwh, len(hourly_kwh) // _WINDOW_HOURS)
    return np.concatenate([window - window.mean(axis=0) for window in windows])


def _following(
    swings_kwh: Floats, gross_kwh: Floats, called: Bools, held_back: Bools
) -> tuple[Floats, Floats]:
    """The product of two departures from the control group: the home's own, and the other called homes'.

    Each is taken from its own half of that group, or the group's noise would pass for a common response.
    """
    controls = np.flatnonzero(held_back & (gross_kwh > 0))
    first_half, second_half = (
        swings_kwh[:, rows].sum(axis=1, keepdims=True) / gross_kwh[rows].sum()
        for rows in (controls[::2], controls[1::2])
    )
    others_gross_kwh = np.maximum(gross_kwh[called].sum() - gross_kwh, 1e-9)
    others = (swings_kwh[:, called].sum(axis=1, keepdims=True) - swings_kwh) / others_gross_kwh - first_half
    own_kwh = swings_kwh - second_half * gross_kwh
    following = (others * own_kwh).sum(axis=0)
    variance = np.square(others).sum(axis=0) * np.square(own_kwh).mean(axis=0)
    return np.where(called, following, 0.0), np.where(called, variance, 0.0)
