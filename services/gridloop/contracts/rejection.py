"""Why something was refused."""

from typing import Annotated

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.message import Message

MOST_NAMED_HOMES = 200
MOST_QUOTED_CHARACTERS = 1000


class Rejection(Message, frozen=True, kw_only=True):
    """A message, or some rows of one, that `writer` could not use."""

    topic = topics.REJECTED

    on: Annotated[str, Meta(description="The topic that it came on.")]
    reason: str
    home_ids: Annotated[tuple[str, ...], Meta(description="The first of the refused rows, if any.")] = ()
    rows: Annotated[int, Meta(description="How many rows were refused. 0: the whole message.")] = 0
    excerpt: Annotated[str, Meta(description="How the message began, if it could not be read.")] = ""
