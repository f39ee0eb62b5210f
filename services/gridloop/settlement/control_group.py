"""The homes that a program leaves alone for a day, drawn at random, to be measured against."""

import numpy as np

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.chance import mix, uniform
from gridloop.contracts.events import EventTerms
from gridloop.contracts.timegrid import local_date
from gridloop.events.calls import draw
from gridloop.events.rules import Group
from gridloop.runtime.homes.roster import Roster

FEWEST_CONTROLS = 5
_CONTROL_SALT = 4001


def control_count(homes: int, share: float, fallback_share: float) -> int:
    """A fallback group is held back only if it can be large enough to measure against."""
    fallback = max(round(homes * fallback_share), FEWEST_CONTROLS) if fallback_share else 0
    return max(round(homes * share), fallback if homes >= 2 * FEWEST_CONTROLS else 0)


def draw_controls(able: Bools, hashes: Ints, day: int, count: int) -> Bools:
    """One draw serves a whole day, so that no control home is still recovering from an earlier event."""
    return first_among(able, np.argsort(uniform(mix(hashes, _CONTROL_SALT), day), kind="stable"), count)


def event_group(
    name: str, homes: Bools, roster: Roster, terms: EventTerms, *, earns_wholesale: bool
) -> Group:
    """Of too few homes for a group of their own, each is held back by chance, to be pooled with others."""
    count, share = int(homes.sum()), terms.control_share
    if count < 2 * FEWEST_CONTROLS:
        controls = homes & (draw(roster, terms, _CONTROL_SALT) < share)
    else:
        day = local_date(terms.start, roster.feeder.timezone).toordinal()
        controls = draw_controls(homes, roster.hashes, day, control_count(count, share, share))
    return Group(name, homes & ~controls, controls, earns_wholesale)


def first_among(among: Bools, order: Ints, count: int) -> Bools:
    """The first few of some homes, with all homes' rows taken in an order."""
    chosen = np.zeros(len(among), dtype=bool)
    chosen[order[among[order]][:count]] = True
    return chosen
