"""The HTTP application."""

import codecs
from typing import Any

from litestar import Litestar, Request
from litestar.datastructures import State
from litestar.openapi import OpenAPIConfig
from litestar.openapi.plugins import JsonRenderPlugin
from litestar.openapi.spec import Components, OAuthFlow, OAuthFlows, SecurityScheme

from gridloop.gateway.core import Gateway
from gridloop.gateway.http import problem
from gridloop.gateway.routes import (
    bills,
    choices,
    clients,
    devices,
    enrolment,
    enrolment_files,
    events,
    faults,
    health,
    history,
    homes,
    household,
    openadr,
    operator,
    pages,
    search,
    sign_ins,
    summary,
    tour,
)
from gridloop.gateway.settings import MOST_BODY_BYTES
from gridloop.gateway.status import StatusSchema

_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-store"),
]


class _Request(Request[Any, Any, Any]):
    async def body(self) -> bytes:
        """Windows tools begin a file of JSON with a byte-order mark."""
        return (await super().body()).removeprefix(codecs.BOM_UTF8)


async def _before_send(message: Any, scope: Any) -> None:
    if message["type"] == "http.response.start":
        message["headers"] = [*message["headers"], *_HEADERS]
        scope["app"].state.gateway.metrics.requests.labels(message["status"]).inc()


def make_app(gateway: Gateway) -> Litestar:
    flows = OAuthFlows(client_credentials=OAuthFlow(token_url=clients.TOKEN_PATH, scopes={}))
    modules = (
        clients,
        devices,
        enrolment,
        household,
        choices,
        sign_ins,
        tour,
        history,
        health,
        homes,
        operator,
        events,
        summary,
        search,
        bills,
        enrolment_files,
        faults,
        openadr,
        pages,
    )
    parts = gateway.parts
    return Litestar(
        [
            *(handler for module in modules for handler in module.ROUTES),
            *(handler for intake in parts.intakes.values() for handler in devices.intake_routes(intake)),
            *parts.routes,
        ],
        plugins=[StatusSchema(parts.statuses)],
        state=State({"gateway": gateway}),
        exception_handlers={Exception: problem},
        before_send=[_before_send],
        request_max_body_size=MOST_BODY_BYTES,
        request_class=_Request,
        logging_config=None,
        openapi_config=OpenAPIConfig(
            title="Gridloop",
            version="1",
            description="Times are whole seconds since 1970 UTC. A write is answered once the broker has it.",
            path="/schema",
            render_plugins=[JsonRenderPlugin()],
            use_handler_docstrings=True,
            components=Components(security_schemes={"client": SecurityScheme(type="oauth2", flows=flows)}),
        ),
    )
