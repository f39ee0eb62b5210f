"""OpenADR 3.0.1, to read: the programs, and events made from the same signals that devices get."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

from litestar.params import FromPath, QueryParameter

from gridloop.contracts.credentials import Credential
from gridloop.contracts.dapp import PowerProfiles
from gridloop.contracts.hedge_messages import HedgeEvent
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S, iso
from gridloop.gateway.access import reaches
from gridloop.gateway.bus import Refusal
from gridloop.gateway.http import ANYONE, Call, client_of, gateway_of, route
from gridloop.gateway.routes.clients import OPENADR
from gridloop.gateway.state import GatewayState
from gridloop.signals.home import FeederSignals

Object = dict[str, Any]
Skip = Annotated[int, QueryParameter(ge=0)]
Limit = Annotated[int, QueryParameter(ge=0, le=50)]
TargetType = Annotated[str | None, QueryParameter(name="targetType")]
TargetValues = Annotated[list[str] | None, QueryParameter(name="targetValues")]

PRICE, SIMPLE, LIMIT, SETBACK = "PRICE", "SIMPLE", "IMPORT_CAPACITY_LIMIT", "GRIDLOOP_SETBACK"
_UNITS = {PRICE: {"units": "KWH", "currency": "USD"}, LIMIT: {"units": "KW"}, SETBACK: {"units": "CELSIUS"}}
_PROGRAMS = {
    "market": ("A local price every five minutes", (PRICE, SIMPLE)),
    "hedge": ("Thermostat events at high wholesale prices", (SIMPLE, SETBACK)),
    "dapp": ("A low-tariff power limit for each slot of the day", (LIMIT, PRICE)),
    "priority": ("Priority service: the power of the strips that are served", (LIMIT,)),
}
_TAGS = ["openadr"]


def _descriptors(kinds: Sequence[str]) -> list[Object]:
    return [{"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": k, **_UNITS.get(k, {})} for k in kinds]


def _programs() -> list[Object]:
    return [
        {"id": name, "objectType": "PROGRAM", "programName": name, "programLongName": long_name}
        | {"bindingEvents": False, "localPrice": False, "payloadDescriptors": _descriptors(kinds)}
        for name, (long_name, kinds) in _PROGRAMS.items()
    ]


def _event(
    program: str, about: tuple[str, ...], start: int, step_s: int, made: tuple[int, int], *intervals: Object
) -> Object:
    """``about`` is a feeder, perhaps a home, and a name. The id follows from it, so all gateways agree."""
    *place, name = about
    targets = [{"type": "GROUP", "values": place[:1]}]
    targets += [{"type": "RESOURCE_NAME", "values": ["/".join(place)]}] * (len(place) - 1)
    return {
        "id": hashlib.sha256("/".join((program, *about, str(start))).encode()).hexdigest()[:32],
        "objectType": "EVENT",
        "createdDateTime": iso(made[0]),
        "modificationDateTime": iso(made[1]),
        "programID": program,
        "eventName": name,
        "targets": targets,
        "payloadDescriptors": _descriptors(list(intervals[0])),
        "intervalPeriod": _period(start, step_s),
        "intervals": [
            {"id": number, "intervalPeriod": _period(start + number * step_s, step_s)}
            | {"payloads": [{"type": kind, "values": [value]} for kind, value in payloads.items()]}
            for number, payloads in enumerate(intervals)
        ],
    }


def _period(start: int, duration_s: int) -> Object:
    return {"start": iso(start), "duration": f"PT{duration_s}S"}


def _feeder_events(signals: FeederSignals) -> Iterator[Object]:
    if signals.roster.mode != "active":
        return
    feeder = signals.roster.feeder
    for price in signals.latest(LocalPrice)[-1:]:
        made, lasts_s = (price.decided_at, price.decided_at), INTERVAL_S + feeder.market.act_within_s
        payloads = {PRICE: price.price_usd_mwh / KWH_PER_MWH}
        yield _event("market", (feeder.feeder_id, "price"), price.interval_start, lasts_s, made, payloads)
    for event in {event.retailer: event for event in signals.decisions.of(HedgeEvent)}.values():
        if event.ended_at is None:
            start, about = event.started_at, (feeder.feeder_id, f"{event.cause} event of {event.retailer}")
            lasts_s = min(event.latest_end, event.expires_at) - start
            yield _event(
                "hedge", about, start, lasts_s, (start, event.known_at), _setback(event, event.setback_c)
            )


def _setback(event: HedgeEvent | None, setback_c: float) -> Object:
    return {SIMPLE: 3 if event and event.cause == "emergency" else 1, SETBACK: setback_c}


def _home_events(state: GatewayState, feeder_id: str, home_id: str) -> Iterator[Object]:
    signal, signals = state.signal(feeder_id, home_id), state.signals(feeder_id)
    roster, program, place = signals.roster, signal.program, (feeder_id, home_id)
    if program == "dapp" and signal.status in ("active", "none"):
        latest = {p.expires_at: p for p in signals.decisions.of(PowerProfiles) if home_id in p.home_ids}
        for day in latest.values():
            slots = [{LIMIT: limit_kw} for limit_kw in day.limit_kw[day.home_ids.index(home_id)].tolist()]
            made = (day.known_at, day.known_at)
            yield _event(program, (*place, "power limits"), day.interval_start, day.step_s, made, *slots)
    if signal.expires_at is None or (program == "dapp" and signal.limit_kw is not None):
        return
    # DAPP comes here only with its time-of-use price, which holds for an hour.
    start = signal.expires_at - (
        HOUR_S if program == "dapp" else INTERVAL_S + roster.feeder.market.act_within_s
    )
    made = (start, start)
    if program == "hedge":
        retailer = roster.homes[roster.row_of[home_id]].retailer
        event = next((e for e in signals.decisions.of(HedgeEvent)[::-1] if e.retailer == retailer), None)
        start = event.started_at if event else signal.issued_at
        name, made, payloads = (
            "setback",
            (start, event.known_at if event else start),
            _setback(event, signal.setback_c),
        )
    elif signal.price_usd_mwh is not None:
        name, payloads = "price", {PRICE: signal.price_usd_mwh / KWH_PER_MWH}
        if hvac := signal.devices.get("hvac"):
            payloads[SIMPLE] = int(hvac.action == "wait")
    elif signal.limit_kw is not None:
        name, payloads = "power limit", {LIMIT: signal.limit_kw}
    else:
        return
    yield _event(program, (*place, name), start, signal.expires_at - start, made, payloads)


def _events(
    state: GatewayState, client: Credential, target_type: str | None, values: list[str] | None
) -> Iterator[Object]:
    """A home's client gets its home's events. Others get feeders', or those of the homes that they name."""
    if client.on_feeder and client.home_id:
        for event in _home_events(state, client.on_feeder, client.home_id):
            named = [t["values"][0] for t in event["targets"] if t["type"] == target_type]
            if target_type is None or set(named) & set(values or named):
                yield event
    elif target_type == "RESOURCE_NAME":
        for feeder_id, _, home_id in (value.partition("/") for value in dict.fromkeys(values or ())):
            signals = state.in_effect().get(feeder_id)
            known = signals and home_id in signals.roster.row_of and state.directory.home(feeder_id, home_id)
            if known and reaches(client, feeder_id, home_id):
                yield from _home_events(state, feeder_id, home_id)
    elif target_type in (None, "GROUP"):
        for feeder_id, signals in sorted(state.in_effect().items()):
            if reaches(client, feeder_id, None) and feeder_id in (values or [feeder_id]):
                yield from _feeder_events(signals)


