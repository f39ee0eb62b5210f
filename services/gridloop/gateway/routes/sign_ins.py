"""Invitations, and the lasting sign-ins that they become.

A sign-in is a household's client whose secret a browser keeps in a cookie. Scripts cannot read the cookie,
and it is good for nothing but tokens, so no other route can be reached by it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from litestar import Response, post
from litestar.datastructures import Cookie
from litestar.params import JSONBody
from msgspec import Meta, Struct
from msgspec.structs import replace

from gridloop.contracts.credentials import ALL_FEEDERS, Credential
from gridloop.contracts.enrolment import Home
from gridloop.contracts.timegrid import DAY_S
from gridloop.gateway.bus import Refusal
from gridloop.gateway.household import invitations
from gridloop.gateway.household.consent import Terms, terms_of
from gridloop.gateway.http import (
    HOME,
    HOUSEHOLD,
    Call,
    Id,
    address_of,
    client_of,
    gateway_of,
    problems,
    route,
)
from gridloop.gateway.routes.clients import ClientName, Token

COOKIE = "gridloop-sign-in"
_COOKIE_PATH = "/v1/sign-in"
_COOKIE_LASTS_S = 400 * DAY_S
"""The longest that browsers keep one. Each use renews it."""
_TAGS = ["access"]
_PROBLEMS = problems({404: "No such link.", 410: "The link has been used, or has expired."})


class NewInvitation(Struct):
    link: Annotated[str, Meta(description="Shown this once.")]
    expires_at: int
    enrols: Annotated[bool, Meta(description="The home is not active, and consent will make it so.")]


class LinkBody(Struct, kw_only=True, forbid_unknown_fields=True):
    invitation: Annotated[str, Meta(max_length=200, description="What follows `#invitation=` in the link.")]
    attempt: Annotated[
        Annotated[str, Meta(min_length=32, max_length=200)] | None,
        Meta(description="Random, and the caller's own. With the same, it can ask again for an hour."),
    ] = None


class AcceptBody(LinkBody, kw_only=True):
    consent: Annotated[bool | None, Meta(description="If asked. False signs in, and leaves.")] = None
    terms_id: Annotated[str | None, Meta(description="Of the terms that were shown.")] = None


class InvitationShown(Struct):
    home_id: str
    asks_consent: bool
    terms: Terms


class SignIn(Struct):
    client_id: str
    since: int
    own: Annotated[bool, Meta(description="It is the caller.")]


class SignIns(Struct):
    sign_ins: list[SignIn]
    invited_until: Annotated[int | None, Meta(description="When the last unused link expires.")]


@route("POST", f"{HOME}/invitations", HOUSEHOLD, tags=_TAGS)
async def invite(request: Call, feeder_id: Id, home_id: Id) -> NewInvitation:
    """A link that signs in once, and ends the one before. A household's is for its next device."""
    gateway = gateway_of(request)
    home = gateway.state.home(feeder_id, home_id)
    invitation, secret = await invitations.invite(gateway, client_of(request), home)
    # Browsers send a fragment to no server, and leave it out of referrers.
    link = f"{_public_url(request)}/household#invitation={secret}"
    return NewInvitation(link, invitation.expires_at, invitation.enrols)


@post("/v1/sign-in/invitation", status_code=200, responses=_PROBLEMS, tags=_TAGS)
async def read_invitation(request: Call, data: JSONBody[LinkBody]) -> InvitationShown:
    """Whose home a link is for, and the terms. It does not use the link up."""
    gateway = gateway_of(request)
    with _as_a_stranger(request):
        invitation, home = invitations.look_up(gateway, data.invitation, data.attempt)
    asks_consent = invitations.asks_consent(gateway, invitation, home)
    return InvitationShown(home.home_id, asks_consent, terms_of(gateway, home))


@post("/v1/sign-in", status_code=200, responses=_PROBLEMS, tags=_TAGS)
async def accept_invitation(request: Call, data: JSONBody[AcceptBody]) -> Response[Token]:
    """Use a link up: record the household's answer, and set the cookie of a new sign-in."""
    with _as_a_stranger(request):
        client, secret = await invitations.accept(
            gateway_of(request), data.invitation, data.attempt, agrees=data.consent, terms_id=data.terms_id
        )
    return _signed_in(request, client, secret)


