"""OpenADR 3.0.1, to read: the programs, and events made from the same signals that devices get."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from litestar.params import FromPath, QueryParameter

from gridloop.contracts.credentials import Credential
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.timegrid import iso
from gridloop.gateway.access import reaches
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
from gridloop.gateway.events import Event, Quantity
from gridloop.gateway.http import ANYONE, Call, client_of, gateway_of, route
from gridloop.gateway.routes.clients import OPENADR
from gridloop.signals.home import FeederSignals

Object = dict[str, Any]
Skip = Annotated[int, QueryParameter(ge=0)]
Limit = Annotated[int, QueryParameter(ge=0, le=50)]
TargetType = Annotated[str | None, QueryParameter(name="targetType")]
TargetValues = Annotated[list[str] | None, QueryParameter(name="targetValues")]

_PAYLOAD_TYPES: dict[Quantity, Object] = {
    "price_usd_mwh": {"payloadType": "PRICE", "units": "KWH", "currency": "USD"},
    "level": {"payloadType": "SIMPLE"},
    "limit_kw": {"payloadType": "IMPORT_CAPACITY_LIMIT", "units": "KW"},
    "setback_c": {"payloadType": "GRIDLOOP_SETBACK", "units": "CELSIUS"},
}
_TAGS = ["openadr"]


def _descriptors(quantities: Iterable[Quantity]) -> list[Object]:
    return [{"objectType": "EVENT_PAYLOAD_DESCRIPTOR", **_PAYLOAD_TYPES[each]} for each in quantities]


def _payload(quantity: Quantity, value: float) -> Object:
    in_units = value / KWH_PER_MWH if quantity == "price_usd_mwh" else value
    return {"type": _PAYLOAD_TYPES[quantity]["payloadType"], "values": [in_units]}


def _programs(gateway: Gateway) -> list[Object]:
    return [
        {"id": name, "objectType": "PROGRAM", "programName": name, "programLongName": source.title}
        | {"bindingEvents": False, "localPrice": False, "payloadDescriptors": _descriptors(source.quantities)}
        for name, source in gateway.parts.event_sources.items()
    ]


def _event(program: str, event: Event, feeder_id: str, home_id: str | None = None) -> Object:
    """The id follows from the event's program, place, name and start, so all gateways agree on it."""
    place = feeder_id
    targets = [{"type": "GROUP", "values": [feeder_id]}]
    if home_id is not None:
        place = f"{feeder_id}/{home_id}"
        targets.append({"type": "RESOURCE_NAME", "values": [place]})
    return {
        "id": hashlib.sha256(f"{program}/{place}/{event.name}/{event.start}".encode()).hexdigest()[:32],
        "objectType": "EVENT",
        "createdDateTime": iso(event.created_at),
        "modificationDateTime": iso(event.modified_at),
        "programID": program,
        "eventName": event.name,
        "targets": targets,
        "payloadDescriptors": _descriptors(event.intervals[0]),
        "intervalPeriod": _period(event.start, event.step_s),
        "intervals": [
            {
                "id": number,
                "intervalPeriod": _period(event.start + number * event.step_s, event.step_s),
                "payloads": [_payload(quantity, value) for quantity, value in values.items()],
            }
            for number, values in enumerate(event.intervals)
        ],
    }


def _period(start: int, duration_s: int) -> Object:
    return {"start": iso(start), "duration": f"PT{duration_s}S"}


def _feeder_events(gateway: Gateway, signals: FeederSignals) -> Iterator[Object]:
    if signals.roster.mode == "active":
        for program, source in gateway.parts.event_sources.items():
            for event in source.feeder_events(signals):
                yield _event(program, event, signals.roster.feeder.feeder_id)


def _home_events(gateway: Gateway, feeder_id: str, home_id: str) -> Iterator[Object]:
    signal = gateway.state.signal(feeder_id, home_id)
    if source := gateway.parts.event_sources.get(signal.program):
        for event in source.home_events(gateway.state.signals(feeder_id), home_id, signal):
            yield _event(signal.program, event, feeder_id, home_id)


def _events(
    gateway: Gateway, client: Credential, target_type: str | None, values: list[str] | None
) -> Iterator[Object]:
    """A home's client gets its home's events. Others get feeders', or those of the homes that they name."""
    state = gateway.state
    if client.on_feeder and client.home_id:
        for event in _home_events(gateway, client.on_feeder, client.home_id):
            named = [t["values"][0] for t in event["targets"] if t["type"] == target_type]
            if target_type is None or set(named) & set(values or named):
                yield event
    elif target_type == "RESOURCE_NAME":
        for feeder_id, _, home_id in (value.partition("/") for value in dict.fromkeys(values or ())):
            signals = state.in_effect().get(feeder_id)
            known = signals and home_id in signals.roster.row_of and state.directory.home(feeder_id, home_id)
            if known and reaches(client, feeder_id, home_id):
                yield from _home_events(gateway, feeder_id, home_id)
    elif target_type in (None, "GROUP"):
        for feeder_id, signals in sorted(state.in_effect().items()):
            if reaches(client, feeder_id, None) and feeder_id in (values or [feeder_id]):
                yield from _feeder_events(gateway, signals)


@route("GET", f"{OPENADR}/programs", ANYONE, tags=_TAGS)
async def list_programs(request: Call, skip: Skip = 0, limit: Limit = 50) -> list[Object]:
    """The programs that send signals."""
    return _programs(gateway_of(request))[skip : skip + limit]


@route("GET", OPENADR + "/programs/{program_id:str}", ANYONE, tags=_TAGS)
async def get_program(request: Call, program_id: FromPath[str]) -> Object:
    """One program."""
    return _by_id(iter(_programs(gateway_of(request))), program_id)


@route("GET", f"{OPENADR}/events", ANYONE, tags=_TAGS)
async def list_events(
    request: Call,
    program_id: Annotated[str | None, QueryParameter(name="programID")] = None,
    target_type: TargetType = None,
    target_values: TargetValues = None,
    skip: Skip = 0,
    limit: Limit = 50,
) -> list[Object]:
    """The events that hold now or lie ahead. A GROUP is a feeder, and a RESOURCE_NAME is FEEDER/HOME."""
    events = _events(gateway_of(request), client_of(request), target_type, target_values)
    return [event for event in events if program_id in (None, event["programID"])][skip : skip + limit]


@route("GET", OPENADR + "/events/{event_id:str}", ANYONE, tags=_TAGS)
async def get_event(
    request: Call, event_id: FromPath[str], target_type: TargetType = None, target_values: TargetValues = None
) -> Object:
    """One of the events that the same client would get in a list with the same targets."""
    return _by_id(_events(gateway_of(request), client_of(request), target_type, target_values), event_id)


def _by_id(objects: Iterator[Object], wanted: str) -> Object:
    if (found := next((each for each in objects if each["id"] == wanted), None)) is None:
        raise Refusal(404, f"there is nothing with the id {wanted!r:.140}")
    return found


ROUTES = [list_programs, get_program, list_events, get_event]
