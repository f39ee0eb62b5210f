"""An emergency order to many feeders: an event that starts at once, whatever the limits, for every home."""

from msgspec import Struct
from msgspec.structs import asdict, replace

from gridloop.contracts.events import Depth, EventOrder, FallbackCredit, Note, ReleaseMinutes, Worth
from gridloop.contracts.message import Moment, Name
from gridloop.contracts.timegrid import DAY_S, INTERVAL_S, ceil, floor, iso
from gridloop.events.listing import EventRequest, FeederIds, latest, standing
from gridloop.events.schedule import EventRefused, Fleet, Plan, cancel, plan

_FIXED = ("release_minutes", "value_usd_kw", "fallback_credit_usd")


class EmergencyRequest(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Set back every home that events can call, from now until `until`. None is held back."""

    until: Moment
    retailer: Name | None = None
    settlement_point: Name | None = None
    feeders: FeederIds = None
    setback_c: Depth = 2.0
    release_minutes: ReleaseMinutes = 60
    value_usd_kw: Worth = 0.0
    fallback_credit_usd: FallbackCredit = 0.0
    note: Note = ""


def declare(request: EmergencyRequest, fleet: Fleet) -> Plan:
    """A second order for the same homes changes the first, for as long as that can last."""
    if request.until <= fleet.now:
        raise EventRefused(f"until, {iso(request.until)}, has passed: it is now {iso(fleet.now)}", "invalid")
    if request.until > fleet.now + DAY_S:
        raise EventRefused("an emergency order lasts at most 24 hours; send another to extend it", "invalid")
    given = {name: value for name, value in asdict(request).items() if name != "until"}
    start, end = floor(fleet.now), ceil(request.until)
    event = EventRequest(**given, start=start, end=end, control_share=0.0, cause="emergency")
    for event_id, orders in _running(fleet).items():
        was = latest(orders).terms
        if _same_homes(request, orders) and end - was.start <= DAY_S + INTERVAL_S:
            # An emergency must never wait for its other terms to be repeated exactly.
            kept = [name for name in _FIXED if getattr(was, name) != getattr(event, name)]
            changed = plan(
                event_id, replace(event, start=was.start, **{n: getattr(was, n) for n in kept}), fleet
            )
            changed.event.warnings += [f"{name} stays as the first order gave it" for name in kept]
            return changed
    name = "emergency-" + iso(fleet.now).replace("-", "").replace(":", "")
    taken = sum(event_id.startswith(name) for event_id in fleet.events)
    return plan(f"{name}-{taken + 1}" if taken else name, event, fleet)


def end_all(fleet: Fleet) -> list[Plan]:
    return [cancel(event_id, fleet) for event_id in _running(fleet)]


def _running(fleet: Fleet) -> dict[str, list[EventOrder]]:
    return {
        event_id: orders
        for event_id, orders in sorted(fleet.events.items())
        if any(
            order.terms.cause == "emergency" and fleet.now < order.terms.end
            for order in orders
            if not (order.cancelled or order.stopped)
        )
    }


def _same_homes(request: EmergencyRequest, orders: list[EventOrder]) -> bool:
    last = latest(orders)
    if (request.retailer, request.settlement_point) != (last.terms.retailer, last.terms.settlement_point):
        return False
    if last.stopped or last.listed != (request.feeders is not None):
        return False
    return request.feeders is None or {order.feeder_id for order in standing(orders)} <= set(request.feeders)
