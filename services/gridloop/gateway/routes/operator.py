"""What operators see and order."""

from typing import Annotated, Any

import msgspec
from litestar.params import QueryParameter
from msgspec import Meta, Struct

from gridloop.contracts import topics
from gridloop.contracts.audit import Change
from gridloop.contracts.controls import FeederMode, Mode, OperatorLimit
from gridloop.contracts.credentials import ALL_FEEDERS
from gridloop.contracts.enrolment import PROGRAM_NAMES
from gridloop.contracts.hedge_messages import EmergencyOrder, StrikeOrder
from gridloop.gateway.bodies import EmergencyBody, LimitBody, ModeBody, StrikeBody
from gridloop.gateway.bus import Refusal
from gridloop.gateway.http import FEEDER, OPERATORS, Call, Id, client_of, gateway_of, route, typed
from gridloop.gateway.routes.history import Series
from gridloop.gateway.state import RECENT_CHANGES
from gridloop.programs.hedge.strikes import strikes_usd_mwh
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.views import layout as views

_TAGS = ["operator"]


class FeederStatus(Struct):
    """What has been enrolled and ordered."""

    feeder_id: str
    timezone: str
    mode: Mode
    homes: dict[str, int]
    opted_out: int
    limit_kw: Annotated[float | None, Meta(description="The operator's. The network may set a lower one.")]
    enrolled_limit_kw: float | None
    strikes_usd_mwh: Annotated[dict[str, float], Meta(description="By retailer with homes on the hedge.")]
    emergency_until: int | None
    live: Annotated[
        dict[str, Any] | None, Meta(description="Load, price, events and degraded inputs, from the monitor.")
    ] = None


class Fleet(Struct):
    now: int
    feeders: list[FeederStatus]
    totals: Annotated[dict[str, float] | None, Meta(description="Null while the views cannot be read.")]


class Overview(Struct):
    now: int
    latest: Annotated[dict[str, list[dict[str, Any]]], Meta(description="Messages, by type, oldest first.")]
    history: dict[str, Series]
    nodes: Annotated[list[str], Meta(description="The network's, in the order of a state's voltages.")]
    min_voltage_pu: float | None


def _status(roster: Roster, now: int) -> FeederStatus:
    feeder = roster.feeder
    return FeederStatus(
        feeder.feeder_id,
        feeder.timezone,
        roster.mode,
        {program: count for program in PROGRAM_NAMES if (count := int(roster.enrolled(program).sum()))},
        int((roster.opted_out & roster.active).sum()),
        roster.limit_kw,
        feeder.limit_kw,
        roster.derived(strikes_usd_mwh),
        max((order.until for order in roster.controls(EmergencyOrder) if order.until > now), default=None),
    )


@route("GET", "/v1/feeders", OPERATORS, tags=_TAGS)
async def get_fleet(request: Call) -> Fleet:
    """Every feeder. It answers without the views too, so that the controls never depend on Redis."""
    gateway = gateway_of(request)
    try:
        cells = {name: views.content(cell) for name, cell in (await gateway.read(views.FLEET))[0].items()}
    except Refusal:
        cells = {}
    now = gateway.state.time.now()
    feeders = [_status(signals.roster, now) for _, signals in sorted(gateway.state.in_effect().items())]
    for feeder in feeders:
        feeder.live = cells.get(f"feeder/{feeder.feeder_id}")
    return Fleet(now, feeders, cells.get("totals"))


@route("GET", f"{FEEDER}/overview", OPERATORS, tags=_TAGS)
async def get_overview(request: Call, feeder_id: Id) -> Overview:
    """The latest of each kind of message about a feeder, its order book, and about a day of history."""
    gateway = gateway_of(request)
    feeder, now = gateway.state.feeder(feeder_id), gateway.state.time.now()
    latest, history, prices = await gateway.read(
        views.feeder_latest(feeder_id),
        views.feeder_history(feeder_id),
        views.point_prices(feeder.settlement_point),
    )
    kinds, series = ({name.partition("/")[0] for name in cells} for cells in (latest, history))
    network = feeder.network
    return Overview(
        now,
        {kind: views.named(latest, kind) for kind in kinds - {"imbalance"}},
        {name: views.recent(history, name, now) for name in series}
        | {"wholesale_usd_mwh": views.real_time_prices(prices, now)},
        [node.name for node in network.model.nodes] if network else [],
        network.bounds.min_voltage_pu if network else None,
    )


async def _order(request: Call, feeder_id: str, kind: Any, *orders: dict[str, Any]) -> FeederStatus:
    gateway, client = gateway_of(request), client_of(request)
    gateway.state.signals(feeder_id)
    header = gateway.header(feeder_id)
    await gateway.change(client, [kind(**header, changed_by=client.client_id, **fields) for fields in orders])
    return _status(gateway.state.signals(feeder_id).roster, gateway.state.time.now())


