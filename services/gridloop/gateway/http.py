"""What all routes share: who may call them, and how errors are answered."""

import logging
from collections.abc import Callable
from http import HTTPStatus
from typing import Annotated, Any

import msgspec
from litestar import Request, Response
from litestar.connection import ASGIConnection
from litestar.exceptions import HTTPException
from litestar.handlers import HTTPRouteHandler
from litestar.openapi import ResponseSpec
from litestar.params import JSONBody, PathParameter
from msgspec import Struct

from gridloop.contracts.credentials import Credential, Role
from gridloop.contracts.errors import InputError
from gridloop.gateway.access import Caller, with_viewers
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
from gridloop.gateway.settings import MOST_BODY_BYTES

FEEDER = "/v1/feeders/{feeder_id:str}"
HOME = FEEDER + "/homes/{home_id:str}"
PROBLEM = "application/problem+json"

ANYONE: tuple[Role, ...] = ("device", "household", "collector", "operator")
HOUSEHOLD: tuple[Role, ...] = ("household", "operator")
COLLECTORS: tuple[Role, ...] = ("collector", "operator")
OPERATORS: tuple[Role, ...] = ("operator",)

Call = Request[Any, Any, Any]
Id = Annotated[str, PathParameter(min_length=1, max_length=64)]

_STATUSES = {
    400: "The request cannot be used.",
    401: "No valid token.",
    403: "Not for this client.",
    404: "Not enrolled.",
    409: "At odds with what is enrolled, or too late.",
    413: f"The body is over {MOST_BODY_BYTES:,} bytes.",
    429: "Too many requests: wait for Retry-After.",
    503: "The broker or the views are down, or the gateway is full. A write may have been stored or not: "
    "send it again.",
}

log = logging.getLogger(__name__)


class Problem(Struct):
    """An error, as in RFC 9457."""

    title: str
    status: int
    detail: str


_RESPONSES = {s: ResponseSpec(Problem, False, text, PROBLEM) for s, text in _STATUSES.items()}


def problems(more: dict[int, str]) -> dict[int, ResponseSpec]:
    """The errors to document for a route that needs no token: the usual ones, and its own."""
    return _RESPONSES | {status: ResponseSpec(Problem, False, text, PROBLEM) for status, text in more.items()}


def gateway_of(request: ASGIConnection[Any, Any, Any, Any]) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


def caller_of(request: Call) -> Caller:
    caller: Caller = request.scope["auth"]
    return caller


def client_of(request: Call) -> Credential:
    return caller_of(request).client


def address_of(request: ASGIConnection[Any, Any, Any, Any]) -> str:
    return request.client.host if request.client else ""


def route(
    method: Any, path: str, roles: tuple[Role, ...], viewers: bool = True, **options: Any
) -> HTTPRouteHandler:
    """A route for some roles, each within its own home or feeder. Tokens are checked before bodies.

    What operators may GET is open to viewers too, unless ``viewers`` is false.
    """
    if viewers:
        roles = with_viewers(method, roles)

    async def guard(connection: ASGIConnection[Any, Any, Any, Any], _: Any) -> None:
        access, named = gateway_of(connection).access, connection.path_params
        caller = access.caller(connection.headers.get("authorization", ""), address_of(connection))
        if caller.client.role not in roles:
            raise Refusal(403, f"this is for: {', '.join(roles)}")
        if "feeder_id" in named and not access.permits(
            caller.client, named["feeder_id"], named.get("home_id")
        ):
            raise Refusal(403, "this client has another home or feeder")
        connection.scope["auth"] = caller

    options.update(status_code=200, responses=_RESPONSES, security=[{"client": []}])
    return HTTPRouteHandler(path, http_method=method, guards=[guard], **options)


def typed(**hints: Any) -> Callable[[Any], Any]:
    """Gives a handler the types that are only made at run time."""

    def give(handler: Any) -> Any:
        body: Any = JSONBody
        handler.__annotations__.update(
            {name: body[hint] if name == "data" else hint for name, hint in hints.items()}
        )
        return handler

    return give


def problem(request: Call, error: Exception) -> Response[bytes]:
    headers = {}
    if isinstance(error, Refusal):
        status, detail = error.status, error.detail
        if error.retry_after_s:
            headers["Retry-After"] = str(error.retry_after_s)
    elif isinstance(error, InputError):
        status, detail = 400, error.cause
    elif isinstance(error, RecursionError | UnicodeError):
        status, detail = 400, "the body is not JSON in UTF-8, or is nested too deeply"
    elif isinstance(error, HTTPException) and error.status_code < 500:
        status, headers = error.status_code, dict(error.headers or {})
        faults = [f"{e.get('key', '')}: {e['message']}" for e in error.extra or () if isinstance(e, dict)]
        detail = "; ".join(faults) or (_STATUSES[413] if status == 413 else error.detail)
    else:
        log.error("a request failed", exc_info=error, extra={"route": request.scope.get("path_template")})
        status, detail = 500, "the gateway failed; its log says why"
    if status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return Response(problem_body(status, detail), status_code=status, headers=headers, media_type=PROBLEM)


def problem_body(status: int, detail: str) -> bytes:
    shown = detail[:1000].encode(errors="replace").decode()
    return msgspec.json.encode(Problem(HTTPStatus(status).phrase, status, shown))
