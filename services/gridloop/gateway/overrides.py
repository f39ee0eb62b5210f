"""A change made by hand is an override: an opt-out that says so, and that ends by itself."""

from collections.abc import Iterator, Sequence
from itertools import compress

from gridloop.contracts.controls import OptOut
from gridloop.contracts.message import Header, Message, of_kind
from gridloop.contracts.readings import ThermostatReadings
from gridloop.contracts.timegrid import HOUR_S
from gridloop.runtime.homes.roster import Roster

OVERRIDE_S = 4 * HOUR_S
_RENEW_WITHIN_S = 1800
"""Two of the longest periods of reporting, so that no signal gets in between an override and the next."""


def reported_overrides(
    messages: Sequence[Message], roster: Roster, header: Header, changed_by: str
) -> Iterator[OptOut]:
    """Those that readings tell of. A thermostat says so in each reading, but one override is enough."""
    now = header["known_at"]
    for readings in of_kind(messages, ThermostatReadings):
        until = readings.end + OVERRIDE_S
        if readings.overridden is None or not readings.overridden.any() or until <= now:
            continue
        last_choices = {choice.home_id: choice for choice in roster.controls(OptOut)}
        for home_id in compress(readings.home_ids, readings.overridden):
            last = last_choices.get(home_id)
            chose_since = last is not None and last.known_at >= readings.end
            still_holds = last is not None and last.until >= min(until, now + _RENEW_WITHIN_S)
            if not chose_since and not still_holds:
                yield OptOut(**header, home_id=home_id, changed_by=changed_by, until=until, by_hand=True)


def is_covered(control: OptOut, roster: Roster) -> bool:
    """Whether it is an override within a longer opt-out, which a turn of the dial must not cut short."""
    standing = roster.opt_outs.get(control.home_id)
    if not control.by_hand or standing is None:
        return False
    return not standing.by_hand and standing.until >= control.until
