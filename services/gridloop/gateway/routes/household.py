"""A household's choices: comfort, opting out, leaving, and what becomes of its data."""

from typing import Annotated, Any

import msgspec
from litestar.params import JSONBody
from msgspec import Meta, Struct

from gridloop.contracts.controls import ComfortSetting, OptOut
from gridloop.contracts.message import Moment
from gridloop.contracts.timegrid import iso
from gridloop.gateway import privacy
from gridloop.gateway.bodies import ComfortBody, HomeBody, OptOutBody, Warnings, as_body
from gridloop.gateway.bus import Refusal
from gridloop.gateway.http import ANYONE, HOME, HOUSEHOLD, Call, Id, client_of, gateway_of, route, typed
from gridloop.gateway.overrides import OVERRIDE_S, is_covered
from gridloop.signals.home import HomeSignal

_TAGS = ["household"]


class HomeStatus(Struct):
    now: int
    timezone: str
    flat_rate_usd_mwh: float
    comfort: float
    opted_out_until: int | None
    signal: HomeSignal
    warnings: Warnings = msgspec.UNSET


class OverrideBody(Struct, forbid_unknown_fields=True):
    until: Annotated[Moment | None, Meta(description="Null: for four hours.")] = None


@route("GET", HOME, ANYONE, tags=_TAGS)
@typed(**{"return": HomeBody})
async def get_home(request: Call, feeder_id: Id, home_id: Id) -> Any:
    """The home's record, in the form that PUT takes."""
    return as_body(gateway_of(request).state.home(feeder_id, home_id), HomeBody)


@route("GET", f"{HOME}/status", ANYONE, tags=_TAGS)
async def get_status(request: Call, feeder_id: Id, home_id: Id) -> HomeStatus:
    """The home's signal, comfort setting and opt-out."""
    return _status(request, feeder_id, home_id)


def _status(request: Call, feeder_id: str, home_id: str) -> HomeStatus:
    state = gateway_of(request).state
    signal, roster, now = state.signal(feeder_id, home_id), state.signals(feeder_id).roster, state.time.now()
    until = next((o.until for o in roster.controls(OptOut) if o.home_id == home_id and o.until > now), None)
    comfort, feeder = float(roster.comfort[roster.row_of[home_id]]), roster.feeder
    return HomeStatus(now, feeder.timezone, feeder.tariff.flat_rate_usd_mwh, comfort, until, signal)


async def _control(request: Call, kind: Any, feeder_id: str, home_id: str, **fields: Any) -> HomeStatus:
    gateway, client = gateway_of(request), client_of(request)
    gateway.state.signal(feeder_id, home_id)
    control = kind(**gateway.header(feeder_id), home_id=home_id, changed_by=client.client_id, **fields)
    if isinstance(control, OptOut) and is_covered(control, gateway.state.signals(feeder_id).roster):
        await gateway.record(client, [control])
    else:
        await gateway.change(client, [control])
    status = _status(request, feeder_id, home_id)
    roster = gateway.state.signals(feeder_id).roster
    home = roster.homes[roster.row_of[home_id]]
    if status.signal.status == "left":
        status.warnings = ["the home has left, so this counts only if it is enrolled again"]
    elif kind is ComfortSetting and not gateway.parts.by_program[home.program].offer.heeds_comfort(home):
        status.warnings = [
            f"the setting is kept, but the home's program, {home.program}, does not use it here"
        ]
    return status


@route("PUT", f"{HOME}/comfort", ANYONE, tags=_TAGS)
@typed(data=ComfortBody)
async def put_comfort(request: Call, feeder_id: Id, home_id: Id, data: Any) -> HomeStatus:
    """Move the slider: 0 saves most, 1 keeps most comfort."""
    return await _control(request, ComfortSetting, feeder_id, home_id, comfort=data.comfort)


@route("PUT", f"{HOME}/opt-out", ANYONE, tags=_TAGS)
@typed(data=OptOutBody)
async def opt_out(request: Call, feeder_id: Id, home_id: Id, data: Any) -> HomeStatus:
    """No program acts on the home before `until`. Its signal changes at once."""
    state = gateway_of(request).state
    state.home(feeder_id, home_id)
    roster = state.signals(feeder_id).roster
    # A time in the past ends an opt-out, and a write is safe to repeat.
    is_repeat = any((o.home_id, o.until) == (home_id, data.until) for o in roster.controls(OptOut))
    if not (data.until == 0 or home_id in roster.opt_outs or is_repeat):
        _check_ahead(data.until, state.time.now())
    return await _control(request, OptOut, feeder_id, home_id, until=data.until)


@route("PUT", f"{HOME}/override", ANYONE, tags=_TAGS)
async def override(
    request: Call, feeder_id: Id, home_id: Id, data: JSONBody[OverrideBody | None] = None
) -> HomeStatus:
    """A device was changed by hand. It counts as an opt-out, and never shortens one."""
    now = gateway_of(request).state.time.now()
    until = now + OVERRIDE_S if data is None or data.until is None else data.until
    _check_ahead(until, now)
    return await _control(request, OptOut, feeder_id, home_id, until=until, by_hand=True)


def _check_ahead(until: int, now: int) -> None:
    if until <= now:
        raise Refusal(400, f"until has passed: in seconds since 1970 it is {iso(until)}, and now is {now}")


@route("DELETE", f"{HOME}/opt-out", ANYONE, tags=_TAGS)
async def opt_in(request: Call, feeder_id: Id, home_id: Id) -> HomeStatus:
    """End an opt-out or an override."""
    return await _control(request, OptOut, feeder_id, home_id, until=0)


@route("POST", f"{HOME}/leave", HOUSEHOLD, tags=_TAGS)
async def leave(request: Call, feeder_id: Id, home_id: Id) -> HomeStatus:
    """Leave the program. Bills and data stay until erasure; only an operator can enrol the home again."""
    gateway = gateway_of(request)
    home = gateway.state.home(feeder_id, home_id)
    left = msgspec.structs.replace(home, **gateway.header(feeder_id), effective_from=0, active=False)
    await gateway.change(client_of(request), privacy.leaving(home, left))
    return _status(request, feeder_id, home_id)


@route("GET", f"{HOME}/export", HOUSEHOLD, viewers=False, tags=_TAGS)
async def export_home(request: Call, feeder_id: Id, home_id: Id) -> privacy.Export:
    """All that the topics hold about the home."""
    gateway = gateway_of(request)
    return await privacy.export(gateway, gateway.state.home(feeder_id, home_id))


@route("DELETE", HOME, HOUSEHOLD, tags=_TAGS)
async def erase_home(request: Call, feeder_id: Id, home_id: Id) -> privacy.Erased:
    """Leave, and be erased. The ledger keeps the home's postings under its pseudonym, which is returned."""
    gateway = gateway_of(request)
    # An erasure that was cut short has left a blank record, from which it can be finished.
    home = gateway.state.directory.homes.get(f"{feeder_id}/{home_id}") or gateway.state.home(
        feeder_id, home_id
    )
    return await privacy.erase(gateway, client_of(request), home)


ROUTES = [get_home, get_status, put_comfort, opt_out, override, opt_in, leave, export_home, erase_home]
