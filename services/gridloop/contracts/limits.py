"""The limits that a feeder's network sets."""

from typing import Annotated, Literal

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.message import IntervalStart, Kilowatts, Message, Missing
from gridloop.contracts.timegrid import INTERVAL_S

FIXED_RATING = "fixed rating"
"""What binds while the network has no estimate."""


class FeederLimits(Message, frozen=True, kw_only=True):
    """The most load on the feeder in consecutive slots, without the network's own losses. For a slot, `now`
    goes before `day_ahead`."""

    topic = topics.FEEDER_LIMITS

    horizon: Literal["now", "day_ahead"]
    interval_start: IntervalStart
    step_s: Annotated[int, Meta(ge=300, le=3600, multiple_of=300)] = INTERVAL_S
    limit_kw: Annotated[tuple[Kilowatts, ...], Meta(min_length=1, max_length=600)]
    binding: Annotated[tuple[str, ...], Meta(description="The line or node that sets each limit.")]
    missing: Missing = ()

    @property
    def subject(self) -> str:
        return f"{self.horizon}/{self.interval_start}"

    @property
    def end(self) -> int:
        return self.interval_start + self.step_s * len(self.limit_kw)

    def fault(self) -> str | None:
        if len(self.binding) != len(self.limit_kw):
            return "arrays of unequal length: limit_kw and binding"
        return None
