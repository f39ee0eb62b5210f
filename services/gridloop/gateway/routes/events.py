"""Events across feeders: for operators to schedule and follow, and for a household to see its own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Annotated

from litestar.params import JSONBody, QueryParameter
from msgspec import Meta, Struct

from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.money import MICRO_USD_PER_USD
from gridloop.contracts.timegrid import DAY_S
from gridloop.contracts.topics import GATEWAY
from gridloop.events import emergency, listing, schedule, views
from gridloop.events.emergency import EmergencyRequest
from gridloop.events.household import price_events, told_events
from gridloop.events.listing import EventRequest, FleetEvent, Status
from gridloop.events.schedule import EventRefused, Fleet, Plan
from gridloop.events.totals import whole_event
from gridloop.events.views import HomeEvent
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
from gridloop.gateway.http import HOME, HOUSEHOLD, OPERATORS, Call, Id, client_of, gateway_of, route
from gridloop.runtime.views.homes import read_bills

_EVENT = "/v1/events/{event_id:str}"
_TAGS = ["events"]
_STATUSES = {"invalid": 400, "unknown": 404, "conflict": 409}

Skip = Annotated[int, QueryParameter(ge=0)]
Limit = Annotated[int, QueryParameter(ge=1, le=200)]


class Events(Struct):
    now: int
    total: int
    events: list[FleetEvent]


class HomeEvents(Struct):
    now: int
    upcoming: Annotated[list[HomeEvent], Meta(description="The soonest first, with any that is under way.")]
    past: Annotated[
        list[HomeEvent] | None, Meta(description="The latest first. Null while the views cannot be read.")
    ]


@route("PUT", _EVENT, OPERATORS, tags=_TAGS)
async def put_event(request: Call, event_id: Id, data: JSONBody[EventRequest]) -> FleetEvent:
    """Schedule an event under an id of your own, or change it. The same request again changes nothing."""
    # Otherwise two requests could each be checked before the other is stored.
    async with gateway_of(request).scheduling:
        plan = await _plan(request, event_id, data)
        await _write(request, [plan])
    return plan.event


@route("POST", f"{_EVENT}/preview", OPERATORS, tags=_TAGS)
async def preview_event(request: Call, event_id: Id, data: JSONBody[EventRequest]) -> FleetEvent:
    """What PUT would answer, with the homes and kW that the event would reach. Nothing is written."""
    return (await _plan(request, event_id, data)).event


@route("DELETE", _EVENT, OPERATORS, tags=_TAGS)
async def cancel_event(request: Call, event_id: Id) -> FleetEvent:
    """Cancel an event. One that has started ends now, and its homes go back in stages."""
    async with gateway_of(request).scheduling:
        with _refusals():
            plan = schedule.cancel(event_id, _fleet(request))
        await _write(request, [plan])
    return plan.event


@route("GET", _EVENT, OPERATORS, tags=_TAGS)
async def get_event(request: Call, event_id: Id) -> FleetEvent:
    """One event, with its load against the baseline once that is measured."""
    fleet = _fleet(request)
    with _refusals():
        event = listing.fleet_event(schedule.known_event(event_id, fleet), fleet.now)
    await _add_deliveries(request, [event])
    return event


@route("GET", "/v1/events", OPERATORS, tags=_TAGS)
async def list_events(
    request: Call,
    status: Annotated[list[Status] | None, QueryParameter()] = None,
    feeder: Annotated[str | None, QueryParameter()] = None,
    skip: Skip = 0,
    limit: Limit = 50,
) -> Events:
    """The events of the last 400 days and those to come, the latest start first."""
    fleet = _fleet(request)
    if feeder is not None:
        gateway_of(request).state.feeder(feeder)
    found = listing.listed(fleet.rosters.values(), fleet.now, status or (), feeder)
    events = [listing.fleet_event(orders, fleet.now) for orders in found[skip : skip + limit]]
    await _add_deliveries(request, events)
    for delivery in filter(None, (event.delivery for event in events)):
        delivery.load = None
    return Events(fleet.now, len(found), events)


@route("PUT", "/v1/emergency", OPERATORS, tags=_TAGS)
async def declare_emergency(request: Call, data: JSONBody[EmergencyRequest]) -> FleetEvent:
    """Set back the whole fleet, or a part of it, from now on. Sent again, it changes the same emergency."""
    async with gateway_of(request).scheduling:
        with _refusals():
            plan = emergency.declare(data, _fleet(request))
        await _write(request, [plan])
    return plan.event


@route("DELETE", "/v1/emergency", OPERATORS, tags=_TAGS)
async def end_emergencies(request: Call) -> list[FleetEvent]:
    """End every emergency that PUT has declared here. Homes go back in stages."""
    async with gateway_of(request).scheduling:
        plans = emergency.end_all(_fleet(request))
        await _write(request, plans)
    return [plan.event for plan in plans]


@route("GET", f"{HOME}/events", HOUSEHOLD, tags=["household"])
async def get_home_events(request: Call, feeder_id: Id, home_id: Id, limit: Limit = 50) -> HomeEvents:
    """The home's coming events, and its past ones with what each earned."""
    gateway = gateway_of(request)
    gateway.state.signal(feeder_id, home_id)
    roster, now = gateway.state.signals(feeder_id).roster, gateway.state.time.now()
    row = roster.row_of[home_id]
    told = list(told_events(gateway.parts.event_rules, roster, row, now, since=now - DAY_S))
    upcoming = [event for event in told if event.status != "ended"]
    try:
        settled = await _settled_events(gateway, roster.feeder, roster.homes[row].account)
    except Refusal:
        return HomeEvents(now, upcoming, None)
    known = {event.event_id for event in settled}
    # The ledger hears of a scheduled event at the first full hour after its recovery.
    waiting = [event for event in told if event.status == "ended" and event.event_id not in known]
    return HomeEvents(now, upcoming, sorted([*settled, *waiting], key=lambda event: -event.start)[:limit])


