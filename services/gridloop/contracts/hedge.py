"""The retailer's hedge: its terms, and how homes are taken to respond to an event."""

from typing import Annotated, Literal, TypeVar, get_args

from msgspec import Meta, Struct, field

from gridloop.contracts.added import Added
from gridloop.contracts.arrays import Floats
from gridloop.contracts.faults import Faults
from gridloop.contracts.message import Name, Share

__all__ = ["Curve", "EventLimits", "HedgeTerms", "Response"]

RECOVERY_S = 3600
LONGEST_EVENT_MINUTES = 240

Degrees = TypeVar("Degrees", float, Floats)
LivePolicy = Literal["strike", "forecast"]
Strike = Annotated[float, Meta(ge=0, le=1e6)]
Setback = Annotated[float, Meta(gt=0, le=10)]


class Curve(Struct, frozen=True, forbid_unknown_fields=True):
    """MWh per home, from an event's hours and its cooling degree-hours above 65 °F."""

    per_degree_hour: float
    per_degree_hour_squared: float
    per_hour: float
    per_hour_squared: float

    def __post_init__(self) -> None:
        faults = Faults()
        for name in self.__struct_fields__:
            faults.number(name, getattr(self, name), -(10**6), 10**6)
        faults.refuse()


class Response(Struct, frozen=True, forbid_unknown_fields=True):
    """What an event removes and recovers, and the range in which that holds.

    The defaults are Tables 3 and 4 of Blohm, Crawford and Gabriel (2021).
    """

    removed: Curve = Curve(1.94e-5, -1e-8, 1.58e-3, -2.07e-4)
    recovered: Curve = Curve(1.50e-5, -1e-8, 1.11e-3, -1.38e-4)
    most_hours: float = 4.0
    most_degree_hours: float = 200.0

    def __post_init__(self) -> None:
        faults = Faults()
        faults.instance("removed", self.removed, Curve)
        faults.instance("recovered", self.recovered, Curve)
        faults.number("most_hours", self.most_hours, 0.25, 24)
        faults.number("most_degree_hours", self.most_degree_hours, 0, 10**4)
        faults.refuse()


class EventLimits(Struct, frozen=True, forbid_unknown_fields=True):
    """What customers are promised. Seasons are three months each, from December, March, June and September.

    Events lie wholly between ``from_hour`` and ``to_hour``, local time; that span may cross midnight.
    No event lasts over 4 hours. Live, the hours and ``longest_minutes`` also cover the release of homes.
    """

    events_per_day: int | None = None
    events_per_season: int | None = None
    longest_minutes: int | None = None
    rest_minutes: int = RECOVERY_S // 60
    from_hour: int = 0
    to_hour: int = 24

    def __post_init__(self) -> None:
        faults = Faults()
        if self.events_per_day is not None:
            faults.number("events per day", self.events_per_day, 0, 10**6, whole=True)
        if self.events_per_season is not None:
            faults.number("events per season", self.events_per_season, 0, 10**6, whole=True)
        if self.longest_minutes is not None:
            faults.number("the longest event, in minutes,", self.longest_minutes, 15, 1440, whole=True)
        faults.number(
            "the rest between events, in minutes,", self.rest_minutes, RECOVERY_S // 60, 10**6, whole=True
        )
        faults.number("the first allowed hour", self.from_hour, 0, 23, whole=True)
        faults.number("the end of the allowed hours", self.to_hour, 0, 24, whole=True)
        if self.from_hour == self.to_hour:
            faults.add(f"the allowed hours {self.from_hour}-{self.to_hour} are empty")
        faults.refuse()

    @property
    def longest_event_s(self) -> int:
        return 60 * min(self.longest_minutes or LONGEST_EVENT_MINUTES, LONGEST_EVENT_MINUTES)


class HedgeTerms(Struct, frozen=True, forbid_unknown_fields=True):
    """One retailer's terms. Prices are for energy alone."""

    strike_usd_mwh: float = 150.0
    retail_usd_mwh: float = 60.0
    policy: LivePolicy = "forecast"
    limits: EventLimits = EventLimits()
    response: Response = Response()
    heating: bool = True
    """Whether events also start at or below 65 °F, to set back electric heat."""

    def __post_init__(self) -> None:
        faults = Faults()
        faults.number("the strike", self.strike_usd_mwh, 0, 10**6)
        faults.number("the retail price", self.retail_usd_mwh, 0, 10**7)
        faults.one_of("policy", self.policy, get_args(LivePolicy))
        faults.instance("limits", self.limits, EventLimits)
        faults.instance("response", self.response, Response)
        if self.heating not in (True, False):
            faults.add(f"heating must be True or False, not {self.heating!r:.40}")
        faults.refuse()


def degrees_f_above_balance(temperature_c: Degrees) -> Degrees:
    """The regressions count cooling in Fahrenheit degrees above 65."""
    return temperature_c * 1.8 - 33.0


class RetailerSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How one retailer's events are called, shared out and paid for."""

    strike_usd_mwh: Strike = 150.0
    policy: LivePolicy = "forecast"
    limits: EventLimits = EventLimits()
    response: Response = Response()
    heating: Annotated[bool, Meta(description="Whether events also start at or below 65 °F.")] = True
    setback_c: Setback = 2.0
    call_share: Annotated[float, Meta(gt=0, le=1, description="Of the homes that could be called.")] = 1.0
    control_share: Annotated[float, Meta(ge=0, le=0.5, description="Held back at random each day.")] = 0.0
    fallback_control_share: Annotated[
        float, Meta(ge=0, le=0.5, description="Held back while there are too few like days for a baseline.")
    ] = 0.2
    release_minutes: Annotated[
        int, Meta(ge=0, le=360, description="The longest that a home waits for its release after an event.")
    ] = 180
    credit_share: Annotated[Share, Meta(description="The customers' part of an event's value.")] = 0.25
    release_ratio: Added[
        Annotated[float, Meta(ge=1, le=24, description="The longest wait, in lengths of the event.")]
    ] = 2.0

    def terms(self, retail_usd_mwh: float) -> HedgeTerms:
        return HedgeTerms(
            self.strike_usd_mwh, retail_usd_mwh, self.policy, self.limits, self.response, self.heating
        )


class HedgeSettings(RetailerSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A feeder's settings for the hedge. They hold for each retailer that has none of its own."""

    retailers: dict[Name, RetailerSettings] = field(default_factory=dict)
    stale_minutes: Annotated[
        int, Meta(ge=5, le=120, description="How long after its interval a price may be acted on.")
    ] = 20
    recovery_minutes: Annotated[
        int, Meta(ge=15, le=360, description="How long recovery is measured after the last home's release.")
    ] = 120

    def of(self, retailer: str) -> RetailerSettings:
        return self.retailers.get(retailer, self)
