"""OpenADR 3.0.1 and 3.1, to read."""

from collections.abc import Iterable, Iterator
from typing import Annotated

from litestar import get
from litestar.params import FromPath, QueryParameter

from gridloop.gateway import openadr
from gridloop.gateway.bus import Refusal
from gridloop.gateway.http import ANYONE, Call, client_of, gateway_of, route
from gridloop.gateway.openadr import Object, TargetedEvent
from gridloop.gateway.routes.clients import OPENADR_3_0, OPENADR_3_1

Skip = Annotated[int, QueryParameter(ge=0)]
Limit = Annotated[int, QueryParameter(ge=0, le=50)]
OfProgram = Annotated[str | None, QueryParameter(name="programID")]
TargetType = Annotated[str | None, QueryParameter(name="targetType")]
TargetValues = Annotated[list[str] | None, QueryParameter(name="targetValues")]
Targets = Annotated[list[str] | None, QueryParameter(description="Each is FEEDER or FEEDER/HOME.")]

_TAGS = ["openadr"]


@route("GET", f"{OPENADR_3_0}/programs", ANYONE, tags=_TAGS)
async def list_programs(request: Call, skip: Skip = 0, limit: Limit = 50) -> list[Object]:
    """The programs that send signals."""
    return openadr.programs_in_3_0(gateway_of(request))[skip : skip + limit]


@route("GET", OPENADR_3_0 + "/programs/{program_id:str}", ANYONE, tags=_TAGS)
async def get_program(request: Call, program_id: FromPath[str]) -> Object:
    """One program."""
    return _by_id(openadr.programs_in_3_0(gateway_of(request)), program_id)


@route("GET", f"{OPENADR_3_0}/events", ANYONE, tags=_TAGS)
async def list_events(
    request: Call,
    program_id: OfProgram = None,
    target_type: TargetType = None,
    target_values: TargetValues = None,
    skip: Skip = 0,
    limit: Limit = 50,
) -> list[Object]:
    """The events that hold now or lie ahead. A GROUP is a feeder, and a RESOURCE_NAME is FEEDER/HOME."""
    events = _typed_events(request, target_type, target_values)
    return [each.in_3_0() for each in events if program_id in (None, each.program)][skip : skip + limit]


@route("GET", OPENADR_3_0 + "/events/{event_id:str}", ANYONE, tags=_TAGS)
async def get_event(
    request: Call, event_id: FromPath[str], target_type: TargetType = None, target_values: TargetValues = None
) -> Object:
    """One of the events that the same client would get in a list with the same targets."""
    return _by_id((each.in_3_0() for each in _typed_events(request, target_type, target_values)), event_id)


def _typed_events(
    request: Call, target_type: str | None, values: list[str] | None
) -> Iterator[TargetedEvent]:
    client = client_of(request)
    places: list[str] | None
    if target_type == "RESOURCE_NAME":
        places = [value for value in values or () if "/" in value] if values or not client.home_id else None
    elif target_type is None and client.home_id:
        places = None
    elif target_type in (None, "GROUP"):
        places = sorted(value for value in values if "/" not in value) if values else None
    else:
        places = []
    return openadr.events(gateway_of(request), client, places)


@get(f"{OPENADR_3_1}/auth/server", tags=_TAGS)
async def get_auth_server(request: Call) -> dict[str, str]:
    """Where to get a token. It needs none itself."""
    public_url = gateway_of(request).settings.public_url or str(request.base_url)
    return {"tokenURL": f"{public_url.rstrip('/')}{OPENADR_3_1}/auth/token"}


@route("GET", f"{OPENADR_3_1}/programs", ANYONE, tags=_TAGS)
async def list_programs_3_1(request: Call, skip: Skip = 0, limit: Limit = 50) -> list[Object]:
    """The programs that send signals. They have no targets: each is for any feeder."""
    return openadr.programs(gateway_of(request))[skip : skip + limit]


@route("GET", OPENADR_3_1 + "/programs/{program_id:str}", ANYONE, tags=_TAGS)
async def get_program_3_1(request: Call, program_id: FromPath[str]) -> Object:
    """One program."""
    return _by_id(openadr.programs(gateway_of(request)), program_id)


@route("GET", f"{OPENADR_3_1}/events", ANYONE, tags=_TAGS)
async def list_events_3_1(
    request: Call, program_id: OfProgram = None, targets: Targets = None, skip: Skip = 0, limit: Limit = 50
) -> list[Object]:
    """The events that hold now or lie ahead, so `active` changes nothing."""
    events = openadr.events(gateway_of(request), client_of(request), targets)
    return [each.in_3_1() for each in events if program_id in (None, each.program)][skip : skip + limit]


@route("GET", OPENADR_3_1 + "/events/{event_id:str}", ANYONE, tags=_TAGS)
async def get_event_3_1(request: Call, event_id: FromPath[str], targets: Targets = None) -> Object:
    """One of the events that the same client would get in a list with the same targets."""
    events = openadr.events(gateway_of(request), client_of(request), targets)
    return _by_id((each.in_3_1() for each in events), event_id)


def _by_id(objects: Iterable[Object], wanted: str) -> Object:
    if (found := next((each for each in objects if each["id"] == wanted), None)) is None:
        raise Refusal(404, f"there is nothing with the id {wanted!r:.140}")
    return found


ROUTES = [
    *(list_programs, get_program, list_events, get_event),
    *(get_auth_server, list_programs_3_1, get_program_3_1, list_events_3_1, get_event_3_1),
]
