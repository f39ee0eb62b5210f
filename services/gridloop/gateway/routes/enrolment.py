"""Enrolling feeders, homes and devices."""

from collections import Counter
from collections.abc import Collection
from operator import attrgetter
from typing import Annotated, Any

import msgspec
from litestar.params import Body, JSONBody, QueryParameter

from gridloop.contracts import codec
from gridloop.contracts.enrolment import DEVICE_KINDS, Feeder, Home
from gridloop.contracts.errors import InputError
from gridloop.contracts.presets import Preset, record_with_preset
from gridloop.enrolment.rules import (
    consent_conflict,
    erasure_conflict,
    feeder_warnings,
    home_conflict,
    model_conflict,
    new_account,
    services_conflict,
    services_warning,
    timezone_conflict,
    writers_fault,
)
from gridloop.gateway.bodies import (
    FeederBody,
    FeederEnrolment,
    HomeBody,
    HomeEnrolment,
    HomeRow,
    as_body,
)
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
from gridloop.gateway.http import (
    COLLECTORS,
    FEEDER,
    HOME,
    OPERATORS,
    Call,
    Id,
    client_of,
    gateway_of,
    route,
    typed,
)
from gridloop.gateway.intake import Receipt, RefusedRow
from gridloop.gateway.no_effect import feeder_record_warnings, home_record_warnings, timing_warnings
from gridloop.runtime.views.devices import kinds_of

MOST_HOMES_AT_ONCE = 2000
_TAGS = ["enrolment"]

PresetName = Annotated[
    Preset | None, QueryParameter(description="Its settings stand in for those that the body leaves out.")
]


class HomesReceipt(Receipt, frozen=True):
    """The broker has stored every home that is not named here."""


def _with_preset(preset: Preset | None, kind: type[Feeder | Home], given: Any) -> Any:
    """A row that is no object is left as it is, to be refused with the others."""
    return record_with_preset(preset, kind, given) if preset and isinstance(given, dict) else given


def _parsed(fields: Any, body: Any) -> Any:
    """As leniently as the framework parses a body, so that a preset changes nothing of what is taken."""
    try:
        return msgspec.convert(fields, body, strict=False)
    except msgspec.ValidationError as error:
        raise Refusal(400, str(error)) from None


@route("GET", FEEDER, OPERATORS, tags=_TAGS)
@typed(**{"return": FeederBody})
async def get_feeder(request: Call, feeder_id: Id) -> Any:
    """The feeder's record, in the form that PUT takes."""
    return as_body(gateway_of(request).state.feeder(feeder_id), FeederBody)


@route("PUT", FEEDER, OPERATORS, tags=_TAGS)
@typed(data=FeederEnrolment, **{"return": FeederEnrolment})
async def put_feeder(request: Call, feeder_id: Id, data: Any, preset: PresetName = None) -> Any:
    """Enrol a feeder, or replace its whole record."""
    gateway = gateway_of(request)
    if preset:
        data = _parsed(_with_preset(preset, Feeder, await request.json()), FeederEnrolment)
    fields = msgspec.structs.asdict(data)
    del fields["warnings"]
    feeder = Feeder(**gateway.header(feeder_id), **fields)
    old, rules = gateway.state.directory.feeders.get(feeder_id), gateway.parts.enrolment_rules
    signals = gateway.state.in_effect().get(feeder_id)
    recorded = [home for home in gateway.state.directory.homes.values() if home.feeder_id == feeder_id]
    # A home that changes its program needs the old one until midnight.
    homes = [*recorded, *(signals.roster.homes if signals and feeder.due <= feeder.known_at else ())]
    if fault := writers_fault(feeder):
        raise Refusal(400, fault)
    if conflict := timezone_conflict(feeder, old):
        raise Refusal(409, conflict)
    if conflict := model_conflict(recorded, feeder) or services_conflict(homes, feeder, old, rules):
        raise Refusal(409, conflict)
    needs = attrgetter("writers", "network", "head_meter")
    as_before = old is not None and needs(old) == needs(feeder)
    warnings = [] if as_before else feeder_warnings(homes, feeder, rules)
    if signals:
        warnings += feeder_record_warnings(feeder, signals.roster)
    if old is None or old.timing != feeder.timing:
        warnings += timing_warnings(feeder, gateway.state.directory.feeders.values())
    await gateway.change(client_of(request), [feeder])
    return FeederEnrolment(**fields, warnings=warnings or msgspec.UNSET)


@route("GET", f"{FEEDER}/homes", COLLECTORS, tags=_TAGS)
@typed(**{"return": list[HomeRow]})
async def list_homes(
    request: Call,
    feeder_id: Id,
    skip: Annotated[int, QueryParameter(ge=0)] = 0,
    limit: Annotated[int, QueryParameter(ge=0, le=MOST_HOMES_AT_ONCE)] = MOST_HOMES_AT_ONCE,
) -> Any:
    """The records of the caller's homes by their ids, in the form that POST takes."""
    gateway, client = gateway_of(request), client_of(request)
    state = gateway.state
    state.feeder(feeder_id)
    names = sorted(home.home_id for home in state.directory.homes.values() if home.feeder_id == feeder_id)
    own = [name for name in names if gateway.access.permits(client, feeder_id, name)]
    homes = [home for name in own if (home := state.directory.home(feeder_id, name))]
    return [as_body(home, HomeRow) for home in homes[skip : skip + limit]]


