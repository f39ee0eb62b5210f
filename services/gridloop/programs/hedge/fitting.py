"""The paper's two regressions, fitted again to measured events."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError
from gridloop.contracts.hedge import LONGEST_EVENT_MINUTES, Curve, Response

FEWEST_EVENTS = 8


@dataclass(frozen=True)
class MeasuredEvents:
    """Energy is per home."""

    hours: Floats
    degree_hours: Floats
    homes: Floats
    removed_mwh: Floats
    recovered_mwh: Floats


class Quality(Struct, frozen=True):
    """``held_out_error_mwh`` is the root mean square error on each event when it is left out of the fit."""

    standard_errors: Curve
    held_out_error_mwh: float


class Fit(Struct, frozen=True):
    response: Response
    events: int
    removed: Quality
    recovered: Quality


def fit_response(events: MeasuredEvents) -> Fit:
    """Least squares through the origin, weighted by each event's homes. Its range is that of the events."""
    if len(events.hours) < FEWEST_EVENTS:
        raise InputError(
            f"a fit needs {FEWEST_EVENTS} measured cooling events, and there are {len(events.hours)}"
        )
    weight = np.sqrt(events.homes / events.homes.mean())
    terms = np.column_stack([events.degree_hours, events.degree_hours**2, events.hours, events.hours**2])
    scale = np.linalg.norm(terms, axis=0)
    design = terms / scale * weight[:, None]
    if np.linalg.cond(design) > 1e6:
        raise InputError(
            "the events are too alike to fit: they need several lengths and several temperatures"
        )
    inverse = np.linalg.pinv(design)
    leverage = np.minimum(np.einsum("ij,ji->i", design, inverse), 1 - 1e-9)

    def regress(energy_mwh: Floats) -> tuple[Curve, Quality]:
        coefficients = inverse @ (energy_mwh * weight)
        held_out = (energy_mwh * weight - design @ coefficients) / (1 - leverage)
        # Long events err more than short ones, which MacKinnon and White's HC3 errors allow for.
        errors = np.sqrt(inverse**2 @ held_out**2)
        quality = Quality(Curve(*(errors / scale).tolist()), float(np.sqrt(np.mean(held_out**2))))
        return Curve(*(coefficients / scale).tolist()), quality

    (removed, removed_quality), (recovered, recovered_quality) = map(
        regress, (events.removed_mwh, events.recovered_mwh)
    )
    most_hours = float(np.clip(events.hours.max(), 0.25, LONGEST_EVENT_MINUTES / 60))
    response = Response(removed, recovered, most_hours, float(events.degree_hours.max()))
    return Fit(response, len(events.hours), removed_quality, recovered_quality)
