"""The terms that a household is shown, and the record of its answer."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from gridloop.contracts.audit import change_of
from gridloop.contracts.enrolment import Home
from gridloop.contracts.household import Consent, sha256
from gridloop.contracts.message import Message
from gridloop.gateway import privacy
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway

_IN_CONTROL = ("You set how warm or cold your home may be left, and you can take back control at any time.",)
_ALWAYS = (
    "Your provider collects readings from your meter and your connected devices, such as your indoor "
    "temperature, to run the program and work out your bill.",
    "You can withdraw your consent on this page at any time. Your home then leaves the program, and nothing "
    "controls it. You can also download or erase your data.",
)


class Terms(Struct, frozen=True):
    terms_id: Annotated[str, Meta(description="Changes with any word. Send it back to agree.")]
    program: str
    points: tuple[str, ...]
    provider: str | None
    url: Annotated[str | None, Meta(description="The provider's own terms, in full.")]


class ConsentStatus(Struct, frozen=True):
    state: Literal["none", "given", "withdrawn"]
    at: int | None
    terms: Annotated[Terms, Meta(description="As they are now.")]
    terms_changed: Annotated[bool, Meta(description="Consent was given to other words than these.")]


def terms_of(gateway: Gateway, home: Home) -> Terms:
    offer, settings = gateway.parts.by_program[home.program].offer, gateway.settings
    is_controlled = gateway.parts.signal_rules[home.program] is not None
    points = (*offer.terms(home), *(_IN_CONTROL if is_controlled else ()), *_ALWAYS)
    words = (offer.title, points, settings.provider_name, settings.terms_url)
    return Terms(sha256(msgspec.json.encode(words).decode()), *words)


def consent_status(gateway: Gateway, home: Home) -> ConsentStatus:
    last, terms = gateway.state.consent(home), terms_of(gateway, home)
    if last is None:
        return ConsentStatus("none", None, terms, terms_changed=False)
    changed = last.given and last.terms_id != terms.terms_id
    return ConsentStatus("given" if last.given else "withdrawn", last.known_at, terms, changed)


def agreement(gateway: Gateway, home: Home, terms_id: str | None, by: str) -> list[Message]:
    """The consent, after the audit's record of it, which keeps the very words."""
    terms = check_terms(gateway, home, terms_id)
    consent = _answer(gateway, home, by, terms_id=terms.terms_id)
    noted = change_of(consent, by)
    return [replace(noted, values=noted.values | {"terms": msgspec.to_builtins(terms)}), consent]


def check_terms(gateway: Gateway, home: Home, terms_id: str | None) -> Terms:
    terms = terms_of(gateway, home)
    if terms_id != terms.terms_id:
        raise Refusal(409, "these are not the present terms; read them again")
    return terms


def withdrawal(gateway: Gateway, home: Home, by: str) -> list[Message]:
    """The home also leaves, for a price that follows the market is not to be paid without its control."""
    consent = _answer(gateway, home, by, terms_id=None)
    left = replace(home, **gateway.header(home.feeder_id), effective_from=0, active=False)
    return [consent, *(privacy.leaving(home, left) if home.active or home.due > left.due else ())]


def _answer(gateway: Gateway, home: Home, by: str, *, terms_id: str | None) -> Consent:
    gateway.state.signal(home.feeder_id, home.home_id)  # It refuses a home that is not yet in effect.
    header, last = gateway.header(home.feeder_id), gateway.state.consent(home)
    # The later answer holds, even if this gateway's clock is behind the one that took the last.
    header["known_at"] = max(header["known_at"], last.known_at if last else 0)
    return Consent(**header, home_id=home.home_id, changed_by=by, given=bool(terms_id), terms_id=terms_id)
