"""The messages that move time on: ticks, deadlines and marks."""

from typing import Literal, get_args

from gridloop.contracts import topics
from gridloop.contracts.message import IntervalStart, Message

Stage = Literal["forecasts", "limits", "bids", "clearing", "delivery"]
STAGES: tuple[Stage, ...] = get_args(Stage)


class Tick(Message, frozen=True, kw_only=True):
    """An interval begins.

    A replay brackets each unbroken stretch with an `open` tick, at which simulated homes send their first
    readings, and a `close` tick, at which the books are posted. Nothing is decided at either.
    """

    topic = topics.TICKS

    interval_start: IntervalStart
    phase: Literal["open", "run", "close"] = "run"


class Deadline(Message, frozen=True, kw_only=True):
    """Services of this stage and of earlier ones must now decide the interval on what they have."""

    topic = topics.TICKS

    interval_start: IntervalStart
    stage: Stage


class Mark(Message, frozen=True, kw_only=True):
    """The writer has no more to say on this topic and partition for intervals up to this one."""

    on: str
    interval_start: IntervalStart

    @property
    def key(self) -> str:
        return f"/mark/{self.writer}"
