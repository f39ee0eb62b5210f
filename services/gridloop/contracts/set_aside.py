"""Feeders that a service has set aside after a fault in one of its processors, and the order to resume."""

from typing import Annotated, Literal

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.controls import Control
from gridloop.contracts.message import IntervalStart, Message

FaultStatus = Literal["set_aside", "full", "catching_up", "recovered"]


class FeederFault(Message, frozen=True, kw_only=True):
    """How a feeder stands in the service `writer`. It is written in each interval until it has recovered."""

    topic = topics.AUDIT

    status: Annotated[
        FaultStatus,
        Meta(description="`full`: no more input can be kept, so the service's whole partition waits."),
    ]
    since: Annotated[IntervalStart, Meta(description="The interval in which it was set aside.")]
    error: Annotated[str, Meta(description="The last exception. Empty once it has recovered.")]
    kept_intervals: Annotated[int, Meta(description="Those whose input waits to be decided.")]
    dropped_intervals: Annotated[int, Meta(description="Those given up as too old. None in settlement.")]
    room_used: Annotated[float, Meta(description="The kept input's size, as a share of its bound.")]

    @property
    def key(self) -> str:
        return f"{self.feeder_id}/fault/{self.writer}"

    @property
    def awaits_order(self) -> bool:
        return self.status in ("set_aside", "full")


class ResumeFeeder(Control, frozen=True, kw_only=True):
    """Each service that has set the feeder aside tries it once more, from its next interval on."""

    topic = topics.CONTROLS
