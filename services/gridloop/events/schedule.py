"""From an operator's request to the orders that feeders lack, or the reason why it is refused.

Nothing here writes. Each function compares what is asked with what stands, so a repeat gives no orders, and
a write that was cut short is finished by the same request.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.controls import FeederMode
from gridloop.contracts.errors import InputError
from gridloop.contracts.events import EventOrder, EventTerms
from gridloop.contracts.timegrid import DAY_S, INTERVAL_S, floor, iso
from gridloop.events import advice
from gridloop.events.calls import Calls, of_retailer, orders_of
from gridloop.events.listing import EventRequest, FleetEvent, fleet_event, latest, orders_by_event
from gridloop.events.reach import reach_of
from gridloop.events.rules import EventRules, OwnEvent
from gridloop.runtime.homes.roster import Roster

_FURTHEST_S = 366 * DAY_S
_OPEN_TO_CHANGE = ("end", "setback_c", "note")
"""The terms that may change once an event has begun."""


class EventRefused(InputError):
    def __init__(self, cause: str, kind: Literal["invalid", "unknown", "conflict"] = "conflict") -> None:
        super().__init__(cause)
        self.kind = kind


@dataclass(frozen=True, kw_only=True)
class Fleet:
    """All feeders as they stand, and who is asking."""

    rosters: Mapping[str, Roster]
    rules: EventRules
    now: int
    writer: str
    changed_by: str
    own_events: Mapping[str, Sequence[OwnEvent]] = field(default_factory=dict)
    """By feeder, the events that programs have called by themselves."""

    @cached_property
    def events(self) -> dict[str, list[EventOrder]]:
        return orders_by_event(self.rosters.values())

    def counting_own_events(self) -> list[str]:
        """The feeders whose limits cannot be checked without ``own_events``."""
        rules = self.rules.values()
        return [name for name, each in self.rosters.items() if any(r.counts_own_events(each) for r in rules)]


class Plan(NamedTuple):
    orders: list[EventOrder]
    """To be written."""
    event: FleetEvent
    """As it will then stand."""


def plan(event_id: str, request: EventRequest, fleet: Fleet) -> Plan:
    """Schedule an event, or change it."""
    terms, before = request.terms(), fleet.events.get(event_id, [])
    _check_request(event_id, terms, before, fleet.now)
    old = {order.feeder_id: order for order in before if not order.cancelled}
    begun = any(order.terms.begins_at <= fleet.now for order in old.values())
    rosters = _selected(request, fleet)
    if begun:
        _check_change(request, list(old.values()), rosters, fleet.now)
    if begun and terms.cause != "emergency":
        rosters = [roster for roster in rosters if roster.feeder.feeder_id in old]
    header = _header(before, fleet)
    orders, reached, skipped = [], {}, {}
    for roster in rosters:
        feeder_id = roster.feeder.feeder_id
        listed = request.feeders is not None
        order = EventOrder(**header, feeder_id=feeder_id, event_id=event_id, terms=terms, listed=listed)
        calls = Calls(fleet.rules, roster, order)
        order = replace(order, reach=reach_of(calls, roster))
        if feeder_id not in old and (why := _unreachable(roster, order)):
            skipped[feeder_id] = why
            continue
        reached[feeder_id] = calls
        if feeder_id in old and (old[feeder_id].terms, old[feeder_id].listed) == (terms, listed):
            continue
        if terms.cause != "emergency" and not (begun and terms.end <= old[feeder_id].terms.end):
            _check_feeder(calls, roster, fleet)
        orders.append(order)
    orders += [replace(o, **header, cancelled=True) for name, o in old.items() if name not in reached]
    if not reached or (orders and not begun and not _calls_anyone(_after(before, orders))):
        raise EventRefused(f"it would reach no home: {advice.nobody(skipped)}")
    event = fleet_event(_after(before, orders), fleet.now)
    event.warnings += advice.warnings(terms, reached, skipped, fleet.rosters, fleet.now)
    return Plan(orders, event)


def cancel(event_id: str, fleet: Fleet) -> Plan:
    """An event that has started is ended instead, and its homes go back in stages."""
    before = known_event(event_id, fleet)
    header, orders = _header(before, fleet), []
    for order in (order for order in before if not order.cancelled and not order.stopped):
        terms = order.terms
        if fleet.now < terms.start:
            orders.append(replace(order, **header, cancelled=True))
        elif fleet.now < terms.end:
            end = max(floor(fleet.now), terms.start + INTERVAL_S)
            orders.append(replace(order, **header, terms=replace(terms, end=end), stopped=True))
    last = latest(before)
    event = fleet_event(_after(before, orders), fleet.now)
    if not (orders or last.cancelled or last.stopped):
        event.warnings.append(f"nothing has changed, for it ended at {iso(last.terms.end)}")
    return Plan(orders, event)


def cancel_unheard(roster: Roster, now: int, writer: str, changed_by: str) -> list[EventOrder]:
    """For a change of mode: events that have passed since the feeder left active mode reached no home.

    Only the last mode is kept, so later nothing could tell that they must count in no limit.
    """
    return [
        replace(
            order,
            writer=writer,
            known_at=max(now, order.known_at),
            changed_by=changed_by,
            revision=order.revision + 1,
            cancelled=True,
        )
        for mode in roster.controls(FeederMode)
        if mode.mode != "active"
        for order in roster.derived(orders_of)
        if mode.known_at < order.terms.begins_at and order.terms.end <= now
    ]


def known_event(event_id: str, fleet: Fleet) -> list[EventOrder]:
    if event_id not in fleet.events:
        raise EventRefused(f"there is no event {event_id!r:.80}", "unknown")
    return fleet.events[event_id]


def _header(before: Sequence[EventOrder], fleet: Fleet) -> dict[str, Any]:
    """A change is never dated before the order that it replaces, whose writer's clock may be ahead."""
    return {
        "writer": fleet.writer,
        "known_at": max([fleet.now, *(order.known_at for order in before)]),
        "changed_by": fleet.changed_by,
        "revision": max((order.revision for order in before), default=-1) + 1,
    }


