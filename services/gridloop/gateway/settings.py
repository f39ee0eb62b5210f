"""The gateway's settings. ``docs/gateway.md`` describes each."""

from ipaddress import ip_network
from typing import Annotated

from msgspec import Meta, Struct

from gridloop.runtime.live.settings import Secret

MOST_BODY_BYTES = 1_000_000
MOST_ROWS = 10_000
MQTT_USER = "gridloop.gateway"
"""No client's id can hold a dot, so no device can be given this user's rights."""

Rate = Annotated[float, Meta(gt=0, le=1e9)]


class GatewaySettings(Struct, frozen=True, kw_only=True):
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65_535)] = 8000
    public_url: Annotated[str, Meta(pattern=r"^https?://\S+$")] | None = None
    """As clients reach it. Behind a proxy, the gateway cannot tell that from a request."""
    trusted_proxies: tuple[str, ...] = ()
    """Addresses and networks whose X-Forwarded-For and X-Forwarded-Proto count. With none, loopback's do."""
    idle_timeout_s: Annotated[int, Meta(ge=1, le=86_400)] = 620
    """Longer than a load balancer's, or that would send requests on connections that are being closed."""
    most_connections: Annotated[int, Meta(ge=1, le=1_000_000)] = 30_000
    most_streams: Annotated[int, Meta(ge=0, le=1_000_000)] = 25_000
    token_key: Secret | None = None
    token_lifetime_s: Annotated[int, Meta(ge=1, le=86_400)] = 900
    invitation_days: Annotated[int, Meta(ge=1, le=90)] = 14
    provider_name: Annotated[str, Meta(min_length=1, max_length=100)] | None = None
    terms_url: Annotated[str, Meta(pattern=r"^https?://\S+$", max_length=500)] | None = None
    home_requests_per_s: Rate = 5
    fleet_requests_per_s: Rate = 200
    write_timeout_s: Annotated[float, Meta(gt=0, le=300)] = 10
    redis_url: Secret | None = None
    mqtt_host: str | None = None
    mqtt_port: Annotated[int, Meta(ge=1, le=65_535)] = 1883
    mqtt_tls: bool = False
    mqtt_ca_file: str | None = None
    mqtt_username: str = MQTT_USER
    mqtt_password: Secret | None = None

    def __post_init__(self) -> None:
        for proxy in self.trusted_proxies:
            try:
                ip_network(proxy)
            except ValueError as error:
                raise ValueError(
                    f"trusted_proxies takes addresses and networks, such as 10.42.0.0/16: {error}"
                ) from None
        if self.token_key is not None and len(self.token_key.reveal()) < 32:
            raise ValueError(
                "token_key must have at least 32 characters; make one with: openssl rand -hex 32"
            )
