"""Who is calling, how often they may, and which homes they may reach."""

import hashlib
import math
import secrets
import time
from dataclasses import dataclass

import jwt

from gridloop.contracts.credentials import Credential, Role
from gridloop.gateway.bus import Refusal
from gridloop.gateway.settings import GatewaySettings
from gridloop.gateway.state import GatewayState

BURST_S = 12
"""A client that has been quiet may send this many seconds' worth of requests at once."""
_MOST_ADDRESSES = 10_000


@dataclass(frozen=True)
class Caller:
    client: Credential
    until: float
    """The real time at which its token expires."""


class Allowances:
    """A bucket of requests for each name."""

    def __init__(self, most: int | None = None) -> None:
        self._buckets: dict[str, tuple[float, float]] = {}
        self._most = most

    def spend(self, name: str, per_s: float) -> None:
        now, full = time.monotonic(), max(per_s * BURST_S, 1)
        left, then = self._buckets.pop(name, (full, now))
        left = min(left + (now - then) * per_s, full)
        self._buckets[name] = left - (left >= 1), now
        if self._most and len(self._buckets) > self._most:
            del self._buckets[next(iter(self._buckets))]
        if left < 1:
            raise Refusal(429, f"more than {per_s:g} requests a second", math.ceil((1 - left) / per_s))


class Access:
    def __init__(self, state: GatewayState, settings: GatewaySettings) -> None:
        self._state, self._settings = state, settings
        self._key = settings.token_key.reveal() if settings.token_key else secrets.token_hex(32)
        self._clients, self._strangers = Allowances(), Allowances(_MOST_ADDRESSES)

    def sign_in(self, client_id: str, secret: str, address: str) -> Credential:
        client = self._state.credentials.get(client_id)
        if client is None or not client.accepts(secret):
            raise self._stranger(address, "unknown client, or wrong secret")
        self.spend(client)
        return client

    def token(self, client: Credential, lasts_s: int) -> str:
        claims = {
            "sub": client.client_id,
            "exp": math.ceil(time.time()) + lasts_s,
            "jti": _generation(client),
        }
        return jwt.encode(claims, self._key, "HS256")

    def caller(self, authorization: str, address: str) -> Caller:
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() != "bearer":
            raise self._stranger(address, "send a token from /v1/token as: Authorization: Bearer TOKEN")
        try:
            claims = jwt.decode(token.strip(), self._key, ["HS256"], {"require": ["exp", "sub", "jti"]})
        except jwt.ExpiredSignatureError:
            # This gateway signed it. A 429 would keep the devices behind one address from renewing theirs.
            raise Refusal(401, "the token has expired") from None
        except (jwt.InvalidTokenError, UnicodeError):
            raise self._stranger(address, "the token is not valid") from None
        client = self._state.credentials.get(claims["sub"])
        if client is None or client.revoked or claims["jti"] != _generation(client):
            raise self._stranger(address, "the client has been revoked, or has a new secret")
        self.spend(client)
        return Caller(client, claims["exp"])

    def still_holds(self, caller: Caller) -> bool:
        return (
            time.time() < caller.until
            and self._state.credentials.get(caller.client.client_id) == caller.client
        )

    def permits(self, client: Credential, feeder_id: str, home_id: str | None) -> bool:
        """Like ``reaches``, and a maker's cloud has only the homes that name that maker."""
        if not reaches(client, feeder_id, home_id):
            return False
        if client.maker is None or home_id is None:
            return True
        home = self._state.directory.home(feeder_id, home_id)
        return home is not None and home.maker == client.maker

    def spend(self, client: Credential) -> None:
        settings = self._settings
        per_s = settings.home_requests_per_s if client.home_id else settings.fleet_requests_per_s
        self._clients.spend(client.client_id, per_s)

    def count_failure(self, address: str) -> None:
        """Only failures count against an address, so a flood from behind a shared proxy locks nobody out."""
        self._strangers.spend(address, self._settings.home_requests_per_s)

    def _stranger(self, address: str, detail: str) -> Refusal:
        self.count_failure(address)
        return Refusal(401, detail)


def with_viewers(method: str, roles: tuple[Role, ...]) -> tuple[Role, ...]:
    """A viewer may read what an operator may read, and can change nothing."""
    return (*roles, "viewer") if method == "GET" and "operator" in roles else roles


def reaches(client: Credential, feeder_id: str | None, home_id: str | None) -> bool:
    if client.home_id is not None:
        return (feeder_id, home_id) == (client.on_feeder, client.home_id)
    return client.on_feeder in (None, feeder_id)


def _generation(client: Credential) -> str:
    """Ties a token to one secret, so that a new secret ends the old tokens."""
    return hashlib.sha256(client.secret_hash.encode()).hexdigest()[:16]
