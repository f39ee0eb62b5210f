"""Priority service: a feeder's menu, what a home has bought, and which strips are being served."""

from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from gridloop.contracts import timegrid, topics
from gridloop.contracts.added import Added
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import IntervalStart, Kilowatts, Message, Missing, Moment, Price, Share

Color = Literal["green", "yellow", "red"]
COLORS: tuple[Color, ...] = get_args(Color)
"""In the order in which they are interrupted. Every array with a row per color has this order."""

WHOLE_DAY_H = 24.0
SHORTAGE_USD_MWH = 500.0
"""What a household loses by going without load that it needs, as in Gérard's chapters 3 and 4."""

Charge = Annotated[float, Meta(ge=0, le=1e7)]
Hours = Annotated[float, Meta(gt=0, le=24)]


class Offer(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A strip with credits for only some hours a day: multilevel demand subscription."""

    hours: Hours
    priority_charge_usd_mwh: Annotated[Charge, Meta(description="Per MWh of credits, used or not.")]


class ColorTerms(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One color's promise and charges."""

    reliability: Annotated[float, Meta(gt=0, le=1, description="The promised share of time served.")]
    priority_charge_usd_mwh: Annotated[Charge, Meta(description="Per MWh of whole-day strip, used or not.")]
    service_charge_usd_mwh: Annotated[Charge, Meta(description="Per MWh that is used.")] = 0.0
    offers: Annotated[tuple[Offer, ...], Meta(max_length=24)] = ()

    def charged(self, hours: float) -> Offer:
        """The shortest offer that covers a strip's hours."""
        whole_day = Offer(hours=WHOLE_DAY_H, priority_charge_usd_mwh=self.priority_charge_usd_mwh)
        return min((o for o in (whole_day, *self.offers) if o.hours >= hours - 1e-9), key=lambda o: o.hours)


class ReplayTerms(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Used only by a replay. Unless it is given a menu, it makes one from its own prices."""

    contract: Annotated[
        Literal["mixed", "priority", "multilevel"], Meta(description="`mixed` gives half the homes each.")
    ] = "mixed"
    reliabilities: tuple[Share, Share, Share] = (0.6, 0.85, 0.99)
    service_charge_usd_mwh: Annotated[
        Charge | None, Meta(description="Null: the one that earns the flat rate's margin.")
    ] = None


class PrioritySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A feeder's menu. The default is Gérard's Table 2.1, with a service charge of 25 USD/MWh."""

    green: ColorTerms = ColorTerms(reliability=0.6, priority_charge_usd_mwh=0.06, service_charge_usd_mwh=25)
    yellow: ColorTerms = ColorTerms(reliability=0.85, priority_charge_usd_mwh=3.29, service_charge_usd_mwh=25)
    red: ColorTerms = ColorTerms(reliability=0.99, priority_charge_usd_mwh=6.03, service_charge_usd_mwh=25)
    expected_prices_usd_mwh: Annotated[
        tuple[Price, ...],
        Meta(max_length=2000, description="Equally likely prices, from the history behind the menu."),
    ] = ()
    steer: Annotated[bool, Meta(description="False keeps the thresholds of the expected prices, if any.")] = (
        True
    )
    period_start: Annotated[date, Meta(description="The first local day of any contract period.")] = date(
        2024, 1, 1
    )
    period_days: Annotated[int, Meta(ge=1, le=3660, description="The promise holds over each period.")] = 28
    excess_rate_usd_mwh: Annotated[
        Charge | None, Meta(description="For energy beyond the served strips. Null: twice the flat rate.")
    ] = None
    replay: ReplayTerms = ReplayTerms()
    export_rate_usd_mwh: Added[
        Annotated[Charge | None, Meta(description="Paid for export. Null: the least that the menu charges.")]
    ] = None

    def __post_init__(self) -> None:
        if any(low.reliability > high.reliability for low, high in pairwise(self.terms)):
            raise InputError("reliabilities must not fall from green to yellow to red; try 0.6, 0.85, 0.99")
        if not 1970 < self.period_start.year < 2200:
            raise InputError("period_start must be between the years 1971 and 2199")

    @property
    def terms(self) -> tuple[ColorTerms, ColorTerms, ColorTerms]:
        return self.green, self.yellow, self.red

    def period(self, day: date, timezone: str) -> tuple[int, int]:
        """The start and the end of the contract period that holds a local day."""
        first = day - timedelta(days=(day - self.period_start).days % self.period_days)
        after = first + timedelta(days=self.period_days)
        return timegrid.day_bounds(first, timezone)[0], timegrid.day_bounds(after, timezone)[0]


class Strip(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Power of one color, with `power_kw` times `hours` kWh of credits for each local day."""

    color: Color
    power_kw: Annotated[float, Meta(gt=0, le=1000)]
    hours: Annotated[Hours, Meta(description="24 is priority service, where credits never run out.")] = 24.0


class Subscription(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What one home has bought. Strips of one color pool their power and their credits."""

    strips: Annotated[tuple[Strip, ...], Meta(min_length=1, max_length=24)]


class ColorLevel(Struct, frozen=True, kw_only=True):
    """How one color stands."""

    served: Annotated[
        Share, Meta(description="The share of its homes served: 0 or 1, unless the feeder's limit binds.")
    ]
    promised: Annotated[Share, Meta(description="The menu's reliability.")]
    delivered: Annotated[Share, Meta(description="Reliability so far in the period, with this interval.")]
    threshold_usd_mwh: Annotated[
        Price | None, Meta(description="It is interrupted above this price. Null: at no price.")
    ]


class ServiceLevels(Message, frozen=True, kw_only=True):
    """Which colors are served in one interval, and how each stands against its promise."""

    topic = topics.SERVICE_LEVELS

    interval_start: IntervalStart
    decided_at: Annotated[
        Moment, Meta(description="Later than `interval_start` while the service catches up.")
    ] = 0
    green: ColorLevel
    yellow: ColorLevel
    red: ColorLevel
    price_usd_mwh: Annotated[Price | None, Meta(description="The latest wholesale price that was known.")]
    limit_kw: Kilowatts | None = None
    limited: Annotated[bool, Meta(description="The limit took more than the price did.")] = False
    missing: Missing = ()

    @property
    def subject(self) -> str:
        return str(self.interval_start)

    @property
    def expires_at(self) -> int:
        return self.interval_start + timegrid.INTERVAL_S

    @property
    def levels(self) -> tuple[ColorLevel, ColorLevel, ColorLevel]:
        return self.green, self.yellow, self.red

    @property
    def served(self) -> tuple[float, float, float]:
        return self.green.served, self.yellow.served, self.red.served
