"""Links that sign a household in once.

Gateways share nothing but the topics, so the topic decides a race. Each writes a claim, reads the topic up
to that claim, and makes a sign-in only if no other claim came before.
"""

import secrets
import time

from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.credentials import ALL_FEEDERS, Credential, hash_secret, new_secret
from gridloop.contracts.enrolment import Home
from gridloop.contracts.household import Invitation, InvitationClaim, sha256
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
from gridloop.gateway.household import consent

MOST_SIGN_INS = 10
"""Beyond it, a household must end one before it can add a device."""
_SHARED_LASTS_S = HOUR_S
_REPEAT_WITHIN_S = HOUR_S

_UNKNOWN = "this link is not valid: it may be cut short, or a newer one may have replaced it"
_USED = "this link has been used, and works only once"


async def invite(gateway: Gateway, client: Credential, home: Home) -> tuple[Invitation, str]:
    """The invitation and its secret. It ends the last one of the operators, or that of the household."""
    state, is_shared = gateway.state, client.home_id is not None
    state.signal(home.feeder_id, home.home_id)  # It refuses a home that is not yet in effect.
    if is_shared and len(sign_ins(gateway, home)) >= MOST_SIGN_INS:
        raise Refusal(409, f"this home has {MOST_SIGN_INS} sign-ins; end one first")
    secret = secrets.token_urlsafe(32)
    lasts_s = _SHARED_LASTS_S if is_shared else gateway.settings.invitation_days * DAY_S
    invitation = Invitation(
        **gateway.header(ALL_FEEDERS),
        secret_hash=sha256(secret),
        on_feeder=home.feeder_id,
        home_id=home.home_id,
        account=home.account,
        expires_at=int(time.time()) + lasts_s,
        shared_by=client.client_id if is_shared else None,
        enrols=not is_shared and not home.active,
    )
    earlier = state.invitations.of_home(home.feeder_id, home.home_id)
    await cancel(gateway, [each for each in earlier if (each.shared_by is not None) == is_shared])
    await gateway.change(client, [invitation])
    return invitation, secret


async def cancel(gateway: Gateway, invitations: list[Invitation]) -> None:
    if keys := gateway.state.invitations.keys(invitations):
        await gateway.bus.forget(ALL_FEEDERS, [(topics.CREDENTIALS, key) for key in keys])


def sign_ins(gateway: Gateway, home: Home) -> list[Credential]:
    """The home's clients that can open its page, oldest first."""
    clients = (each for each in gateway.state.clients_of(home) if each.role == "household")
    return sorted((each for each in clients if not each.revoked), key=lambda each: each.known_at)


def is_open(gateway: Gateway, invitation: Invitation) -> bool:
    return time.time() < invitation.expires_at and not gateway.state.invitations.claims(invitation)


def look_up(gateway: Gateway, secret: str, attempt: str | None) -> tuple[Invitation, Home]:
    """Writes nothing. It refuses a link that this browser could not use."""
    invitation, home = _standing(gateway, sha256(secret))
    if claims := gateway.state.invitations.claims(invitation):
        _check_won(gateway, claims[0], attempt)
    elif time.time() >= invitation.expires_at:
        raise Refusal(410, "this link has expired")
    return invitation, home


def asks_consent(gateway: Gateway, invitation: Invitation, home: Home) -> bool:
    if invitation.shared_by is not None:
        return False
    if not home.active:
        return invitation.enrols
    status = consent.consent_status(gateway, home)
    return status.state != "given" or status.terms_changed


async def accept(
    gateway: Gateway, secret: str, attempt: str | None, *, agrees: bool | None, terms_id: str | None
) -> tuple[Credential, str]:
    """The new sign-in and its secret. With the same ``attempt``, it can be repeated after a failure."""
    invitation, home = look_up(gateway, secret, attempt)
    asked = asks_consent(gateway, invitation, home)
    if asked and agrees is None:
        raise Refusal(400, "consent must be true or false")
    if asked and agrees:
        consent.check_terms(gateway, home, terms_id)
    client_id = await _claim(gateway, invitation, attempt or new_secret())

    _, home = _standing(gateway, invitation.secret_hash)  # It may have changed during the wait.
    own_secret = new_secret()
    client = Credential(
        **gateway.header(ALL_FEEDERS),
        client_id=client_id,
        role="household",
        on_feeder=home.feeder_id,
        home_id=home.home_id,
        secret_hash=hash_secret(own_secret),
    )
    if asked and agrees:
        await gateway.bus.publish(consent.agreement(gateway, home, terms_id, client_id))
        if invitation.enrols and not home.active:
            await gateway.change(client, [replace(home, **gateway.header(home.feeder_id), active=True)])
    elif asked:
        await gateway.change(client, consent.withdrawal(gateway, home, client_id))
    await gateway.change(client, [client])
    try:
        _standing(gateway, invitation.secret_hash)
    except Refusal:
        # The home was erased or signed out meanwhile, by someone who could not yet see this client.
        await gateway.bus.forget(ALL_FEEDERS, [(topics.CREDENTIALS, client_id)])
        raise
    return client, own_secret


async def _claim(gateway: Gateway, invitation: Invitation, attempt: str) -> str:
    """The id of the sign-in, if this attempt is the first on the topic."""
    book = gateway.state.invitations
    if not book.claims(invitation):
        claim = InvitationClaim(
            **gateway.header(ALL_FEEDERS),
            secret_hash=invitation.secret_hash,
            client_id=f"sign-in-{secrets.token_hex(8)}",
            attempt_hash=sha256(attempt),
            claimed_at=int(time.time()),
        )
        await gateway.bus.publish([claim])
        _standing(gateway, invitation.secret_hash)
    claims = book.claims(invitation)
    if not claims:
        raise Refusal(503, "the broker has not confirmed the write; send it again", retry_after_s=5)
    _check_won(gateway, claims[0], attempt)
    return claims[0].client_id


def _check_won(gateway: Gateway, first: InvitationClaim, attempt: str | None) -> None:
    is_own = attempt is not None and first.attempt_hash == sha256(attempt)
    made = gateway.state.credentials.get(first.client_id)
    has_ended = made is not None and made.revoked
    if not is_own or has_ended or time.time() >= first.claimed_at + _REPEAT_WITHIN_S:
        raise Refusal(410, _USED)


def _standing(gateway: Gateway, secret_hash: str) -> tuple[Invitation, Home]:
    """An invitation falls with its home, and with the sign-in that shared it."""
    state = gateway.state
    invitation = state.invitations.find(secret_hash)
    if invitation is None:
        raise Refusal(404, _UNKNOWN)
    home = state.directory.home(invitation.on_feeder, invitation.home_id)
    if home is None or home.account != invitation.account:
        raise Refusal(404, _UNKNOWN)
    if invitation.shared_by is not None:
        sharer = state.credentials.get(invitation.shared_by)
        if sharer is None or sharer.revoked or sharer.known_at > invitation.known_at:
            raise Refusal(404, _UNKNOWN)
    return invitation, home
