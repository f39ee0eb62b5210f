"""Scheduled events as a demand response protocol sees them, from the time that households are told."""

from collections.abc import Iterator

from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.events import EventOrder
from gridloop.events.calls import calls_of, orders_of
from gridloop.events.rules import EventRules
from gridloop.gateway.events import Event, Quantity
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.home import HomeSignal

SCHEDULED: tuple[Quantity, ...] = ("level", "setback_c", "precool_c")


def scheduled_on_feeder(rules: EventRules, roster: Roster, now: int) -> Iterator[tuple[ProgramName, Event]]:
    """Each under every program whose homes it calls. Groups and stages show only in a home's events."""
    for order in roster.derived(orders_of):
        terms = order.terms
        if terms.told_from <= now < terms.end:
            called = calls_of(rules, roster, order).called
            for program in (name for name in rules if (called & roster.enrolled(name)).any()):
                yield from ((program, event) for event in _parts(order, terms.begins_at, terms.end, now))


def scheduled_in_home(rules: EventRules, roster: Roster, signal: HomeSignal) -> Iterator[Event]:
    """With the home's own times. A home that is held back, or has opted out of all of it, has none."""
    row, now = roster.row_of[signal.home_id], signal.issued_at
    opt_out = roster.opt_outs.get(signal.home_id)
    for order in roster.derived(orders_of) if roster.mode == "active" else ():
        if not order.terms.told_from <= now < order.terms.released_at:
            continue
        calls = calls_of(rules, roster, order)
        if calls.called[row]:
            first, last = int(calls.cools_from[row]), int(calls.released_at[row])
            yield from _parts(order, max(first, opt_out.until) if opt_out else first, last, now)


def _parts(order: EventOrder, first: int, last: int, now: int) -> Iterator[Event]:
    """The cooling ahead and the setback, as far as they lie between two moments and are not over."""
    terms = order.terms
    setback: dict[Quantity, float] = {
        "level": 3 if terms.cause == "emergency" else 1,
        "setback_c": terms.setback_c,
    }
    cooling: dict[Quantity, float] = {"precool_c": terms.precool_c}
    for name, start, end, values in (
        (f"cooling ahead of {order.event_id}", first, terms.start, cooling),
        (order.event_id, max(first, terms.start), last, setback),
    ):
        if end > max(start, now):
            yield Event(
                name=name,
                start=start,
                step_s=end - start,
                intervals=[values],
                created_at=min(order.known_at, start),
                modified_at=order.known_at,
            )