@route("GET", f"{OPENADR}/programs", ANYONE, tags=_TAGS)
async def list_programs(skip: Skip = 0, limit: Limit = 50) -> list[Object]:
    """The four programs that send signals."""
    return _programs()[skip : skip + limit]


@route("GET", OPENADR + "/programs/{program_id:str}", ANYONE, tags=_TAGS)
async def get_program(program_id: FromPath[str]) -> Object:
    """One program."""
    return _by_id(iter(_programs()), program_id)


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
    events = _events(gateway_of(request).state, client_of(request), target_type, target_values)
    return [event for event in events if program_id in (None, event["programID"])][skip : skip + limit]


@route("GET", OPENADR + "/events/{event_id:str}", ANYONE, tags=_TAGS)
async def get_event(
    request: Call, event_id: FromPath[str], target_type: TargetType = None, target_values: TargetValues = None
) -> Object:
    """One of the events that the same client would get in a list with the same targets."""
    return _by_id(
        _events(gateway_of(request).state, client_of(request), target_type, target_values), event_id
    )


def _by_id(objects: Iterator[Object], wanted: str) -> Object:
    if (found := next((each for each in objects if each["id"] == wanted), None)) is None:
        raise Refusal(404, f"there is nothing with the id {wanted!r:.140}")
    return found


ROUTES = [list_programs, get_program, list_events, get_event]
