"""What outlasts an erasure, so that an old list of homes cannot undo it."""

from hashlib import sha256
from typing import Annotated

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.controls import Control, Erasure
from gridloop.contracts.message import Moment


class ErasedId(Control, frozen=True, kw_only=True):
    """A home with this id was erased at `known_at`. It is kept for good, and does not hold the id."""

    topic = topics.CONTROLS

    id_hash: Annotated[
        str, Meta(pattern=r"^[0-9a-f]{64}$", max_length=64, description="SHA-256 of FEEDER/HOME in UTF-8.")
    ]
    forget_at: Annotated[Moment, Meta(description="From then on, a new occupant can have the id.")]

    @property
    def subject(self) -> str:
        return self.id_hash


def hash_id(feeder_id: str, home_id: str) -> str:
    return sha256(f"{feeder_id}/{home_id}".encode(errors="surrogatepass")).hexdigest()


def trace_of(erasure: Erasure) -> ErasedId:
    return ErasedId(
        writer=erasure.writer,
        known_at=erasure.known_at,
        feeder_id=erasure.feeder_id,
        id_hash=hash_id(erasure.feeder_id, erasure.home_id),
        forget_at=erasure.forget_at,
    )
