"""A change made by hand is an override: an opt-out that says so, and that ends by itself."""

from gridloop.contracts.controls import OptOut
from gridloop.contracts.timegrid import HOUR_S
from gridloop.runtime.homes.roster import Roster

OVERRIDE_S = 4 * HOUR_S


def is_covered(override: OptOut, roster: Roster) -> bool:
    """Whether the household has opted out for longer. A touch of the thermostat must not cut that short."""
    standing = roster.opt_outs.get(override.home_id)
    return standing is not None and not standing.by_hand and standing.until >= override.until
