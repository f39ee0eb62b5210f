"""Events as an operator sees them: the orders to all feeders, put together by their id."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import asdict

from gridloop.contracts.events import EventOrder, EventTerms, Reach
from gridloop.contracts.message import Name
from gridloop.events.reach import total_reach
from gridloop.events.totals import WholeDelivery
from gridloop.runtime.homes.roster import Roster

Status = Literal["scheduled", "cooling", "running", "releasing", "ended", "cancelled"]
FeederIds = Annotated[
    Annotated[tuple[Name, ...], Meta(min_length=1)] | None, Meta(description="Null: every feeder.")
]


class EventRequest(EventTerms, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """An event for all feeders, or for those that `feeders`, `settlement_point` and `retailer` leave."""

    feeders: FeederIds = None

    def terms(self) -> EventTerms:
        return EventTerms(**{name: getattr(self, name) for name in EventTerms.__struct_fields__})


class FleetEvent(Struct, kw_only=True):
    event_id: str
    status: Status
    terms: EventRequest
    revision: int
    changed_by: str
    changed_at: int
    begins_at: Annotated[int, Meta(description="When cooling ahead begins, or else the start.")]
    released_at: Annotated[int, Meta(description="When the last home goes back.")]
    measured_until: int
    reach: Reach
    warnings: list[str]
    delivery: Annotated[WholeDelivery | None, Meta(description="Null until something is measured.")] = None


def orders_by_event(rosters: Iterable[Roster]) -> dict[str, list[EventOrder]]:
    found: dict[str, list[EventOrder]] = {}
    for roster in rosters:
        for order in roster.controls(EventOrder):
            found.setdefault(order.event_id, []).append(order)
    return found


def standing(orders: Sequence[EventOrder]) -> list[EventOrder]:
    """Without the feeders that a change has dropped. Of a cancelled event, those that it last had."""
    last = max(order.revision for order in orders)
    return [o for o in orders if not o.cancelled] or [o for o in orders if o.revision == last]


def latest(orders: Sequence[EventOrder]) -> EventOrder:
    return max(standing(orders), key=lambda order: (order.revision, order.known_at))


def status_of(order: EventOrder, now: int) -> Status:
    terms = order.terms
    if order.cancelled:
        return "cancelled"
    if now < terms.begins_at:
        return "scheduled"
    if now < terms.start:
        return "cooling"
    if now < terms.end:
        return "running"
    return "releasing" if now < terms.released_at else "ended"


def fleet_event(orders: Sequence[EventOrder], now: int) -> FleetEvent:
    """From all orders with one id."""
    own, last = standing(orders), latest(orders)
    terms = last.terms
    feeders = tuple(sorted(order.feeder_id for order in own)) if last.listed else None
    behind = sum(order.terms != terms for order in own)
    return FleetEvent(
        event_id=last.event_id,
        status=status_of(last, now),
        terms=EventRequest(**asdict(terms), feeders=feeders),
        revision=max(order.revision for order in orders),
        changed_by=last.changed_by,
        changed_at=last.known_at,
        begins_at=terms.begins_at,
        released_at=terms.released_at,
        measured_until=terms.measured_until,
        reach=total_reach([order.reach for order in own]),
        warnings=[f"the last change has not reached {behind:,} feeders: send it again"] if behind else [],
    )


def listed(
    rosters: Iterable[Roster], now: int, statuses: Sequence[str] = (), feeder_id: str | None = None
) -> list[list[EventOrder]]:
    """Each event's orders, the latest start first."""
    events = [
        orders
        for orders in orders_by_event(rosters).values()
        if not statuses or status_of(latest(orders), now) in statuses
        if feeder_id is None or any(order.feeder_id == feeder_id for order in standing(orders))
    ]
    return sorted(events, key=lambda orders: (-latest(orders).terms.start, orders[0].event_id))
