"""What operators see and order."""

from typing import Annotated, Any

import msgspec
from litestar.params import QueryParameter
from msgspec import Meta, Struct

from gridloop.contracts import topics
from gridloop.contracts.audit import Change
from gridloop.contracts.controls import FeederMode, Mode, OperatorLimit
from gridloop.contracts.credentials import ALL_FEEDERS
from gridloop.contracts.events import EventOrder
from gridloop.events.schedule import cancel_unheard
from gridloop.gateway.bodies import LimitBody, ModeBody
from gridloop.gateway.http import FEEDER, OPERATORS, Call, Id, client_of, gateway_of, route, typed
from gridloop.gateway.no_effect import order_warnings
from gridloop.gateway.privacy import without_erased
from gridloop.gateway.routes.history import Series
from gridloop.gateway.state import RECENT_CHANGES
from gridloop.gateway.status import FeederStatus
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.views import layout as views

TAGS = ["operator"]


class Overview(Struct):
    now: int
    latest: Annotated[dict[str, list[dict[str, Any]]], Meta(description="Messages, by type, oldest first.")]
    history: dict[str, Series]
    nodes: Annotated[list[str], Meta(description="The network's, in the order of a state's voltages.")]
    min_voltage_pu: float | None


@route("GET", f"{FEEDER}/overview", OPERATORS, tags=TAGS)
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


async def give_orders(request: Call, feeder_id: str, kind: Any, *orders: dict[str, Any]) -> FeederStatus:
    """Write a control of this kind for each set of fields, and say how the feeder then stands."""
    gateway, client = gateway_of(request), client_of(request)
    gateway.state.signals(feeder_id)
    header = gateway.header(feeder_id)
    await gateway.change(client, [kind(**header, changed_by=client.client_id, **fields) for fields in orders])
    roster = gateway.state.signals(feeder_id).roster
    status = gateway.parts.statuses.of(roster, gateway.state.time.now())
    status.warnings = list(order_warnings(kind, roster, gateway.parts.signal_rules)) or msgspec.UNSET
    return status


@route("PUT", f"{FEEDER}/limit", OPERATORS, tags=TAGS)
@typed(data=LimitBody)
async def put_limit(request: Call, feeder_id: Id, data: Any) -> FeederStatus:
    """Set the limit from the next decision on. Null goes back to the one in the feeder's record."""
    return await give_orders(request, feeder_id, OperatorLimit, msgspec.structs.asdict(data))


@route("PUT", f"{FEEDER}/mode", OPERATORS, tags=TAGS)
@typed(data=ModeBody)
async def put_mode(request: Call, feeder_id: Id, data: Any) -> FeederStatus:
    """In `shadow` all is decided and reported, but no device is told to act. `released` frees every home."""
    roster = gateway_of(request).state.signals(feeder_id).roster
    was_shadow = data.mode == "released" and _unreleased_mode(roster) == "shadow"
    unheard = _unheard(request, [feeder_id])
    status = await give_orders(request, feeder_id, FeederMode, {"mode": data.mode, "was_shadow": was_shadow})
    await gateway_of(request).change(client_of(request), unheard)
    return status


def _unheard(request: Call, names: list[str]) -> list[EventOrder]:
    """Ask before these feeders' modes change."""
    state, changed_by = gateway_of(request).state, client_of(request).client_id
    rosters = [signals.roster for name in names if (signals := state.in_effect().get(name))]
    now = state.time.now()
    return [order for each in rosters for order in cancel_unheard(each, now, topics.GATEWAY, changed_by)]


def _unreleased_mode(roster: Roster) -> Mode:
    """The feeder's mode, or the one that it had before it was released."""
    in_shadow = any(order.mode == "shadow" or order.was_shadow for order in roster.controls(FeederMode))
    return "shadow" if in_shadow else "active"


@route("POST", "/v1/release", OPERATORS, tags=TAGS)
async def release_all(request: Call) -> list[FeederStatus]:
    """Release every home of every feeder. Each feeder stays released until its mode is set again."""
    gateway, client = gateway_of(request), client_of(request)
    names = list(gateway.state.directory.feeders)
    in_effect = gateway.state.in_effect()
    orders = [
        FeederMode(
            **gateway.header(name),
            changed_by=client.client_id,
            mode="released",
            was_shadow=name in in_effect and _unreleased_mode(in_effect[name].roster) == "shadow",
        )
        for name in names
    ]
    await gateway.change(client, [*orders, *_unheard(request, names)])
    return [
        gateway.parts.statuses.of(signals.roster, gateway.state.time.now())
        for signals in gateway.state.in_effect().values()
    ]


@route("DELETE", "/v1/release", OPERATORS, tags=TAGS)
async def end_release(request: Call) -> list[FeederStatus]:
    """Put every released feeder back in the mode that it had, `active` or `shadow`. Gives those feeders."""
    gateway, client = gateway_of(request), client_of(request)
    state = gateway.state
    released = {
        name: each.roster for name, each in state.in_effect().items() if each.roster.mode == "released"
    }
    orders = [
        FeederMode(**gateway.header(name), changed_by=client.client_id, mode=_unreleased_mode(roster))
        for name, roster in released.items()
    ]
    await gateway.change(client, [*orders, *_unheard(request, list(released))])
    return [gateway.parts.statuses.of(state.signals(name).roster, state.time.now()) for name in released]


@route("GET", "/v1/changes", OPERATORS, tags=TAGS)
async def get_recent_changes(
    request: Call, limit: Annotated[int, QueryParameter(ge=1, le=RECENT_CHANGES)] = 100
) -> list[Change]:
    """Who changed what most recently, newest first."""
    state = gateway_of(request).state
    return without_erased(state.recent_changes(), state.directory)[::-1][:limit]


@route("GET", f"{FEEDER}/changes", OPERATORS, tags=TAGS)
async def get_changes(request: Call, feeder_id: Id) -> list[Change]:
    """Every change on a feeder, oldest first. The feeder `*` has those of clients with no feeder."""
    gateway = gateway_of(request)
    if feeder_id != ALL_FEEDERS:
        gateway.state.feeder(feeder_id)
    changes = {m.key: m async for m in gateway.bus.scan(feeder_id, [topics.AUDIT]) if isinstance(m, Change)}
    return sorted(
        without_erased(changes.values(), gateway.state.directory), key=lambda change: change.change_id
    )


ROUTES = [
    get_overview,
    put_limit,
    put_mode,
    release_all,
    end_release,
    get_recent_changes,
    get_changes,
]
