"""The events that lie ahead of one home, or that it has been through."""

from collections.abc import Iterator

from gridloop.contracts.events import EventOrder
from gridloop.events.calls import calls_of
from gridloop.events.listing import status_of
from gridloop.events.rules import EventRules
from gridloop.events.views import HomeEvent, Role, home_event
from gridloop.runtime.homes.roster import Roster


def told_events(rules: EventRules, roster: Roster, row: int, now: int, since: int) -> Iterator[HomeEvent]:
    """Those that the household has been told of and that are not over by ``since``, the earliest first."""
    opt_out = roster.opt_outs.get(roster.home_ids[row])
    for order in roster.derived(_all_orders):
        terms = order.terms
        if order.cancelled:
            shown = terms.told_from <= order.known_at and now < terms.start
        else:
            shown = terms.told_from <= now and since < terms.released_at and roster.mode == "active"
        if not shown:
            continue
        calls = calls_of(rules, roster, order)
        own = terms.concerns(roster.homes[row].retailer)
        if not (calls.called[row] or (calls.controls[row] and own)):
            continue
        role: Role = "control" if calls.controls[row] else "called"
        if role == "called" and opt_out and opt_out.until >= terms.end > now:
            role = "opted_out"
        event = home_event(order.event_id, terms, status_of(order, now), role)
        event.back_at = int(calls.released_at[row])
        if event.status == "releasing" and (role != "called" or event.back_at <= now):
            event.status = "ended"
        if terms.precool_minutes and role == "called":
            event.precool_from = int(calls.cools_from[row])
        yield event


def _all_orders(roster: Roster) -> list[EventOrder]:
    return sorted(roster.controls(EventOrder), key=lambda order: (order.terms.start, order.event_id))
