"""The record of who changed what."""

import secrets
import time
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.credentials import Credential
from gridloop.contracts.household import Invitation
from gridloop.contracts.message import Message, Moment, Name

_NOT_RECORDED = {
    "version",
    "writer",
    "known_at",
    "feeder_id",
    "home_id",
    "changed_by",
    "secret_hash",
    "account",
}
_LONGEST_VALUE_BYTES = 2000


class Change(Message, frozen=True, kw_only=True):
    """Someone wrote an enrolment, a control or a credential. A home's changes are erased with the home."""

    topic = topics.AUDIT

    change_id: Annotated[Name, Meta(description="Begins with the real time, so that changes sort by it.")]
    made_at: Annotated[Moment, Meta(description="The real time, also under a fast clock.")]
    changed_by: str
    what: Annotated[str, Meta(description="The type of the message.")]
    home_id: Name | None = None
    values: dict[str, Any]

    @property
    def key(self) -> str:
        return f"{self.feeder_id}/{self.change_id}"


def change_of(message: Message, changed_by: str) -> Change:
    fields = msgspec.json.decode(msgspec.json.encode(message))
    feeder_id = message.on_feeder if isinstance(message, Credential | Invitation) else None
    made_ns = time.time_ns()
    return Change(
        writer=message.writer,
        known_at=message.known_at,
        feeder_id=feeder_id or message.feeder_id,
        change_id=f"{made_ns}-{secrets.token_hex(4)}",
        made_at=made_ns // 10**9,
        changed_by=changed_by,
        what=fields.pop("type"),
        home_id=fields.get("home_id"),
        values={
            name: value if len(msgspec.json.encode(value)) <= _LONGEST_VALUE_BYTES else "(too long to repeat)"
            for name, value in fields.items()
            if name not in _NOT_RECORDED
        },
    )
