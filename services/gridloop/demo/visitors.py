"""The sign-ins that ``gridloop serve --demo`` prints, with secrets that exist nowhere else."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any
from urllib.parse import urlencode

from msgspec import Struct

from gridloop.contracts.credentials import ALL_FEEDERS, Credential, Role, hash_secret, new_secret
from gridloop.contracts.enrolment import Home
from gridloop.contracts.events import EventOrder
from gridloop.contracts.message import Message
from gridloop.events.calls import calls_of
from gridloop.gateway.core import Gateway
from gridloop.gateway.household.invitations import invite

OWN_FEEDER, OWN_HOME = "your-devices", "your-home"
"""Nothing is simulated there: it waits for a real device."""


class SignIn(Struct, frozen=True):
    client_id: str
    client_secret: str
    link: str | None


class Opening(Struct, frozen=True):
    url: str
    operator: SignIn
    households: dict[str, SignIn]
    device: SignIn
    invitation: str
    """A link that works once, to the home that the tour follows."""


def shown_homes(gateway: Gateway) -> dict[str, Home]:
    """For each program, a home with much to show: one that the event calls, with a large air conditioner."""
    shown: dict[str, Home] = {}
    for feeder_id, signals in gateway.state.in_effect().items():
        if feeder_id == OWN_FEEDER:
            continue
        roster = signals.roster
        cooling_kw = roster.hvac.cooling_kw
        for order in roster.controls(EventOrder):
            cooling_kw = cooling_kw * calls_of(gateway.parts.event_rules, roster, order).called
        home = roster.homes[int(cooling_kw.argmax())]
        shown[home.program] = home
    return shown


async def admit(
    gateway: Gateway,
    publish: Callable[[Sequence[Message]], None],
    url: str,
    homes: Mapping[str, Home],
    invited: Home,
) -> Opening:
    def client(client_id: str, role: Role, page: str | None, **scope: Any) -> SignIn:
        secret, header = new_secret(), gateway.header(ALL_FEEDERS)
        publish(
            [Credential(**header, client_id=client_id, role=role, secret_hash=hash_secret(secret), **scope)]
        )
        # A fragment is never sent to a server, so the secret reaches no log.
        link = page and f"{url}/{page}#{urlencode({'client': client_id, 'secret': secret})}"
        return SignIn(client_id, secret, link)

    operator = client("operator", "operator", "operator")
    households = {
        name: client(f"{name}-household", "household", "household", on_feeder=h.feeder_id, home_id=h.home_id)
        for name, h in homes.items()
    }
    device = client("your-thermostat", "device", None, on_feeder=OWN_FEEDER, home_id=OWN_HOME, meter=True)
    _, secret = await invite(gateway, gateway.state.credentials[operator.client_id], invited)
    return Opening(url, operator, households, device, f"{url}/household#invitation={secret}")
