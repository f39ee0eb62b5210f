"""Each home's thermal model, learned from its thermostat's readings.

Over one interval the indoor temperature changes by ``leak`` times the gap to outdoors, plus ``drift_c``,
plus or minus the energy used times that mode's effect.
"""

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.readings import COOL, HEAT
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.runtime.roster import HvacColumns

TERMS = 4
_PRIOR_LEAK, _PRIOR_DRIFT_C = 0.008, 0.04
_PRIOR_RUN_C = 0.5
"""How far one interval of running moves the temperature. Equipment is sized to its house, so this varies
little from home to home."""
_PRIOR_INTERVALS = 6.0
_PRIOR_GAP_C = 8.0


class ThermalModel(Struct, frozen=True):
    leak: Floats
    heating_c_kwh: Floats
    cooling_c_kwh: Floats
    drift_c: Floats
    """From sun and internal gains."""


def moments(indoor_c: Floats, outdoor_c: Floats, mode: Ints, power_kw: Floats, hvac: HvacColumns) -> Floats:
    """The sums that least squares needs, which add up over time. Homes are along the last axis.

    ``indoor_c`` has a row for the start of each interval and one for the end of the last; NaN where unknown.
    """
    change_c = np.diff(indoor_c, axis=0)
    gap_c = outdoor_c[:, None] - indoor_c[:-1]
    known = np.isfinite(change_c + gap_c)
    if not known.all():
        change_c[~known] = gap_c[~known] = 0
        mode = mode * known
    # Gas heat is measured in intervals of running, as if it drew what the home's cooling does.
    heat_kwh = (power_kw + hvac.gas * hvac.cooling_kw) * (mode == HEAT) * INTERVAL_H
    cool_kwh = power_kw * (mode == COOL) * -INTERVAL_H
    terms = (gap_c, heat_kwh, cool_kwh, known.astype(np.float64), change_c)
    sums = np.empty((TERMS, TERMS + 1, indoor_c.shape[1]))
    for row in range(TERMS):
        for column in range(row, TERMS + 1):
            np.einsum("th,th->h", terms[row], terms[column], out=sums[row, column])
        sums[row, :row] = sums[:row, row]
    return sums


def fit(sums: Floats, hvac: HvacColumns) -> ThermalModel:
    """Least squares, pulled toward a typical house so that a new home or an unused mode is sensible."""
    heating_kwh = np.where(hvac.gas, hvac.cooling_kw, hvac.heating_kw) * INTERVAL_H
    cooling_kwh = hvac.cooling_kw * INTERVAL_H
    ones = np.ones_like(cooling_kwh)
    prior = np.stack(
        [_PRIOR_LEAK * ones, _PRIOR_RUN_C / heating_kwh, _PRIOR_RUN_C / cooling_kwh, _PRIOR_DRIFT_C * ones]
    )
    weight = _PRIOR_INTERVALS * np.stack([_PRIOR_GAP_C * ones, heating_kwh, cooling_kwh, ones]) ** 2
    system = sums.copy()
    system[range(TERMS), range(TERMS)] += weight
    system[:, TERMS] += weight * prior
    # The matrix is positive definite, so elimination needs no pivoting.
    for row in range(TERMS):
        pivot = system[row] / system[row, row]
        system -= system[:, row, None] * pivot
        system[row] = pivot
    leak, heating, cooling = np.clip(system[:3, TERMS], prior[:3] / 10, prior[:3] * 10)
    return ThermalModel(leak, np.where(hvac.gas, cooling, heating), cooling, system[3, TERMS].clip(-1, 1))
