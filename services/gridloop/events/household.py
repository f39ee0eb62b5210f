"""The events that lie ahead of one home, or that it has been through."""

from collections.abc import Iterator, Mapping, Sequence

from gridloop.contracts.events import EventOrder
from gridloop.contracts.timegrid import local_date
from gridloop.events.calls import calls_of
from gridloop.events.listing import status_of
from gridloop.events.rules import EventRules, OwnEvent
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


def price_events(
    called: Sequence[OwnEvent], on_feeder: Sequence[OwnEvent], earned_usd: Mapping[str, float], timezone: str
) -> Iterator[HomeEvent]:
    """The measured events that a home's own program called it for. Those of a day are credited as one."""
    ends = {(own.retailer, own.started_at): own.ended_at for own in on_feeder}
    by_day: dict[str, list[tuple[int, int]]] = {}
    for own in called:
        if end := ends.get((own.retailer, own.started_at)):
            by_day.setdefault(local_date(own.started_at, timezone).isoformat(), []).append(
                (own.started_at, end)
            )
    for day, spans in by_day.items():
        yield HomeEvent(
            event_id=f"price-{day}",
            cause="price",
            status="ended",
            start=min(start for start, _ in spans),
            end=max(end for _, end in spans),
            note=f"{len(spans)} events on this day" if len(spans) > 1 else "",
            earned_usd=earned_usd.get(day),
        )


def _all_orders(roster: Roster) -> list[EventOrder]:
    return sorted(roster.controls(EventOrder), key=lambda order: (order.terms.start, order.event_id))
