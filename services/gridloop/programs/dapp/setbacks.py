"""How far a thermostat that takes setpoints is set back while the home is asked to use less."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.runtime.homes.roster import Roster

_DRIFT_C = 2.0
"""How far a household lets its home drift, with the slider in the middle. Its ends double and halve this."""


def drift_c(roster: Roster) -> Floats:
    return np.asarray(_DRIFT_C * 2 ** (1 - 2 * roster.comfort))


def setback_c(roster: Roster) -> Floats:
    """Half the drift, for a setpoint is held all through a stretch, and a relay only drifts when it must."""
    return roster.derived(drift_c) / 2
