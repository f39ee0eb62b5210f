"""Individual power profiles."""

from collections.abc import Iterator
from typing import Annotated, Literal, get_args

import numpy as np
from msgspec import Meta, Struct

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.message import Batch, IntervalStart, Message, Missing, Moment, Share, outside
from gridloop.contracts.readings import MOST_HOME_KW
from gridloop.contracts.slots import MOST_SLOTS, SlotMinutes, SlotSeconds

RatioName = Literal["low_ratio", "high_ratio", "sell_ratio"]
RATIOS: tuple[RatioName, ...] = get_args(RatioName)
MOST_RATIO = 100
Ratio = Annotated[float, Meta(ge=0, le=MOST_RATIO, description="As a multiple of the flat rate.")]


class DappSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A feeder's settings for individual power profiles, and for the day-ahead forecasts behind them."""

    pricing: Annotated[
        Literal["individual", "time_of_use"],
        Meta(
            description="`time_of_use` gives all homes one price by the clock and no limits, to compare with."
        ),
    ] = "individual"
    slot_minutes: SlotMinutes = 60
    plan_hour: Annotated[
        int, Meta(ge=0, le=23, description="The local hour at which tomorrow is forecast and planned.")
    ] = 20
    guaranteed_hours: Annotated[
        float, Meta(ge=0, le=23, description="A day's limits add up to at least these hours of the contract.")
    ] = 1.0
    low_ratio: Ratio = 0.9
    high_ratio: Ratio = 2.0
    sell_ratio: Ratio = 0.5
    ignoring_share: Annotated[Share, Meta(description="Of simulated homes, those that do not respond.")] = 0.2
    given_ratios: Added[
        Annotated[tuple[RatioName, ...], Meta(description="A replay keeps these even at their defaults.")]
    ] = ()


class PowerProfiles(Batch, frozen=True, kw_only=True):
    """Homes' low-tariff limits in consecutive slots, up to a local midnight. A later one replaces them."""

    topic = topics.POWER_PROFILES
    tables = ("limit_kw", "store_kw")

    interval_start: IntervalStart
    decided_at: Annotated[
        Moment, Meta(description="Slots that were under way by then are not billed by it.")
    ] = 0
    step_s: SlotSeconds
    limit_kw: Annotated[Floats, Meta(description="A row for each home, with a value for each slot.")]
    store_kw: Annotated[Floats, Meta(description="What the plan has its store take in, or give if negative.")]

    @property
    def subject(self) -> str:
        return f"{self.interval_start}/{self.home_ids[:1]}"

    @property
    def expires_at(self) -> int:
        return self.interval_start + self.step_s * int(self.limit_kw.shape[-1])

    def fault(self) -> str | None:
        if self.limit_kw.shape != self.store_kw.shape:
            return "arrays of unequal length: limit_kw and store_kw"
        return None if 0 < self.limit_kw.shape[-1] <= MOST_SLOTS else f"it must have 1 to {MOST_SLOTS} slots"

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        wrong = outside(self.limit_kw, 0, MOST_HOME_KW)
        yield "limit_kw is not a number from 0 to 1000", np.any(wrong, axis=1)
        wrong = outside(self.store_kw, -MOST_HOME_KW, MOST_HOME_KW)
        yield "store_kw is not a number within ±1000", np.any(wrong, axis=1)


class Overload(Struct, frozen=True):
    interval_start: IntervalStart
    excess_kw: float


class FeederPlan(Message, frozen=True, kw_only=True):
    """What the power profiles of the same slots mean for the feeder."""

    topic = topics.POWER_PROFILES

    interval_start: IntervalStart
    step_s: SlotSeconds
    reason: Literal["forecast", "limit", "homes"]
    limit_kw: Annotated[tuple[float | None, ...], Meta(description="The feeder's, in each slot.")]
    other_kw: Annotated[tuple[float, ...], Meta(description="Expected load that has no profile.")]
    planned_kw: Annotated[tuple[float, ...], Meta(description="Expected load if the profiles are followed.")]
    excess_kwh: Annotated[float, Meta(description="The least by which the limits must exceed the feeder's.")]
    overloads: Annotated[tuple[Overload, ...], Meta(description="The slots in which they do.")]
    missing: Missing = ()

    @property
    def subject(self) -> str:
        return str(self.interval_start)

    @property
    def expires_at(self) -> int:
        return self.interval_start + self.step_s * len(self.limit_kw)

    def fault(self) -> str | None:
        if not len(self.limit_kw) == len(self.other_kw) == len(self.planned_kw):
            return "arrays of unequal length: limit_kw, other_kw and planned_kw"
        return None
