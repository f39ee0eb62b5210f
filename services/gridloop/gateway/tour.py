"""What a demo tells its visitors to look at. A gateway for real homes has no tour."""

from collections.abc import Callable
from typing import Annotated

from msgspec import Meta, Struct

from gridloop.contracts.credentials import Credential


class TourStep(Struct, frozen=True):
    title: str
    words: str
    done: bool
    in_s: Annotated[int | None, Meta(description="Real seconds until it is due, while it is ahead.")]
    link: str | None = None
    link_words: str | None = None


Tour = Callable[[Credential], list[TourStep]]
