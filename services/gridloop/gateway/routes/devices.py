"""What devices send, and the signal that they get."""

from typing import Any

import msgspec
from litestar.background_tasks import BackgroundTask
from litestar.handlers import HTTPRouteHandler
from litestar.response import Stream

from gridloop.gateway.bodies import Intake
from gridloop.gateway.http import (
    ANYONE,
    COLLECTORS,
    FEEDER,
    HOME,
    Call,
    Id,
    caller_of,
    client_of,
    gateway_of,
    route,
    typed,
)
from gridloop.gateway.intake import Receipt
from gridloop.signals.home import HomeSignal

_EVENTS = "text/event-stream"


@route("GET", f"{HOME}/signal", ANYONE, tags=["signals"])
async def get_signal(request: Call, feeder_id: Id, home_id: Id) -> HomeSignal:
    """What the home is asked to do now."""
    state = gateway_of(request).state
    return msgspec.structs.replace(state.signal(feeder_id, home_id), issued_at=state.time.now())


@route("GET", f"{HOME}/signal/stream", ANYONE, tags=["signals"], media_type=_EVENTS)
async def follow_signal(request: Call, feeder_id: Id, home_id: Id) -> Stream:
    """Server-sent events named `signal`: the present one, then each change. It ends when the token does."""
    streams = gateway_of(request).streams
    stream = streams.open(caller_of(request), feeder_id, home_id)
    return Stream(
        stream.events(),
        media_type=_EVENTS,
        headers={"X-Accel-Buffering": "no"},
        background=BackgroundTask(streams.close, stream),
    )


@route("GET", f"{FEEDER}/signals", COLLECTORS, tags=["signals"])
async def get_signals(request: Call, feeder_id: Id) -> list[HomeSignal]:
    """The signal of each of the caller's homes on a feeder that has not left."""
    gateway = gateway_of(request)
    signals = gateway.state.signals(feeder_id)
    return [signals.of(home.home_id) for home in gateway.homes_of(client_of(request), feeder_id)]


def intake_routes(intake: Intake) -> list[HTTPRouteHandler]:
    name = intake.path.replace("/", "_")
    shared: dict[str, Any] = {"tags": [intake.path.partition("/")[0]], "description": intake.kind.__doc__}

    @route("POST", f"{FEEDER}/{intake.path}", COLLECTORS, operation_id=f"send_{name}", **shared)
    @typed(data=intake.many)
    async def send_for_feeder(request: Call, feeder_id: Id, data: Any) -> Receipt:
        fields = msgspec.structs.asdict(data)
        return await gateway_of(request).take(client_of(request), intake, feeder_id, fields)

    if intake.one is None:
        return [send_for_feeder]

    @route("POST", f"{HOME}/{intake.path}", ANYONE, operation_id=f"send_home_{name}", **shared)
    @typed(data=intake.one)
    async def send_for_home(request: Call, feeder_id: Id, home_id: Id, data: Any) -> Receipt:
        return await gateway_of(request).take_one(client_of(request), intake, feeder_id, home_id, data)

    return [send_for_feeder, send_for_home]


ROUTES = [get_signal, follow_signal, get_signals]
