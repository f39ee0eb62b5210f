"""What an event removes, recovers and earns per home, by the regressions of Blohm, Crawford and Gabriel."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.hedge import RECOVERY_S, Curve, Response
from gridloop.contracts.timegrid import QUARTER_S

RECOVERY_QUARTERS = RECOVERY_S // QUARTER_S


def energy_mwh(curve: Curve, hours: Floats, degree_hours: Floats) -> Floats:
    """A regression as printed, with no regard for its range."""
    return (curve.per_degree_hour + curve.per_degree_hour_squared * degree_hours) * degree_hours + (
        curve.per_hour + curve.per_hour_squared * hours
    ) * hours


def shifted_mwh(response: Response, hours: Floats, degree_hours: Floats) -> tuple[Floats, Floats]:
    """Energy removed so far, and to be recovered, as an event grows along the last axis.

    A parabola turns down in the end, but a longer setback never removes less, and recovery is never negative.
    """
    degree_hours = np.minimum(degree_hours, response.most_degree_hours)
    removed, recovered = (
        np.maximum(energy_mwh(curve, hours, degree_hours), 0)
        for curve in (response.removed, response.recovered)
    )
    return np.maximum.accumulate(removed, axis=-1), recovered


def running_total(values: Floats) -> Floats:
    """Sums of the first 0, 1, 2 ... values along the last axis."""
    total = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=total[..., 1:])
    return total


def stopping_values_usd(removed_mwh: Floats, recovered_mwh: Floats, margin_usd_mwh: Floats) -> Floats:
    """What is still to be earned if an event ends after 0, 1, 2 ... more quarter-hours.

    The margin is the wholesale price less the retail price, and must reach an hour past the last choice.
    """
    choices = removed_mwh.shape[-1]
    earned = running_total(np.diff(removed_mwh) * margin_usd_mwh[..., : choices - 1])
    total = running_total(margin_usd_mwh)
    next_hour = total[..., RECOVERY_QUARTERS : RECOVERY_QUARTERS + choices] - total[..., :choices]
    return earned - recovered_mwh * next_hour / RECOVERY_QUARTERS
