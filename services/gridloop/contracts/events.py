"""Events that an operator schedules for many feeders: the order to each, and what it delivered there."""

from datetime import date
from statistics import fmean
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.controls import Control
from gridloop.contracts.ledger import Estimate
from gridloop.contracts.message import IntervalStart, Message, Name, Share
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, QUARTER_S, ceil, floor, iso

KEPT_S = 400 * DAY_S
"""How long after its end services remember an order."""

EventId = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9._:-]{0,63}(?!\n)$")]
Cause = Literal["scheduled", "peak", "emergency"]
Depth = Annotated[float, Meta(gt=0, le=10)]
Note = Annotated[str, Meta(max_length=200, description="Shown to households.")]
ReleaseMinutes = Annotated[
    int, Meta(ge=0, le=360, multiple_of=5, description="Homes go back evenly over this time after the end.")
]
Worth = Annotated[
    float, Meta(ge=0, le=1000, description="Of 1 kW less through the event, beside the wholesale price.")
]
FallbackCredit = Annotated[float, Meta(ge=0, le=100, description="For each called home with no baseline.")]


class EventTerms(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """When an event runs, whom it calls, what it asks and what it pays."""

    start: IntervalStart
    end: IntervalStart
    retailer: Annotated[Name | None, Meta(description="Null: every retailer's homes.")] = None
    settlement_point: Annotated[Name | None, Meta(description="Null: feeders at any point.")] = None
    setback_c: Depth = 2.0
    precool_minutes: Annotated[int, Meta(ge=0, le=240, multiple_of=5)] = 0
    precool_c: Annotated[float, Meta(gt=0, le=3)] = 1.0
    release_minutes: ReleaseMinutes = 60
    recovery_minutes: Annotated[
        int, Meta(ge=15, le=360, description="How long recovery is measured after the last home's release.")
    ] = 120
    notice_minutes: Annotated[
        Annotated[int, Meta(ge=0, le=43_200)] | None,
        Meta(description="How long before the start households are told. Null: at once."),
    ] = None
    control_share: Annotated[float, Meta(ge=0, le=0.5, description="Held back, to measure against.")] = 0.1
    value_usd_kw: Worth = 0.0
    credit_share: Annotated[Share, Meta(description="The households' part of the measured value.")] = 0.25
    fallback_credit_usd: FallbackCredit = 0.0
    cause: Cause = "scheduled"
    note: Note = ""

    @property
    def begins_at(self) -> int:
        """When the first home cools ahead, or else the start."""
        return self.start - 60 * self.precool_minutes

    @property
    def released_at(self) -> int:
        return self.end + 60 * self.release_minutes

    @property
    def measured_from(self) -> int:
        return floor(self.begins_at, QUARTER_S)

    @property
    def measured_until(self) -> int:
        return ceil(self.released_at + 60 * self.recovery_minutes, QUARTER_S)

    @property
    def held_hours(self) -> float:
        """How long the mean home is set back in the quarter-hours that the event touches.

        Meters cannot tell the event from the part of the release that shares its last quarter-hour.
        """
        rest_s = ceil(self.end, QUARTER_S) - self.end
        delays_s = range(0, self.released_at - self.end + 1, INTERVAL_S)
        return (self.end - self.start + fmean(min(delay_s, rest_s) for delay_s in delays_s)) / HOUR_S

    @property
    def told_from(self) -> int:
        """Households are never told later than their homes begin to act."""
        if self.notice_minutes is None:
            return 0
        return min(self.start - 60 * self.notice_minutes, self.begins_at)

    def concerns(self, retailer: str | None) -> bool:
        return self.retailer is None or retailer in (None, self.retailer)

    def fault(self) -> str | None:
        if self.end <= self.start:
            return f"the end, {iso(self.end)}, is not after the start, {iso(self.start)}"
        if self.end - self.start > DAY_S + INTERVAL_S:
            return "an event lasts at most 24 hours"
        return None


class LeftOut(Struct, frozen=True, kw_only=True):
    protected: int = 0
    opted_out: int = 0
    other_program: Annotated[int, Meta(description="In another demand-response program.")] = 0
    not_reachable: Annotated[int, Meta(description="On a program without events, or with no device.")] = 0


class Reach(Struct, frozen=True, kw_only=True):
    """Whom an event would call, by the enrolments at the time of its order."""

    feeders: int = 0
    homes: int = 0
    control_homes: int = 0
    rated_kw: Annotated[float, Meta(description="Of the called homes' cooling.")] = 0.0
    expected_kw: Annotated[float, Meta(description="A rough guide to the mean reduction on a hot day.")] = 0.0
    left_out: LeftOut = LeftOut()


class EventOrder(Control, frozen=True, kw_only=True):
    """One feeder's part in an event. Who is called, and when, follows from it and the enrolments alone."""

    topic = topics.CONTROLS

    event_id: EventId
    terms: EventTerms
    revision: int = 0
    cancelled: bool = False
    stopped: Annotated[bool, Meta(description="It was ended early, and takes no more changes.")] = False
    listed: Annotated[bool, Meta(description="The event names its feeders.")] = False
    reach: Reach = Reach()

    @property
    def subject(self) -> str:
        return self.event_id

    def fault(self) -> str | None:
        return self.terms.fault()


class Measured(Struct, frozen=True, kw_only=True):
    """Totals over some called homes against their baseline. Loads are by quarter-hour."""

    baseline: Literal["control_group", "like_days"]
    homes: int
    removed_kwh: Estimate
    recovered_kwh: Annotated[Estimate, Meta(description="Used in cooling ahead, and after the end.")]
    value_usd: Estimate
    metered_kw: tuple[float, ...]
    baseline_kw: tuple[float, ...]


class Moments(Struct, frozen=True):
    """Sums over homes: of a quantity, of its square, and of its product with the home's size."""

    total: float
    squared: float
    by_size: float


class Tally(Struct, frozen=True, kw_only=True):
    """Homes that are too few to measure, in sums that add up over feeders. A size is a home's usual load."""

    homes: int
    size_kw: Moments
    during_kwh: Moments
    around_kwh: Moments
    cost_usd: Moments
    metered_kw: tuple[float, ...]


class EventDelivery(Message, frozen=True, kw_only=True):
    """What an event delivered on one feeder. A later revision takes the place of the earlier ones."""

    topic = topics.LEDGER

    event_id: EventId
    day: date
    terms: EventTerms
    revision: int
    status: Literal["measured", "no baseline", "no readings"]
    homes_called: int
    control_homes: int
    measured: Annotated[tuple[Measured, ...], Meta(description="For each kind of home with a baseline.")]
    unmatched_called: Tally | None
    unmatched_controls: Tally | None
    credit_usd: float

    @property
    def subject(self) -> str:
        return self.event_id


class EventShares(Message, frozen=True, kw_only=True):
    """Each home's part in an event, under its pseudonym. The money itself moves by postings."""

    topic = topics.LEDGER

    event_id: EventId
    terms: EventTerms
    revision: int
    parties: tuple[str, ...]
    retailers: tuple[str, ...]
    roles: Annotated[
        tuple[Literal["called", "control", "opted_out"], ...],
        Meta(description="A home is `opted_out` if it was so throughout."),
    ]
    saved_kwh: Annotated[tuple[float | None, ...], Meta(description="Null if it was not measured.")]
    earned_usd: Annotated[tuple[float | None, ...], Meta(description="Null until its meter is read.")]

    @property
    def subject(self) -> str:
        return f"{self.event_id}/{self.parties[:1]}"

    def of_party(self, party: str) -> "EventShares":
        """The message as it would be with this party's row alone."""
        row = self.parties.index(party)
        return replace(self, **{name: getattr(self, name)[row : row + 1] for name in _SHARE_COLUMNS})

    def fault(self) -> str | None:
        lengths = {len(getattr(self, name)) for name in _SHARE_COLUMNS}
        return "arrays of unequal length" if len(lengths) > 1 else None


_SHARE_COLUMNS = ("parties", "retailers", "roles", "saved_kwh", "earned_usd")
