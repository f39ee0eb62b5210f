"""The hedge on the topics: operators' orders, price forecasts, events, and what they delivered."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct

from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.controls import Control
from gridloop.contracts.hedge import EventLimits, LivePolicy, Setback, Strike
from gridloop.contracts.ledger import Estimate
from gridloop.contracts.message import Batch, IntervalStart, Message, Moment, Name, Price, Share
from gridloop.contracts.timegrid import DAY_S, INTERVAL_S, iso

LEASE_S = 1800
"""Nothing that the hedge says holds for longer, so an event ends by itself if the service falls silent."""

Cause = Literal["price", "emergency"]
Parties = Annotated[tuple[str, ...], Meta(description="Homes' pseudonyms.")]


def event_id(feeder_id: str, retailer: str, started_at: int) -> str:
    return f"{feeder_id}/{retailer}/{iso(started_at)}"


class StrikeOrder(Control, frozen=True, kw_only=True):
    """Takes the place of a retailer's terms in the feeder's record. Null goes back to that record."""

    topic = topics.CONTROLS

    retailer: Name = "default"
    strike_usd_mwh: Strike | None = None
    policy: LivePolicy | None = None
    limits: EventLimits | None = None

    @property
    def subject(self) -> str:
        return self.retailer


class EmergencyOrder(Control, frozen=True, kw_only=True):
    """An event until `until`, whatever the price and the customers' limits, with no home held back.

    Protected homes and opt-outs are still left alone. An `until` in the past ends the order.
    """

    topic = topics.CONTROLS

    until: Moment
    retailer: Annotated[Name | None, Meta(description="Null: every retailer on the feeder.")] = None
    setback_c: Annotated[Setback | None, Meta(description="Null: the retailer's usual one.")] = None
    note: Annotated[str, Meta(max_length=200, description="Shown to households.")] = ""

    @property
    def subject(self) -> str:
        return self.retailer or ""

    def fault(self) -> str | None:
        too_long = self.until > self.due + DAY_S + INTERVAL_S
        return "an emergency order lasts at most 24 hours; send another to extend it" if too_long else None


class PriceOutlook(Message, frozen=True, kw_only=True):
    """A value for each quarter-hour from `start`. A spike is a price of 150 USD/MWh or more."""

    topic = topics.FORECASTS

    start: IntervalStart
    expected_usd_mwh: Annotated[tuple[Price, ...], Meta(min_length=1, max_length=200)]
    spike_chance: Annotated[tuple[Share, ...], Meta(min_length=1, max_length=200)]


class HedgeEvent(Message, frozen=True, kw_only=True):
    """How an event stands, in each interval from its start until its last home is released."""

    topic = topics.HEDGE_EVENTS

    interval_start: IntervalStart
    retailer: Name
    started_at: IntervalStart
    ended_at: IntervalStart | None
    latest_end: Annotated[Moment, Meta(description="When it ends at the latest, release aside.")]
    action: Literal["start", "extend", "end", "release"]
    reason: str
    cause: Cause
    price_usd_mwh: Annotated[Price | None, Meta(description="The last price. Null if it is stale.")]
    setback_c: Setback
    homes_set_back: int
    cooling_degree_hours: Annotated[float, Meta(description="So far, in °F above 65.")]
    shadow: Annotated[bool, Meta(description="No device is told to act.")] = False
    missing: tuple[str, ...] = ()

    @property
    def event_id(self) -> str:
        return event_id(self.feeder_id, self.retailer, self.started_at)

    @property
    def subject(self) -> str:
        return f"{self.retailer}/{self.started_at}"

    @property
    def expires_at(self) -> int:
        return self.interval_start + LEASE_S


class HedgeWait(Message, frozen=True, kw_only=True):
    """Why no event starts, when that is not simply a low price. Sent when the reason changes."""

    topic = topics.HEDGE_EVENTS

    interval_start: IntervalStart
    retailer: Name
    reason: str

    @property
    def expires_at(self) -> int:
        return self.interval_start + INTERVAL_S


class EventHomes(Batch, frozen=True, kw_only=True):
    interval_start: IntervalStart
    retailer: Name
    started_at: IntervalStart

    @property
    def expires_at(self) -> int:
        return self.interval_start + LEASE_S


class Setbacks(EventHomes, frozen=True, kw_only=True):
    """The homes that an event sets back, and those that it has just released. A home's latest row holds."""

    topic = topics.HEDGE_EVENTS

    setback_c: Setback
    until: Annotated[Ints, Meta(description="When each setback ends, unless a later message renews it.")]

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "until is not a time within 30 minutes", (self.until < 0) | (self.until > self.expires_at)


class ControlGroup(EventHomes, frozen=True, kw_only=True):
    """The homes that an event leaves alone, so that it can be measured against them."""

    topic = topics.HEDGE_EVENTS


class Measurement(Struct, frozen=True, kw_only=True):
    """Totals over the measured homes. The value is the retailer's, before the customers' credit."""

    baseline: Literal["control_group", "like_days"]
    homes: int
    removed_kwh: Estimate
    recovered_kwh: Estimate
    value_usd: Estimate
    credit_usd: float


class HedgeDelivery(Message, frozen=True, kw_only=True):
    """What an event delivered. A later revision takes the place of the earlier ones."""

    topic = topics.LEDGER

    day: date
    retailer: Name
    started_at: IntervalStart
    ended_at: IntervalStart
    measured_until: IntervalStart
    revision: int
    cause: Cause
    reason: str
    cooling_degree_hours: float
    homes_called: int
    control_homes: int
    status: Literal["measured", "no baseline", "no readings", "no prices"]
    measurement: Measurement | None

    @property
    def event_id(self) -> str:
        return event_id(self.feeder_id, self.retailer, self.started_at)

    @property
    def subject(self) -> str:
        return f"{self.retailer}/{self.started_at}"


class HedgeDeployment(Message, frozen=True, kw_only=True):
    """Homes that an event set back."""

    topic = topics.LEDGER

    retailer: Name
    started_at: IntervalStart
    parties: Parties


class HedgeEnrolment(Message, frozen=True, kw_only=True):
    """Homes that are on the hedge in the month of `day`, each named once a month."""

    topic = topics.LEDGER

    day: date
    retailer: Name
    parties: Parties