def _after(before: Sequence[EventOrder], new: Sequence[EventOrder]) -> list[EventOrder]:
    return list({order.feeder_id: order for order in (*before, *new)}.values())


def _calls_anyone(orders: Sequence[EventOrder]) -> bool:
    return any(order.reach.homes for order in orders if not order.cancelled)


def _check_request(event_id: str, terms: EventTerms, before: Sequence[EventOrder], now: int) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,63}", event_id):
        raise EventRefused(
            "an event's id has up to 64 letters, digits and . _ : -, and begins with a letter or a digit",
            "invalid",
        )
    if fault := terms.fault():
        raise EventRefused(fault, "invalid")
    if before and ((last := latest(before)).cancelled or last.stopped):
        how = "cancelled" if last.cancelled else "ended early"
        raise EventRefused(f"the event {event_id} was {how} at {iso(last.known_at)}; use a new id")
    if terms.start > now + _FURTHEST_S:
        raise EventRefused(f"the start, {iso(terms.start)}, is over a year ahead", "invalid")
    begun = any(not order.cancelled and order.terms.begins_at <= now for order in before)
    if begun or terms.cause == "emergency":
        return
    if terms.start < now:
        raise EventRefused(f"the start, {iso(terms.start)}, is in the past: it is now {iso(now)}", "invalid")
    if terms.begins_at < now:
        raise EventRefused(
            f"cooling ahead would begin in the past, at {iso(terms.begins_at)}: it is now {iso(now)}",
            "invalid",
        )


def _check_change(
    request: EventRequest, old: Sequence[EventOrder], rosters: Sequence[Roster], now: int
) -> None:
    """Of an event that has begun. Its groups and its pay must stay as households were told."""
    was = latest(old).terms
    changed = [name for name in was.__struct_fields__ if getattr(was, name) != getattr(request, name)]
    fixed = [name for name in changed if name not in _OPEN_TO_CHANGE]
    if {order.feeder_id for order in old} - {roster.feeder.feeder_id for roster in rosters}:
        fixed.append("feeders")
    if changed and was.end <= now:
        raise EventRefused(f"the event ended at {iso(was.end)}, and cannot be changed; use a new id")
    if fixed:
        raise EventRefused(
            f"the event has begun, so only end, setback_c and note can change, and not {', '.join(fixed)}"
        )
    if "end" in changed and request.end < floor(now):
        raise EventRefused(f"the end, {iso(request.end)}, is in the past: it is now {iso(now)}", "invalid")


def _selected(request: EventRequest, fleet: Fleet) -> list[Roster]:
    if unknown := sorted(set(request.feeders or ()) - fleet.rosters.keys()):
        raise EventRefused(f"these feeders are not enrolled: {advice.some(unknown)}", "unknown")
    rosters = [fleet.rosters[name] for name in sorted(set(request.feeders or fleet.rosters))]
    points = {roster.feeder.settlement_point for roster in rosters}
    if request.settlement_point not in (None, *points):
        raise EventRefused(
            f"it would reach no home: no feeder is at {request.settlement_point}; "
            f"the settlement points are {advice.some(sorted(points))}"
        )
    rosters = [r for r in rosters if request.settlement_point in (None, r.feeder.settlement_point)]
    if request.retailer is None:
        return rosters
    served = [roster for roster in rosters if of_retailer(roster, request).any()]
    if not served:
        retailers = {home.retailer for roster in rosters for home in roster.homes if home.active}
        raise EventRefused(
            f"it would reach no home: none is with {request.retailer}; "
            f"the retailers are {advice.some(sorted(retailers))}"
        )
    return served


def _unreachable(roster: Roster, order: EventOrder) -> str | None:
    if roster.mode != "active":
        return "in shadow mode" if roster.mode == "shadow" else "released"
    if not (order.reach.homes or order.reach.control_homes or order.reach.left_out.opted_out):
        return "without a home that events can call"
    return None


def _check_feeder(calls: Calls, roster: Roster, fleet: Fleet) -> None:
    terms, feeder_id = calls.terms, roster.feeder.feeder_id
    others = [
        order
        for order in roster.derived(orders_of)
        if order.event_id != calls.order.event_id and order.terms.concerns(terms.retailer)
    ]
    for other in others:
        first, last = other.terms.measured_from, other.terms.measured_until
        if first < terms.measured_until and terms.measured_from < last:
            raise EventRefused(
                f"on {feeder_id} it overlaps the event {other.event_id}, which has the homes from "
                f"{iso(first)} to {iso(last)} with its cooling ahead, release and recovery"
            )
    rows = np.flatnonzero(calls.called).tolist()
    for retailer in sorted({roster.homes[row].retailer for row in rows}):
        theirs = [other.terms for other in others if other.terms.concerns(retailer)]
        starts = [own.started_at for own in fleet.own_events.get(feeder_id, ()) if own.retailer == retailer]
        for rule in fleet.rules.values():
            if fault := rule.fault(roster, terms, retailer, theirs, sorted(set(starts))):
                raise EventRefused(f"on {feeder_id} it breaks the limits of {retailer}'s customers: {fault}")
