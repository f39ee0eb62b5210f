"""The hedge's part of the API: strikes and emergencies."""

from itertools import compress
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from gridloop.contracts.hedge_messages import EmergencyOrder, StrikeOrder
from gridloop.events.calls import orders_of
from gridloop.gateway.bodies import control_body
from gridloop.gateway.bus import Refusal
from gridloop.gateway.http import FEEDER, OPERATORS, Call, Id, gateway_of, route, typed
from gridloop.gateway.parts import GatewayPart
from gridloop.gateway.routes.operator import TAGS, give_orders
from gridloop.gateway.status import FeederStatus, StatusField
from gridloop.programs.hedge.conditions import can_respond
from gridloop.programs.hedge.offer import OFFER
from gridloop.programs.hedge.strikes import strikes_usd_mwh
from gridloop.runtime.homes.roster import Roster

StrikeBody = control_body(StrikeOrder)
EmergencyBody = control_body(EmergencyOrder)


@route("PUT", f"{FEEDER}/strike", OPERATORS, tags=TAGS)
@typed(data=StrikeBody)
async def put_strike(request: Call, feeder_id: Id, data: Any) -> FeederStatus:
    """Set a retailer's strike, policy or limits. What is left out stays, and null goes back to enrolment."""
    _check_retailer(request, feeder_id, data.retailer)
    fields, given = msgspec.structs.asdict(data), await request.json()
    for old in gateway_of(request).state.signals(feeder_id).roster.controls(StrikeOrder):
        if old.retailer == data.retailer:
            fields |= {name: getattr(old, name) for name in fields if name not in given}
    return await give_orders(request, feeder_id, StrikeOrder, fields)


@route("PUT", f"{FEEDER}/emergency", OPERATORS, tags=TAGS)
@typed(data=EmergencyBody)
async def order_emergency(request: Call, feeder_id: Id, data: Any) -> FeederStatus:
    """Set back the hedge's homes until a moment, whatever the price. /v1/emergency has the market's too."""
    _check_retailer(request, feeder_id, data.retailer)
    if data.until <= gateway_of(request).state.time.now():
        raise Refusal(400, "until has passed; it is a time in seconds since 1970")
    if why := _reaches_nobody(gateway_of(request).state.signals(feeder_id).roster, data.retailer, data.until):
        raise Refusal(409, f"the order would reach no home: {why}")
    return await give_orders(request, feeder_id, EmergencyOrder, msgspec.structs.asdict(data))


@route("DELETE", f"{FEEDER}/emergency", OPERATORS, tags=TAGS)
async def end_emergency(request: Call, feeder_id: Id) -> FeederStatus:
    """End the emergency orders that were given to this feeder alone."""
    orders = gateway_of(request).state.signals(feeder_id).roster.controls(EmergencyOrder)
    retailers = {None, *(order.retailer for order in orders)}
    status = await give_orders(
        request, feeder_id, EmergencyOrder, *({"retailer": r, "until": 0} for r in retailers)
    )
    state = gateway_of(request).state
    if _emergency_until(state.signals(feeder_id).roster, state.time.now()):
        status.warnings = ["an emergency of the fleet still holds here; DELETE /v1/emergency ends it"]
    return status


def _check_retailer(request: Call, feeder_id: str, retailer: str | None) -> None:
    """An order that would reach no home is refused, so that nobody counts on it."""
    known = gateway_of(request).state.signals(feeder_id).roster.derived(strikes_usd_mwh)
    if not known:
        raise Refusal(409, "no home on this feeder is on the hedge")
    if retailer is not None and retailer not in known:
        raise Refusal(409, f"the retailers with homes on the hedge here are: {', '.join(known)}")


def _reaches_nobody(roster: Roster, retailer: str | None, until: int) -> str | None:
    if roster.mode != "active":
        return f"the feeder's mode is {roster.mode}; make it active first"
    homes = roster.enrolled("hedge") & ~roster.protected & can_respond(roster, cold=False)
    for opt_out in roster.opt_outs.values():
        homes[roster.row_of[opt_out.home_id]] &= opt_out.until < until
    if not any(retailer in (None, home.retailer) for home in compress(roster.homes, homes)):
        return "its homes are all protected, in another program, opted out or without a device"
    return None


def _emergency_until(roster: Roster, now: int) -> int | None:
    ends = [order.until for order in roster.controls(EmergencyOrder)]
    ends += [order.terms.end for order in roster.derived(orders_of) if order.terms.cause == "emergency"]
    return max((end for end in ends if end > now), default=None)


PART = GatewayPart(
    offer=OFFER,
    routes=(put_strike, order_emergency, end_emergency),
    status_fields=(
        StatusField(
            "strikes_usd_mwh",
            Annotated[dict[str, float], Meta(description="By retailer with homes on the hedge.")],
            lambda roster, now: roster.derived(strikes_usd_mwh),
        ),
        StatusField("emergency_until", int | None, _emergency_until),
    ),
)