@route("PUT", f"{FEEDER}/limit", OPERATORS, tags=_TAGS)
@typed(data=LimitBody)
async def put_limit(request: Call, feeder_id: Id, data: Any) -> FeederStatus:
    """Set the limit from the next decision on. Null goes back to the one in the feeder's record."""
    return await _order(request, feeder_id, OperatorLimit, msgspec.structs.asdict(data))


@route("PUT", f"{FEEDER}/strike", OPERATORS, tags=_TAGS)
@typed(data=StrikeBody)
async def put_strike(request: Call, feeder_id: Id, data: Any) -> FeederStatus:
    """Set a retailer's strike, policy or limits. What is left out stays, and null goes back to enrolment."""
    _check_retailer(request, feeder_id, data.retailer)
    fields, given = msgspec.structs.asdict(data), await request.json()
    for old in gateway_of(request).state.signals(feeder_id).roster.controls(StrikeOrder):
        if old.retailer == data.retailer:
            fields |= {name: getattr(old, name) for name in fields if name not in given}
    return await _order(request, feeder_id, StrikeOrder, fields)


@route("PUT", f"{FEEDER}/emergency", OPERATORS, tags=_TAGS)
@typed(data=EmergencyBody)
async def order_emergency(request: Call, feeder_id: Id, data: Any) -> FeederStatus:
    """Set back the hedge's homes until a moment, whatever the price. For other programs, lower the limit."""
    _check_retailer(request, feeder_id, data.retailer)
    if data.until <= gateway_of(request).state.time.now():
        raise Refusal(400, "until has passed; it is a time in seconds since 1970")
    return await _order(request, feeder_id, EmergencyOrder, msgspec.structs.asdict(data))


@route("DELETE", f"{FEEDER}/emergency", OPERATORS, tags=_TAGS)
async def end_emergency(request: Call, feeder_id: Id) -> FeederStatus:
    """End every emergency order on a feeder."""
    orders = gateway_of(request).state.signals(feeder_id).roster.controls(EmergencyOrder)
    retailers = {None, *(order.retailer for order in orders)}
    return await _order(request, feeder_id, EmergencyOrder, *({"retailer": r, "until": 0} for r in retailers))


def _check_retailer(request: Call, feeder_id: str, retailer: str | None) -> None:
    """An order that would reach no home is refused, so that nobody counts on it."""
    known = gateway_of(request).state.signals(feeder_id).roster.derived(strikes_usd_mwh)
    if not known:
        raise Refusal(409, "no home on this feeder is on the hedge")
    if retailer is not None and retailer not in known:
        raise Refusal(409, f"the retailers with homes on the hedge here are: {', '.join(known)}")


@route("PUT", f"{FEEDER}/mode", OPERATORS, tags=_TAGS)
@typed(data=ModeBody)
async def put_mode(request: Call, feeder_id: Id, data: Any) -> FeederStatus:
    """In `shadow` all is decided and reported, but no device is told to act. `released` frees every home."""
    return await _order(request, feeder_id, FeederMode, {"mode": data.mode})


@route("POST", "/v1/release", OPERATORS, tags=_TAGS)
async def release_all(request: Call) -> list[FeederStatus]:
    """Release every home of every feeder. Each feeder stays released until its mode is set again."""
    gateway, client = gateway_of(request), client_of(request)
    names = list(gateway.state.directory.feeders)
    orders = [
        FeederMode(**gateway.header(name), changed_by=client.client_id, mode="released") for name in names
    ]
    await gateway.change(client, orders)
    return [
        _status(signals.roster, gateway.state.time.now()) for signals in gateway.state.in_effect().values()
    ]


@route("GET", "/v1/changes", OPERATORS, tags=_TAGS)
async def get_recent_changes(
    request: Call, limit: Annotated[int, QueryParameter(ge=1, le=RECENT_CHANGES)] = 100
) -> list[Change]:
    """Who changed what most recently, newest first."""
    return gateway_of(request).state.recent_changes()[::-1][:limit]


@route("GET", f"{FEEDER}/changes", OPERATORS, tags=_TAGS)
async def get_changes(request: Call, feeder_id: Id) -> list[Change]:
    """Every change on a feeder, oldest first. The feeder `*` has those of clients with no feeder."""
    gateway = gateway_of(request)
    if feeder_id != ALL_FEEDERS:
        gateway.state.feeder(feeder_id)
    changes = {m.key: m async for m in gateway.bus.scan(feeder_id, [topics.AUDIT]) if isinstance(m, Change)}
    return sorted(changes.values(), key=lambda change: change.change_id)


ROUTES = [
    get_fleet,
    get_overview,
    put_limit,
    put_strike,
    order_emergency,
    end_emergency,
    put_mode,
    release_all,
    get_recent_changes,
    get_changes,
]
