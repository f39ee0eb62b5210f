"""A change made by hand is an override: an opt-out that says so, and that ends by itself."""

from gridloop.contracts.controls import OptOut
from gridloop.contracts.timegrid import HOUR_S
from gridloop.runtime.homes.roster import Roster

OVERRIDE_S = 4 * HOUR_S


def is_covered(control: OptOut, roster: Roster) -> bool:
    """Whether it is an override within a longer opt-out, which a turn of the dial must not cut short."""
    standing = roster.opt_outs.get(control.home_id)
    if not control.by_hand or standing is None:
        return False
    return not standing.by_hand and standing.until >= control.until
