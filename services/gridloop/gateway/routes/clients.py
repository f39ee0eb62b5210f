"""Tokens, and the clients that may ask for them."""

import binascii
from base64 import b64decode
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl, unquote_plus

import msgspec
from litestar import Response, post
from litestar.openapi.spec import OpenAPIMediaType, OpenAPIType, Operation, RequestBody, Schema
from litestar.params import JSONBody, PathParameter
from msgspec import Meta, Struct

from gridloop.contracts.credentials import ALL_FEEDERS, Credential, Maker, Role, hash_secret, new_secret
from gridloop.contracts.message import Name
from gridloop.gateway.bus import Refusal
from gridloop.gateway.http import ANYONE, OPERATORS, Call, address_of, client_of, gateway_of, route

TOKEN_PATH = "/v1/token"
OPENADR_3_0 = "/openadr3/3.0.1"
OPENADR_3_1 = "/openadr3/3.1.0"

ClientName = Annotated[str, PathParameter(pattern=r"^[A-Za-z0-9_-]{1,64}$")]


class Token(Struct):
    access_token: str
    expires_in: int
    token_type: Literal["Bearer"] = "Bearer"


class ClientBody(Struct, kw_only=True, forbid_unknown_fields=True):
    """A device or a household has a feeder and a home. A collector has a feeder, or none for all."""

    role: Role
    feeder_id: Name | None = None
    home_id: Name | None = None
    meter: Annotated[bool, Meta(description="A device whose meter readings are trusted for bills.")] = False
    mqtt: Annotated[bool, Meta(description="A device that also speaks MQTT.")] = False
    maker: Maker = None


class Client(ClientBody, kw_only=True):
    client_id: str
    revoked: bool


class NewClient(Client, kw_only=True):
    client_secret: Annotated[str, Meta(description="Shown this once.")]


def _shown(client: Credential) -> Client:
    same = {name: getattr(client, name) for name in Client.__struct_fields__ if name != "feeder_id"}
    return Client(feeder_id=client.on_feeder, **same)


class _TakesForm(Operation):
    def __init__(self, **given: Any) -> None:
        fields: Any = {name: Schema(type=OpenAPIType.STRING) for name in ("client_id", "client_secret")}
        fields["grant_type"] = Schema(enum=["client_credentials"])
        form = OpenAPIMediaType(Schema(type=OpenAPIType.OBJECT, properties=fields, required=["grant_type"]))
        super().__init__(**given)
        self.request_body = RequestBody({"application/x-www-form-urlencoded": form})


@post(
    [TOKEN_PATH, f"{OPENADR_3_0}/auth/token", f"{OPENADR_3_1}/auth/token"],
    status_code=200,
    operation_class=_TakesForm,
    tags=["access"],
)
async def get_token(request: Call) -> Response[Token]:
    """OAuth2's client credentials grant. The id and the secret go in the form, or in Basic authorization."""
    gateway, form = gateway_of(request), dict(parse_qsl((await request.body()).decode(errors="replace")))
    if form.get("grant_type") != "client_credentials":
        error = "unsupported_grant_type" if "grant_type" in form else "invalid_request"
        return _oauth_error(400, error, "send a form with grant_type=client_credentials")
    client_id, secret = form.get("client_id", ""), form.get("client_secret", "")
    scheme, _, basic = request.headers.get("authorization", "").partition(" ")
    try:
        if scheme.lower() == "basic":
            client_id, _, secret = map(unquote_plus, b64decode(basic).decode().partition(":"))
    except (binascii.Error, ValueError):
        return _oauth_error(400, "invalid_request", "the Basic authorization cannot be read")
    try:
        client = gateway.access.sign_in(client_id, secret, address_of(request))
    except Refusal as refusal:
        if refusal.status != 401:
            raise
        return _oauth_error(401 if scheme.lower() == "basic" else 400, "invalid_client", refusal.detail)
    lifetime_s = gateway.settings.token_lifetime_s
    return Response(Token(gateway.access.token(client, lifetime_s), lifetime_s))


def _oauth_error(status: int, error: str, description: str) -> Response[Any]:
    headers = {"WWW-Authenticate": 'Basic realm="gridloop"'} if status == 401 else {}
    return Response({"error": error, "error_description": description}, status_code=status, headers=headers)


@route("GET", "/v1/me", ANYONE, tags=["access"])
async def get_me(request: Call) -> Client:
    """The caller's role, feeder and home."""
    return _shown(client_of(request))


@route("GET", "/v1/clients", OPERATORS, viewers=False, tags=["access"])
async def list_clients(request: Call) -> list[Client]:
    """Every client, with those that are revoked."""
    return [_shown(client) for _, client in sorted(gateway_of(request).state.credentials.items())]


@route("PUT", "/v1/clients/{client_id:str}", OPERATORS, tags=["access"])
async def put_client(request: Call, client_id: ClientName, data: JSONBody[ClientBody]) -> NewClient:
    """Make a client, or give it a new secret, which ends the old one and its tokens."""
    gateway, secret = gateway_of(request), new_secret()
    fields = msgspec.structs.asdict(data)
    feeder_id = fields.pop("feeder_id")
    client = Credential(
        **gateway.header(ALL_FEEDERS),
        **fields,
        client_id=client_id,
        on_feeder=feeder_id,
        secret_hash=hash_secret(secret),
    )
    if fault := client.fault():
        raise Refusal(400, fault)
    if feeder_id is not None:
        gateway.state.home(feeder_id, data.home_id) if data.home_id else gateway.state.feeder(feeder_id)
    if conflict := client.conflict(gateway.state.credentials.get(client_id)):
        raise Refusal(409, conflict)
    await gateway.change(client_of(request), [client])
    return NewClient(**msgspec.structs.asdict(_shown(client)), client_secret=secret)


@route("DELETE", "/v1/clients/{client_id:str}", OPERATORS, tags=["access"])
async def revoke_client(request: Call, client_id: ClientName) -> Client:
    """Its secret, its tokens and its streams stop working on every gateway."""
    gateway = gateway_of(request)
    if (client := gateway.state.credentials.get(client_id)) is None:
        raise Refusal(404, f"there is no client {client_id!r}")
    revoked = msgspec.structs.replace(client, **gateway.header(ALL_FEEDERS), revoked=True)
    await gateway.change(client_of(request), [revoked])
    return _shown(revoked)


ROUTES = [get_token, get_me, list_clients, put_client, revoke_client]
