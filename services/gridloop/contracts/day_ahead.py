"""Day-ahead forecasts of homes and feeders.

They are sent for feeders that have a home on `dapp`, or a network. Tomorrow's go out at the feeder's
`dapp.plan_hour`, in slots of `dapp.slot_minutes`. The rest of today's go out as soon as there are none, and
both again when the homes change. Of two for one home and slot, the later holds.
"""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.message import Batch, IntervalStart, Kilowatts, Message, Missing, outside
from gridloop.contracts.readings import MOST_HOME_KW
from gridloop.contracts.slots import MOST_SLOTS, SlotSeconds


class HomeForecasts(Batch, frozen=True, kw_only=True):
    """Homes' mean net power in consecutive slots, up to a local midnight. Every active home has a row."""

    topic = topics.FORECASTS
    tables = ("expected_kw", "deviation_kw")

    interval_start: IntervalStart
    step_s: SlotSeconds
    expected_kw: Annotated[Floats, Meta(description="A row for each home, with a value for each slot.")]
    deviation_kw: Annotated[Floats, Meta(description="The standard deviation of the error, likewise.")]

    @property
    def subject(self) -> str:
        return f"{self.interval_start}/{self.home_ids[:1]}"

    @property
    def end(self) -> int:
        return self.interval_start + self.step_s * int(self.expected_kw.shape[-1])

    def fault(self) -> str | None:
        if self.expected_kw.shape != self.deviation_kw.shape:
            return "arrays of unequal length: expected_kw and deviation_kw"
        return (
            None if 0 < self.expected_kw.shape[-1] <= MOST_SLOTS else f"it must have 1 to {MOST_SLOTS} slots"
        )

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        wrong = outside(self.expected_kw, -MOST_HOME_KW, MOST_HOME_KW)
        yield "expected_kw is not a number within ±1000", np.any(wrong, axis=1)
        wrong = outside(self.deviation_kw, 0, MOST_HOME_KW)
        yield "deviation_kw is not a number from 0 to 1000", np.any(wrong, axis=1)


class FeederForecast(Message, frozen=True, kw_only=True):
    """Mean power at the feeder's head in the same slots as the homes' forecasts."""

    topic = topics.FORECASTS

    interval_start: IntervalStart
    step_s: SlotSeconds
    expected_kw: Annotated[tuple[float, ...], Meta(min_length=1, max_length=MOST_SLOTS)]
    deviation_kw: Annotated[tuple[Kilowatts, ...], Meta(description="The standard deviation of the error.")]
    unmetered_kw: Annotated[
        tuple[float, ...], Meta(description="The part that no home's meter accounts for, such as losses.")
    ]
    missing: Missing = ()

    @property
    def subject(self) -> str:
        return str(self.interval_start)

    @property
    def end(self) -> int:
        return self.interval_start + self.step_s * len(self.expected_kw)

    def fault(self) -> str | None:
        if not len(self.expected_kw) == len(self.deviation_kw) == len(self.unmetered_kw):
            return "arrays of unequal length: expected_kw, deviation_kw and unmetered_kw"
        return None
