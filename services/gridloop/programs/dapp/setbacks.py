"""How far a thermostat that takes setpoints is set back while the home is asked to use less."""

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.chance import uniform
from gridloop.contracts.dapp import PowerProfiles
from gridloop.contracts.timegrid import HOUR_S
from gridloop.runtime.homes.roster import Roster

_DRIFT_C = 2.0
"""How far a household lets its home drift, with the slider in the middle. Its ends double and halve this."""
_LONGEST_DELAY_S = 3 * HOUR_S
_DELAY_SALT = 5004


def drift_c(roster: Roster) -> Floats:
    return np.asarray(_DRIFT_C * 2 ** (1 - 2 * roster.comfort))


def setback_c(roster: Roster) -> Floats:
    """Half the drift, for a setpoint is held all through a stretch, and a relay only drifts when it must."""
    return roster.derived(drift_c) / 2


def return_delay_s(roster: Roster) -> Floats:
    """How long each home stays set back after its last slot. All returning at once would make a new peak."""
    return uniform(roster.hashes, _DELAY_SALT) * _LONGEST_DELAY_S


def asked_lately(profiles: PowerProfiles, delay_s: Floats, now: int) -> Bools:
    """For each home of the profiles, whether it is asked to use less now, or was within its delay."""
    starts = np.arange(profiles.interval_start, now + 1, profiles.step_s)
    lately = starts + profiles.step_s + delay_s[:, None] > now
    return np.asarray(((profiles.store_kw[:, : len(starts)] < 0) & lately).any(axis=1))