@post("/v1/sign-in/token", status_code=200, responses=_PROBLEMS, tags=_TAGS)
async def get_token_by_cookie(request: Call) -> Response[Token]:
    """A token for the sign-in in the cookie."""
    client_id, _, secret = request.cookies.get(COOKIE, "").partition(".")
    with _as_a_stranger(request):
        client = gateway_of(request).access.sign_in(client_id, secret, address_of(request))
    if client.role != "household":
        raise Refusal(403, "this is for: household")
    return _signed_in(request, client, secret)


@contextmanager
def _as_a_stranger(request: Call) -> Iterator[None]:
    """Another site's page must not sign a browser in to its own home, and wrong links count as failures."""
    if request.headers.get("sec-fetch-site", "same-origin") != "same-origin":
        raise Refusal(403, "a browser may send this only from the gateway's own page")
    try:
        yield
    except Refusal as refusal:
        if refusal.status in (404, 410):
            gateway_of(request).access.count_failure(address_of(request))
        raise


def _signed_in(request: Call, client: Credential, secret: str) -> Response[Token]:
    gateway = gateway_of(request)
    cookie = Cookie(
        key=COOKIE,
        value=f"{client.client_id}.{secret}",
        path=_COOKIE_PATH,
        max_age=_COOKIE_LASTS_S,
        httponly=True,
        samesite="strict",
        # Behind a proxy that does TLS, the browser's own word is the only sign of it.
        secure=request.headers.get("origin", _public_url(request)).startswith("https:"),
    )
    lifetime_s = gateway.settings.token_lifetime_s
    return Response(Token(gateway.access.token(client, lifetime_s), lifetime_s), cookies=[cookie])


def _public_url(request: Call) -> str:
    known = gateway_of(request).settings.public_url or request.headers.get("origin")
    return (known or str(request.base_url)).rstrip("/")


@route("GET", f"{HOME}/sign-ins", HOUSEHOLD, viewers=False, tags=_TAGS)
async def list_sign_ins(request: Call, feeder_id: Id, home_id: Id) -> SignIns:
    """Who can open the home's page: its browsers, and its household's clients with a secret."""
    return _sign_ins(request, gateway_of(request).state.home(feeder_id, home_id))


@route("DELETE", HOME + "/sign-ins/{client_id:str}", HOUSEHOLD, tags=_TAGS)
async def end_sign_in(request: Call, feeder_id: Id, home_id: Id, client_id: ClientName) -> SignIns:
    """Its cookie or secret, its tokens and its streams stop working on every gateway."""
    state = gateway_of(request).state
    home = state.home(feeder_id, home_id)
    named = [
        each for each in state.clients_of(home) if (each.client_id, each.role) == (client_id, "household")
    ]
    if not named:
        raise Refusal(404, f"this home has no sign-in {client_id!r}")
    return await _end(request, home, named)


@route("DELETE", f"{HOME}/sign-ins", HOUSEHOLD, tags=_TAGS)
async def end_sign_ins(request: Call, feeder_id: Id, home_id: Id) -> SignIns:
    """End every sign-in and every link of the home. Its devices are not touched."""
    gateway = gateway_of(request)
    home = gateway.state.home(feeder_id, home_id)
    await invitations.cancel(gateway, gateway.state.invitations.of_home(feeder_id, home_id))
    return await _end(request, home, invitations.sign_ins(gateway, home))


async def _end(request: Call, home: Home, clients: list[Credential]) -> SignIns:
    gateway = gateway_of(request)
    header = gateway.header(ALL_FEEDERS)
    await gateway.change(client_of(request), [replace(each, **header, revoked=True) for each in clients])
    return _sign_ins(request, home)


def _sign_ins(request: Call, home: Home) -> SignIns:
    gateway, caller = gateway_of(request), client_of(request).client_id
    links = gateway.state.invitations.of_home(home.feeder_id, home.home_id)
    return SignIns(
        [
            SignIn(each.client_id, each.known_at, each.client_id == caller)
            for each in invitations.sign_ins(gateway, home)
        ],
        max((each.expires_at for each in links if invitations.is_open(gateway, each)), default=None),
    )


ROUTES = [
    invite,
    read_invitation,
    accept_invitation,
    get_token_by_cookie,
    list_sign_ins,
    end_sign_in,
    end_sign_ins,
]
