"""The power that a device is enrolled with, and how far above it a reading or a bid is still believed."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.runtime.homes.fleet import fleets
from gridloop.runtime.homes.roster import Roster

MOST_OF_RATING = 1.25
"""A unit can draw somewhat more than its plate says, in extreme weather or at high voltage."""


def most_believed_kw(roster: Roster, kind: str) -> Floats:
    """For each home, the most that its device of this kind can draw or give. It is 0 where there is none."""
    rated_kw = np.zeros(roster.size)
    if kind == "hvac":
        hvac = roster.hvac
        rated_kw = np.where(hvac.present, np.maximum(hvac.cooling_kw, hvac.heating_kw + hvac.strips_kw), 0.0)
    elif fleet := roster.derived(fleets).get(kind):
        rated_kw[fleet.rows] = fleet.power_kw
    return MOST_OF_RATING * rated_kw
