"""Whom an order calls on its feeder, and when.

All follows from the order and the enrolments. So every service knows it without a message, and an event
starts on time whichever of them is down.
"""

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.chance import hash_names, mix, uniform
from gridloop.contracts.events import EventOrder, EventTerms
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.events.rules import EventRules
from gridloop.runtime.homes.roster import Roster

_TURN_SALT = 4101
_COOLING_STAGES = 1 / 3
"""The part of the time for cooling ahead over which homes begin, so that they make no peak."""


class Calls:
    """Arrays have a row for each home of the roster. Homes that have opted out are still among them."""

    def __init__(self, rules: EventRules, roster: Roster, order: EventOrder) -> None:
        terms = order.terms
        self.order, self.terms = order, terms
        chosen = of_retailer(roster, terms) & ~roster.protected & roster.derived(_has_device)
        self.groups = [group for rule in rules.values() for group in rule.groups(roster, terms, chosen)]
        self.called: Bools = np.zeros(roster.size, dtype=bool)
        self.controls: Bools = np.zeros(roster.size, dtype=bool)
        for group in self.groups:
            self.called |= group.called
            self.controls |= group.controls
        self.turn = draw(roster, terms, _TURN_SALT)
        """Each home's place in the order of release, from 0 to 1."""
        self.released_at = terms.end + in_stages(self.turn, terms.released_at - terms.end)
        stages_s = int((terms.start - terms.begins_at) * _COOLING_STAGES)
        self.cools_from = terms.begins_at + in_stages(1 - self.turn, stages_s)

    def cooling(self, now: int) -> Bools:
        return np.asarray(self.called & (self.cools_from <= now) & (now < self.terms.start))

    def held(self, now: int) -> Bools:
        return self.called & (self.terms.start <= now) & (now < self.released_at)


def orders_of(roster: Roster) -> list[EventOrder]:
    """Those that are not cancelled, the earliest first. Ask for it by ``roster.derived``."""
    orders = (order for order in roster.controls(EventOrder) if not order.cancelled)
    return sorted(orders, key=lambda order: (order.terms.start, order.event_id))


def calls_of(rules: EventRules, roster: Roster, order: EventOrder) -> Calls:
    """Of one of the roster's own orders, worked out once."""
    known = roster.derived(_known_calls)
    if order.event_id not in known:
        known[order.event_id] = Calls(rules, roster, order)
    return known[order.event_id]


def of_retailer(roster: Roster, terms: EventTerms) -> Bools:
    concerned = np.array([terms.concerns(home.retailer) for home in roster.homes], dtype=bool)
    return np.asarray(concerned & roster.active & ~roster.withdrawn)


def draw(roster: Roster, terms: EventTerms, salt: int) -> Floats:
    """A number from 0 to 1 for each home, new for each event. Feeders often use the same ids for homes."""
    on_feeder = mix(roster.hashes, hash_names([roster.feeder.feeder_id]))
    return uniform(mix(on_feeder, salt), terms.start)


def in_stages(turn: Floats, span_s: int) -> Ints:
    """Delays from 0 to the span, in whole intervals."""
    return (turn * (span_s // INTERVAL_S + 1)).astype(np.int64) * INTERVAL_S


def _has_device(roster: Roster) -> Bools:
    others = np.array([bool(home.battery or home.car or home.water_heater) for home in roster.homes], bool)
    return np.asarray(roster.hvac.present | others)


def _known_calls(roster: Roster) -> dict[str, Calls]:
    return {}