@route("POST", f"{FEEDER}/homes", OPERATORS, tags=_TAGS)
async def enrol_homes(
    request: Call,
    feeder_id: Id,
    data: Annotated[list[Any], Body(max_items=MOST_HOMES_AT_ONCE)],
    preset: PresetName = None,
) -> HomesReceipt:
    """Enrol or replace many homes. Each row is a home's record with its `home_id`."""
    gateway, homes, refused = gateway_of(request), dict[str, Home](), []
    gateway.state.feeder(feeder_id)
    warnings: Counter[str] = Counter()
    for number, sent in enumerate(data):
        row = _with_preset(preset, Home, sent)
        try:
            fields = msgspec.structs.asdict(msgspec.convert(row, HomeRow))
            if (home_id := fields.pop("home_id")) in homes:
                raise InputError("the home has an earlier row in the same batch")
            homes[home_id] = _home(gateway, feeder_id, home_id, fields, in_batch=True)
            warnings.update(_warnings(gateway, homes[home_id], row))
        except (msgspec.ValidationError, InputError, Refusal) as error:
            named = row.get("home_id") if isinstance(row, dict) else None
            refused.append(RefusedRow(number, named[:64] if isinstance(named, str) else None, str(error)))
    await gateway.change(client_of(request), list(homes.values()))
    said = [f"for {count:,} of these homes, {warning}" for warning, count in warnings.items()]
    return HomesReceipt(len(homes), refused, warnings=said or msgspec.UNSET)


@route("PUT", HOME, OPERATORS, tags=_TAGS)
@typed(data=HomeEnrolment, **{"return": HomeEnrolment})
async def put_home(request: Call, feeder_id: Id, home_id: Id, data: Any, preset: PresetName = None) -> Any:
    """Enrol a home, or replace its whole record. A new program or billing begins at local midnight."""
    gateway = gateway_of(request)
    given = _with_preset(preset, Home, await request.json())
    fields = msgspec.structs.asdict(_parsed(given, HomeEnrolment) if preset else data)
    del fields["warnings"]
    home = _home(gateway, feeder_id, home_id, fields)
    warnings = _warnings(gateway, home, given)
    await gateway.change(client_of(request), [home])
    return HomeEnrolment(**fields, warnings=warnings or msgspec.UNSET)


def _warnings(gateway: Gateway, home: Home, given: Collection[str]) -> list[str]:
    """To be asked before the record is written, for they compare it with the one before."""
    rules, feeder = gateway.parts.enrolment_rules, gateway.state.feeder(home.feeder_id)
    old = gateway.state.directory.home(home.feeder_id, home.home_id)
    as_before = old is not None and old.active and rules.services_for(old) == rules.services_for(home)
    unserved = None if as_before else services_warning([home], feeder, rules)
    warnings = list(filter(None, (rules.home_warning(home, given), unserved)))
    if signals := gateway.state.in_effect().get(home.feeder_id):
        warnings += home_record_warnings(home, signals.roster)
    return warnings


@route("PUT", HOME + "/devices/{kind:str}", OPERATORS, tags=_TAGS)
@typed(**{"return": HomeBody})
async def put_device(
    request: Call, feeder_id: Id, home_id: Id, kind: Id, data: JSONBody[dict[str, Any]]
) -> Any:
    """Add or replace a device. The body is its part of the home's record. Other kinds are appliances."""
    return await _set_device(request, feeder_id, home_id, kind, data)


@route("DELETE", HOME + "/devices/{kind:str}", OPERATORS, tags=_TAGS)
@typed(**{"return": HomeEnrolment})
async def delete_device(request: Call, feeder_id: Id, home_id: Id, kind: Id) -> Any:
    """Take a device out of the home's record."""
    kinds = kinds_of(gateway_of(request).state.home(feeder_id, home_id))
    fields = msgspec.structs.asdict(await _set_device(request, feeder_id, home_id, kind, None))
    absent = f"the home has no {kind!r} to take out; it has: {', '.join(kinds) or 'no device'}"
    return HomeEnrolment(**fields, warnings=msgspec.UNSET if kind in kinds else [absent])


async def _set_device(request: Call, feeder_id: str, home_id: str, kind: str, device: Any) -> Any:
    gateway = gateway_of(request)
    fields = msgspec.to_builtins(as_body(gateway.state.home(feeder_id, home_id), HomeBody))
    if kind in ("hvac", *DEVICE_KINDS):
        fields[kind] = device
    else:
        fields["appliances"] = {
            k: d for k, d in (fields["appliances"] | {kind: device}).items() if d is not None
        }
    try:
        body = msgspec.convert(fields, HomeBody)
    except msgspec.ValidationError as error:
        raise Refusal(400, str(error)) from None
    await gateway.change(
        client_of(request), [_home(gateway, feeder_id, home_id, msgspec.structs.asdict(body))]
    )
    return body


def _home(
    gateway: Gateway, feeder_id: str, home_id: str, fields: dict[str, Any], in_batch: bool = False
) -> Home:
    state, header, program = gateway.state, gateway.header(feeder_id), fields["program"]
    feeder = state.feeder(feeder_id)
    rules = gateway.parts.enrolment_rules
    if rules.lacks_service(program, feeder):
        raise Refusal(409, f"no {program} service runs for this feeder: add {program} to its writers")
    old = state.directory.home(feeder_id, home_id)
    if not old and (erasure := state.directory.erasures.last(feeder_id, home_id)):
        if conflict := erasure_conflict(erasure, header["known_at"]):
            raise Refusal(409, conflict)
        if in_batch:
            raise Refusal(409, "this home was erased; for a new occupant, enrol it by itself with PUT")
    account = old.account if old else new_account()
    home = codec.checked(Home(**header, **fields, home_id=home_id, account=account))
    if conflict := home_conflict(home, feeder, rules) or consent_conflict(home, state.consent(home)):
        raise Refusal(409, conflict)
    return home


ROUTES = [get_feeder, put_feeder, list_homes, enrol_homes, put_home, put_device, delete_device]
