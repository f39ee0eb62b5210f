"""What devices send, and the signal that they get."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

import msgspec
from litestar.handlers import HTTPRouteHandler
from litestar.response import Stream

from gridloop.gateway.access import Caller
from gridloop.gateway.bodies import Intake
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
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

MOST_STREAMS = 8
"""For one device or household."""
_HEARTBEAT_S = 15
_EVENTS = "text/event-stream"


@route("GET", f"{HOME}/signal", ANYONE, tags=["signals"])
async def get_signal(request: Call, feeder_id: Id, home_id: Id) -> HomeSignal:
    """What the home is asked to do now."""
    state = gateway_of(request).state
    return msgspec.structs.replace(state.signal(feeder_id, home_id), issued_at=state.time.now())


@route("GET", f"{HOME}/signal/stream", ANYONE, tags=["signals"], media_type=_EVENTS)
async def follow_signal(request: Call, feeder_id: Id, home_id: Id) -> Stream:
    """Server-sent events named `signal`: the present one, then each change. It ends when the token does."""
    gateway, caller = gateway_of(request), caller_of(request)
    gateway.state.signal(feeder_id, home_id)
    if caller.client.home_id and gateway.streams[caller.client.client_id] >= MOST_STREAMS:
        raise Refusal(429, f"this client has {MOST_STREAMS} streams open", retry_after_s=_HEARTBEAT_S)
    events = _events(gateway, caller, feeder_id, home_id)
    return Stream(events, media_type=_EVENTS, headers={"X-Accel-Buffering": "no"})


async def _events(gateway: Gateway, caller: Caller, feeder_id: str, home_id: str) -> AsyncIterator[bytes]:
    state, name, sent, spoke_at = gateway.state, caller.client.client_id, None, 0.0
    gateway.streams[name] += 1
    gateway.metrics.streams.inc()
    try:
        while (
            not state.closed
            and gateway.access.still_holds(caller)
            and gateway.access.permits(caller.client, feeder_id, home_id)
            and state.directory.home(feeder_id, home_id)
        ):
            news = state.news(feeder_id)
            signal = msgspec.structs.replace(state.signal(feeder_id, home_id), issued_at=0)
            if signal != sent:
                sent, spoke_at = signal, time.monotonic()
                data = msgspec.json.encode(msgspec.structs.replace(signal, issued_at=state.time.now()))
                yield b"event: signal\ndata: " + data + b"\n\n"
            elif time.monotonic() >= spoke_at + _HEARTBEAT_S:
                spoke_at = time.monotonic()
                yield b": alive\n\n"
            with suppress(TimeoutError):
                async with asyncio.timeout(
                    min(spoke_at + _HEARTBEAT_S - time.monotonic(), caller.until - time.time())
                ):
                    await news.wait()
    finally:
        gateway.streams[name] -= 1
        gateway.metrics.streams.dec()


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
