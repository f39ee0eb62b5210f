"""The clients that may call the gateway. Only hashes of their secrets are ever stored."""

import hashlib
import hmac
import secrets
from base64 import b64decode, b64encode
from typing import Annotated, Literal

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.message import Message, Name

ALL_FEEDERS = "*"
"""The `feeder_id` of records that are about no one feeder. It keeps them in order on one partition."""

Role = Literal["device", "household", "collector", "operator", "viewer"]
ClientId = Annotated[str, Meta(min_length=1, max_length=64, pattern=r"^[A-Za-z0-9_-]+(?!\n)$")]
"""It is also an MQTT user name, a level of a topic and a Home Assistant id, so it needs no escaping."""
Maker = Annotated[Name | None, Meta(description="A collector that has only the homes with this `maker`.")]

# Secrets are 256 random bits and never chosen by people, so stretching them would add nothing. The form
# and the number of rounds are Mosquitto's, whose password file can then be made from these hashes.
_ROUNDS = 101
_HASH_PATTERN = rf"^\$7\${_ROUNDS}\$[A-Za-z0-9+/]{{16}}\$[A-Za-z0-9+/]{{86}}==(?!\n)$"


class Credential(Message, frozen=True, kw_only=True):
    """One client. A device or a household has a home; a collector has one feeder or all; an operator all."""

    topic = topics.CREDENTIALS

    client_id: ClientId
    role: Role
    on_feeder: Name | None = None
    home_id: Name | None = None
    meter: Annotated[bool, Meta(description="A device whose meter readings are trusted for bills.")] = False
    mqtt: Annotated[bool, Meta(description="A device that also speaks MQTT.")] = False
    secret_hash: Annotated[str, Meta(pattern=_HASH_PATTERN, description="PBKDF2 with SHA-512.")]
    revoked: bool = False
    maker: Added[Maker] = None

    @property
    def key(self) -> str:
        return self.client_id

    def fault(self) -> str | None:
        if self.feeder_id != ALL_FEEDERS:
            return f"a credential's feeder_id is always {ALL_FEEDERS!r}; its feeder goes in on_feeder"
        if self.role in ("device", "household"):
            if self.on_feeder is None or self.home_id is None:
                return f"a {self.role} needs a feeder and a home"
        elif self.home_id is not None:
            return "only a device or a household has a home"
        if self.role in ("operator", "viewer") and self.on_feeder is not None:
            return "an operator has every feeder, and so has a viewer"
        if (self.meter or self.mqtt) and self.role != "device":
            return "meter and mqtt are for devices"
        if self.maker is not None and self.role != "collector":
            return "only a collector has a maker"
        return None

    def conflict(self, old: "Credential | None") -> str | None:
        """An id keeps its home for good: what was sent under it must not reach another household."""
        if old and (old.role, old.on_feeder, old.home_id) != (self.role, self.on_feeder, self.home_id):
            return f"the client {self.client_id} has another role, feeder or home; choose another id"
        if old and old.maker != self.maker:
            return f"the client {self.client_id} has another maker; name the same, or choose another id"
        return None

    def accepts(self, secret: str) -> bool:
        salt = b64decode(self.secret_hash.split("$")[3])
        return hmac.compare_digest(hash_secret(secret, salt), self.secret_hash) and not self.revoked


def new_secret() -> str:
    # Hexadecimal, so that none begins with a dash that a command would take for an option.
    return secrets.token_hex(32)


def hash_secret(secret: str, salt: bytes | None = None) -> str:
    salt = salt or secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", secret.encode(errors="replace"), salt, _ROUNDS)
    return f"$7${_ROUNDS}${b64encode(salt).decode()}${b64encode(digest).decode()}"
