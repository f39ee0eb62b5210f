"""What every message has, and the kinds of message that the runtime treats in their own way."""

import re
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, ClassVar, Protocol, Self, TypedDict, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from gridloop.contracts import timegrid
from gridloop.contracts.arrays import Bools
from gridloop.contracts.topics import Topic

SCHEMA_VERSION = 1

BLOCK_HOMES = 2000
"""The most homes in one message, which keeps it under Kafka's default 1 MB with the longest ids."""

Moment = Annotated[int, Meta(ge=0, le=7_258_118_400, description="Whole seconds since 1970-01-01 UTC.")]
IntervalStart = Annotated[
    int,
    Meta(
        ge=0,
        le=7_258_118_400,
        multiple_of=timegrid.INTERVAL_S,
        description="The start of an interval, in whole seconds since 1970-01-01 UTC.",
    ),
]
Name = Annotated[str, Meta(min_length=1, max_length=64, pattern=r"^[^/\x00-\x1f\x7f]+(?!\n)$")]
Kilowatts = Annotated[float, Meta(ge=0, le=1e9)]
Price = Annotated[float, Meta(ge=-1e7, le=1e7)]
Celsius = Annotated[float, Meta(ge=-60, le=60)]
Share = Annotated[float, Meta(ge=0, le=1)]
Missing = Annotated[
    tuple[str, ...], Meta(description="Degraded if not empty: each missing input and its stand-in.")
]


def _tag(class_name: str) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "-", class_name).lower()


class Header(TypedDict):
    writer: str
    known_at: int
    feeder_id: str


class Message(msgspec.Struct, frozen=True, kw_only=True, tag_field="type", tag=_tag, gc=False):
    """A class that sets ``topic`` in its own body is part of the wire format."""

    topic: ClassVar[Topic]
    billed: ClassVar[bool] = True
    """False for a decision that no tariff reads, which settlement then does not keep."""

    version: int = SCHEMA_VERSION
    writer: Name
    known_at: Moment
    feeder_id: Annotated[str, Meta(max_length=64, description="Empty in zone-wide messages.")] = ""

    @property
    def key(self) -> str:
        """The Kafka key. On a compacted topic it names the thing that is kept."""
        return self.feeder_id

    @property
    def subject(self) -> str:
        """Tells apart most messages of one type, writer and moment, so that few need comparing."""
        return self.key

    @property
    def due(self) -> int:
        """The first interval whose decisions may use this message."""
        return timegrid.floor(self.known_at)

    def fault(self) -> str | None:
        """Why the whole message cannot be used, beyond what its schema says."""
        return None


M = TypeVar("M", bound=Message)


class Effective(Message, frozen=True, kw_only=True):
    """An enrolment or a control, which holds from the first interval that starts at or after a moment."""

    effective_from: Moment = 0

    @property
    def due(self) -> int:
        return max(timegrid.floor(self.known_at), timegrid.ceil(self.effective_from))


class Batch(Message, frozen=True, kw_only=True):
    """Per-home data in columns. Every array has one row for each of ``home_ids``."""

    tables: ClassVar[tuple[str, ...]] = ()
    """The arrays whose rows are themselves arrays, such as a value for each slot of a day."""

    home_ids: tuple[str, ...]

    @property
    def subject(self) -> str:
        return self.home_ids[0] if self.home_ids else ""

    def columns(self) -> dict[str, Any]:
        values = ((name, getattr(self, name)) for name in self.__struct_fields__)
        return {n: v for n, v in values if isinstance(v, np.ndarray)}

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        """Each reason for which rows cannot be used, with those rows."""
        yield from ()

    def only(self, keep: Bools) -> Self:
        home_ids = tuple(home for home, kept in zip(self.home_ids, keep.tolist(), strict=True) if kept)
        columns = {name: column[keep] for name, column in self.columns().items()}
        return msgspec.structs.replace(self, home_ids=home_ids, **columns)


class Decision(Protocol):
    """What every message on a topic of decisions has: the time that it covers."""

    @property
    def interval_start(self) -> int: ...

    @property
    def expires_at(self) -> int: ...


def of_kind(messages: Iterable[Message], kind: type[M]) -> list[M]:
    # A struct has a metaclass, which makes ``isinstance`` several times slower than this.
    return [message for message in messages if kind in type(message).__mro__]  # type: ignore[misc]


def outside(column: Any, low: float, high: float) -> Bools:
    """The rows that are not a number between two bounds."""
    within: Bools = (column >= low) & (column <= high)
    return ~within
