"""The pages, and the routes beside the API. The pages hold no data: they call the API."""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, get_args

import msgspec
from litestar import Litestar, Response, get
from litestar.params import FromPath
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from gridloop.gateway.bus import Refusal
from gridloop.gateway.http import OPERATORS, Call, gateway_of, route

_TYPES = {
    "html": "text/html",
    "js": "text/javascript",
    "css": "text/css",
    "svg": "image/svg+xml",
    "txt": "text/plain",
}


@cache
def _files() -> dict[str, bytes]:
    """By their paths within the folder. Requests only look a name up here, and never reach the disk."""
    return dict(_files_in(files("gridloop.gateway").joinpath("web"), prefix=""))


def _files_in(folder: Traversable, prefix: str) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _files_in(entry, f"{prefix}{entry.name}/")
        elif entry.name.rpartition(".")[2] in _TYPES:
            yield prefix + entry.name, entry.read_bytes()


def _file(name: str) -> Response[bytes]:
    if name not in _files():
        raise Refusal(404, "there is no such file")
    return Response(_files()[name], media_type=_TYPES[name.rpartition(".")[2]])


@get(["/", "/household"], include_in_schema=False)
async def household_page() -> Response[bytes]:
    return _file("household.html")


@get("/operator", include_in_schema=False)
async def operator_page() -> Response[bytes]:
    return _console("today")


@get("/operator/{view:str}", include_in_schema=False)
async def operator_view(view: FromPath[str]) -> Response[bytes]:
    return _console(view)


def _console(view: str) -> Response[bytes]:
    """Each view is a page of its own: the console's frame around that view's markup."""
    markup = _files().get(f"console/{view}.html")
    if markup is None:
        raise Refusal(404, "the console has no such view")
    return Response(_files()["operator.html"].replace(b"<!-- the view -->", markup), media_type="text/html")


@get("/static/{name:path}", include_in_schema=False)
async def static_file(name: FromPath[str]) -> Response[bytes]:
    return _file(name.removeprefix("/"))


@get("/openapi.json", include_in_schema=False)
async def openapi(request: Call) -> dict[str, Any]:
    state = request.app.state
    if "openapi" not in state:
        state.openapi = _document(request.app)
    document: dict[str, Any] = state.openapi
    return document


def _document(app: Litestar) -> dict[str, Any]:
    """Litestar loses some of the structs' bounds and tuples, so their schemas are those of msgspec itself."""
    document = app.openapi_schema.to_schema()
    handlers = (handler for route in app.routes for handler in getattr(route, "route_handlers", ()))
    hints = (hint for handler in handlers for hint in handler.fn.__annotations__.values())
    structs = {struct for hint in hints for struct in _structs_in(hint)}
    _, schemas = msgspec.json.schema_components(structs, ref_template="#/components/schemas/{name}")
    document["components"]["schemas"] |= schemas
    return document


def _structs_in(hint: Any) -> list[type]:
    if isinstance(hint, type) and issubclass(hint, msgspec.Struct):
        return [hint]
    return [struct for part in get_args(hint) for struct in _structs_in(part)]


def _verdict(problems: list[str]) -> Response[dict[str, Any]]:
    # The problems name the broker's address, so they are shown on the health port only.
    return Response({"ok": not problems}, status_code=503 if problems else 200)


@get("/healthz", include_in_schema=False)
async def healthz(request: Call) -> Response[dict[str, Any]]:
    return _verdict(gateway_of(request).health.stalled())


@get("/readyz", include_in_schema=False)
async def readyz(request: Call) -> Response[dict[str, Any]]:
    return _verdict(gateway_of(request).health.unready())


@route("GET", "/metrics", OPERATORS, viewers=False, include_in_schema=False)
async def metrics(request: Call) -> Response[bytes]:
    """They tell of feeders' loads and retailers' strikes. Prometheus reads them on the health port."""
    return Response(
        generate_latest(gateway_of(request).metrics.registry), headers={"content-type": CONTENT_TYPE_LATEST}
    )


ROUTES = [household_page, operator_page, operator_view, static_file, openapi, healthz, readyz, metrics]