async def _settled_events(gateway: Gateway, feeder: Feeder, account: str) -> list[HomeEvent]:
    feeder_id = feeder.feeder_id
    scheduled, called, on_feeder = await gateway.read(
        views.account_view(feeder_id, account),
        views.account_own_events_view(feeder_id, account),
        views.own_events_view(feeder_id),
    )
    credits = {rule.credit_kind for rule in gateway.parts.event_rules.values()}
    earned_usd: dict[str, float] = {}
    for name, sums in (await read_bills(gateway.read, feeder_id, account)).items():
        day, _, kind = name.partition("/")
        # A day that has been billed with no credit has earned nothing.
        earned_usd.setdefault(day, 0.0)
        if kind in credits:
            earned_usd[day] -= sums.micro_usd / MICRO_USD_PER_USD
    own = price_events(
        views.read_own_events(called), views.read_own_events(on_feeder), earned_usd, feeder.timezone
    )
    return [*views.read_home_events(scheduled), *own]


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except EventRefused as refused:
        raise Refusal(_STATUSES[refused.kind], refused.cause) from None


def _fleet(request: Call) -> Fleet:
    gateway = gateway_of(request)
    return Fleet(
        rosters={name: signals.roster for name, signals in gateway.state.in_effect().items()},
        rules=gateway.parts.event_rules,
        now=gateway.state.time.now(),
        writer=GATEWAY,
        changed_by=client_of(request).client_id,
    )


async def _plan(request: Call, event_id: str, data: EventRequest) -> Plan:
    if data.cause == "emergency":
        raise Refusal(400, "an emergency is declared, and changed, by PUT /v1/emergency")
    fleet, warnings = _fleet(request), []
    if names := fleet.counting_own_events():
        try:
            found = await gateway_of(request).read(*map(views.own_events_view, names))
            fleet = replace(
                fleet, own_events=dict(zip(names, map(views.read_own_events, found), strict=True))
            )
        except Refusal:
            warnings.append("the views cannot be read, so price events are not counted in customers' limits")
    with _refusals():
        plan = schedule.plan(event_id, data, fleet)
    plan.event.warnings += warnings
    return plan


async def _write(request: Call, plans: Sequence[Plan]) -> None:
    await gateway_of(request).change(client_of(request), [order for plan in plans for order in plan.orders])


async def _add_deliveries(request: Call, events: Sequence[FleetEvent]) -> None:
    """Events can be listed and ordered without the views."""
    ended = [event for event in events if event.status == "ended"]
    with suppress(Refusal):
        names = [views.deliveries_view(event.event_id) for event in ended]
        for event, cells in zip(ended, await gateway_of(request).read(*names) if names else (), strict=True):
            event.delivery = whole_event(views.read_deliveries(cells))


ROUTES = [
    *(put_event, preview_event, cancel_event, get_event, list_events),
    *(declare_emergency, end_emergencies, get_home_events),
]
