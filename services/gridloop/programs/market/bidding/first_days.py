"""What the rebound guard takes as usual while the homes' thermal models are still little more than a guess.

A ceiling from such models can lie a third too low, which would keep every home warm through its first day.
The higher ceiling leaves little room for a sudden rebound, so it needs `ramp_share`.
"""

import numpy as np
from msgspec import Struct

from gridloop.comfort.thermal import ThermalModel
from gridloop.contracts.arrays import Floats
from gridloop.contracts.readings import HEAT, HvacReadings
from gridloop.contracts.timegrid import DAY_S, INTERVAL_H, INTERVAL_S
from gridloop.programs.market.bidding.hvac import Latest
from gridloop.runtime.homes.roster import Roster, grown

LEARNING_S = 2 * DAY_S
_GAIN = INTERVAL_S / 1200
_SPARED_SHARE_C = 0.06
"""Of its rating, what a unit is spared for each degree that its home is behind its setpoint.

Without it, a ceiling that keeps homes warm would learn from them that it is high enough.
"""


class FirstDays(Struct):
    until: int
    steady_kw: Floats
    """The power that would have held each home at its setpoint, as a mean over some 20 minutes."""

    def take(self, readings: HvacReadings, before: Latest, model: ThermalModel, roster: Roster) -> None:
        rows = roster.rows(readings.home_ids)
        self.steady_kw = grown(self.steady_kw, roster.size)
        mode = np.where(readings.mode, readings.mode, before.held_mode[rows])
        effect_c_kwh = np.where(mode == HEAT, model.heating_c_kwh[rows], model.cooling_c_kwh[rows])
        gained_kw = mode * (readings.indoor_c - before.indoor_c[rows]) / effect_c_kwh / INTERVAL_H
        counts = (before.until[rows] == readings.interval_start) & ~(roster.hvac.gas[rows] & (mode == HEAT))
        hvac = roster.hvac
        setpoint_c = np.where(mode == HEAT, hvac.heating_setpoint_c[rows], hvac.cooling_setpoint_c[rows])
        behind_c = mode * (setpoint_c - readings.indoor_c)
        spared_kw = _SPARED_SHARE_C * behind_c * hvac.cooling_kw[rows]
        error_kw = readings.power_kw - gained_kw + spared_kw - self.steady_kw[rows]
        self.steady_kw[rows] += np.where(counts, _GAIN * error_kw, 0.0)

    def usual_kw(self, modelled_kw: Floats) -> Floats:
        """The models' figures, unless the homes together have been seen to need more."""
        steady_kw = grown(self.steady_kw, len(modelled_kw))
        return steady_kw.copy() if steady_kw.sum() > modelled_kw.sum() else modelled_kw
