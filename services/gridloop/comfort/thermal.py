"""Each home's thermal model, learned from its thermostat's readings.

Over one interval the indoor temperature changes by ``leak`` times the gap to outdoors, plus ``drift_c``,
plus or minus the energy used times that mode's effect.
"""

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.readings import COOL, HEAT, OFF
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.runtime.homes.roster import HvacColumns

TERMS = 4
"""The gap to outdoors, the energy of heating and of cooling, and the drift. The change follows them."""
_GAP, _HEATING, _COOLING, _DRIFT, _CHANGE = range(TERMS + 1)
_PRODUCTS = (
    (_GAP, _GAP),
    (_GAP, _HEATING),
    (_GAP, _COOLING),
    (_GAP, _CHANGE),
    (_HEATING, _HEATING),
    (_HEATING, _CHANGE),
    (_COOLING, _COOLING),
    (_COOLING, _CHANGE),
)
"""The products that are summed. The drift's are plain sums, and no home heats and cools at once."""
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
    """The warming in one interval from the sun and from what runs inside."""


def moments(indoor_c: Floats, outdoor_c: Floats, mode: Ints, power_kw: Floats, hvac: HvacColumns) -> Floats:
    """The sums that least squares needs, which add up over time. Homes are along the last axis.

    ``indoor_c`` has a row for the start of each interval and one for the end of the last; NaN where unknown.
    """
    change_c = np.diff(indoor_c, axis=0)
    gap_c = outdoor_c[:, None] - indoor_c[:-1]
    known = np.isfinite(change_c + gap_c)
    all_known = known.all()
    if not all_known:
        change_c[~known] = gap_c[~known] = 0
        mode = np.where(known, mode, OFF)
    # Gas heat is measured in intervals of running, as if it drew what the home's cooling does.
    heat_kwh = _energy_kwh(power_kw + np.where(hvac.gas, hvac.cooling_kw, 0.0), mode == HEAT, INTERVAL_H)
    cool_kwh = _energy_kwh(power_kw, mode == COOL, -INTERVAL_H)
    terms = {_GAP: gap_c, _HEATING: heat_kwh, _COOLING: cool_kwh, _CHANGE: change_c}
    sums = np.zeros((TERMS, TERMS + 1, indoor_c.shape[1]))
    for row, column in _PRODUCTS:
        first, second = terms[row], terms[column]
        if first is not None and second is not None:
            np.einsum("th,th->h", first, second, out=sums[row, column])
    # The drift's term is 1 where the change is known, and all others are 0 where it is not.
    for number, term in terms.items():
        if term is not None:
            np.add.reduce(term, out=sums[min(number, _DRIFT), max(number, _DRIFT)])
    sums[_DRIFT, _DRIFT] = len(known) if all_known else known.sum(axis=0)
    for row in range(1, TERMS):
        sums[row, :row] = sums[:row, row]
    return sums


def _energy_kwh(power_kw: Floats, running: Bools, hours: float) -> Floats | None:
    """The energy used in one mode. None if nothing ran in it, as holds for one mode in most of the year."""
    if not running.any():
        return None
    return np.where(running, power_kw * hours, 0.0)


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
    system[:, _CHANGE] += weight * prior
    # The matrix is positive definite, so elimination needs no pivoting.
    for row in range(TERMS):
        pivot = system[row] / system[row, row]
        system -= system[:, row, None] * pivot
        system[row] = pivot
    leak, heating, cooling = np.clip(system[:_DRIFT, _CHANGE], prior[:_DRIFT] / 10, prior[:_DRIFT] * 10)
    return ThermalModel(
        leak=leak,
        heating_c_kwh=np.where(hvac.gas, cooling, heating),
        cooling_c_kwh=cooling,
        drift_c=system[_DRIFT, _CHANGE].clip(-1, 1),
    )
