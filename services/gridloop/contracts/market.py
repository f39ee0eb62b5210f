"""The feeder market: its forecast, bids, price and awards."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Literal

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.demand_curve import DemandCurve
from gridloop.contracts.ledger import Estimate
from gridloop.contracts.message import Batch, IntervalStart, Message, Missing, Moment, Name, outside
from gridloop.contracts.readings import COOL, HEAT, MOST_HOME_KW
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S, floor


class LoadForecast(Message, frozen=True, kw_only=True):
    """The feeder's load that does not bid, in one interval."""

    topic = topics.FORECASTS

    interval_start: IntervalStart
    unresponsive_kw: float
    margin_kw: Annotated[float, Meta(ge=0, description="Room to keep free for the forecast's error.")]
    missing: tuple[str, ...] = ()
    guessed_kw: Added[
        Annotated[float, Meta(description="The part of `unresponsive_kw` that is only a cautious guess.")]
    ] = 0.0


class Bids(Batch, frozen=True, kw_only=True):
    """Bids of one kind of device for one interval. A home's later bid replaces its earlier one."""

    topic = topics.BIDS

    interval_start: IntervalStart
    device: Name = "hvac"
    price_usd_mwh: Annotated[Floats, Meta(description="A bid at the price cap is served at any price.")]
    power_kw: Annotated[Floats, Meta(description="0 if the device cannot run.")]
    mode: Annotated[Ints | None, Meta(description="1 to heat, -1 to cool.")] = None
    divisible: Annotated[bool, Meta(description="A part of a bid may be awarded. Any offer may.")] = False
    offer_usd_mwh: Annotated[Floats | None, Meta(description="The least for which it sells.")] = None
    offer_kw: Annotated[Floats | None, Meta(description="What it can give. 0 if nothing.")] = None
    intermittent: Annotated[bool, Meta(description="`offer_kw` is a forecast, as for solar.")] = False
    shortfall_kwh: Annotated[
        Floats | None, Meta(description="What it will lack at its deadline, even if it runs until then.")
    ] = None
    usual_kw: Annotated[
        Annotated[float, Meta(ge=-1e9, le=1e9)] | None,
        Meta(description="From the bidding service: what they would draw together with no market."),
    ] = None

    @property
    def due(self) -> int:
        return max(floor(self.known_at), self.interval_start)

    def fault(self) -> str | None:
        if self.interval_start > self.known_at + HOUR_S:
            return "its interval lies more than an hour in the future of known_at"
        if (self.offer_usd_mwh is None) != (self.offer_kw is None):
            return "offer_usd_mwh and offer_kw must be given together"
        return None

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "price_usd_mwh is not a number", outside(self.price_usd_mwh, -1e7, 1e7)
        yield "power_kw is not a number from 0 to 1000", outside(self.power_kw, 0, MOST_HOME_KW)
        if self.mode is not None:
            yield "mode is not -1, 0 or 1", outside(self.mode, COOL, HEAT)
        if self.shortfall_kwh is not None:
            yield "shortfall_kwh is not a number from 0 to 1000", outside(self.shortfall_kwh, 0, 1000)
        if self.offer_usd_mwh is not None and self.offer_kw is not None:
            yield "offer_usd_mwh is not a number", outside(self.offer_usd_mwh, -1e7, 1e7)
            yield "offer_kw is not a number from 0 to 1000", outside(self.offer_kw, 0, MOST_HOME_KW)
            crossed = (self.offer_usd_mwh <= self.price_usd_mwh) & (self.offer_kw > 0) & (self.power_kw > 0)
            yield "offer_usd_mwh is not above the device's own bid", crossed


class SetpointBids(Batch, frozen=True, kw_only=True):
    """For thermostats that take setpoints: the price at which each temperature is just worth holding."""

    topic = topics.BIDS

    interval_start: IntervalStart
    mode: Annotated[Ints, Meta(description="1 to heat, -1 to cool.")]
    heating_setpoint_c: Annotated[Floats, Meta(description="The household's own.")]
    cooling_setpoint_c: Annotated[Floats, Meta(description="The household's own.")]
    price_usd_mwh: Annotated[Floats, Meta(description="The price at which it wants its own setpoint.")]
    slope_usd_mwh_c: Annotated[Floats, Meta(description="How much more it bids for each degree of setback.")]
    needed_duty: Annotated[
        Floats, Meta(description="The share of time that its own setpoint needs it to run.")
    ]
    mass_c: Annotated[Floats, Meta(description="The estimated temperature of walls and floors.")]
    read_until: Annotated[Ints, Meta(description="The end of its last report.")]
    read_s: Annotated[Ints, Meta(description="The length of that report.")]
    indoor_c: Annotated[Floats, Meta(description="In that report.")]
    duty: Annotated[Floats, Meta(description="The share of that report's time for which it ran.")]
    overridden: Annotated[Bools, Meta(description="In that report.")]
    heating_kw: Annotated[Floats, Meta(description="What it is expected to draw while it heats.")]
    run_c: Annotated[
        float, Meta(ge=0.01, le=10, description="How far an interval of running moves a typical home's air.")
    ] = 0.6
    mass_duty: Annotated[
        float, Meta(ge=0, le=1, description="The duty that it needs for each degree between air and mass.")
    ] = 0.2

    @property
    def due(self) -> int:
        return max(floor(self.known_at), self.interval_start)

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "slope_usd_mwh_c is not a number above 0", outside(self.slope_usd_mwh_c, 1e-12, 1e12)


class LocalPrice(Message, frozen=True, kw_only=True):
    """How one interval's auction ended."""

    topic = topics.PRICES

    interval_start: IntervalStart
    decided_at: Annotated[Moment, Meta(description="The clock's latest time when it was decided.")]
    price_usd_mwh: float
    supply_price_usd_mwh: Annotated[float, Meta(description="The wholesale price plus the loss mark-up.")]
    wholesale_age_s: Annotated[int | None, Meta(description="Since that price's interval ended.")]
    limit_kw: float | None
    unresponsive_kw: float
    margin_kw: float
    awarded_kw: Annotated[float, Meta(description="What devices buy, less what they sell.")]
    excess_kw: Annotated[float, Meta(description="How far load that must be served is over the limit.")]
    constrained: Annotated[
        bool,
        Meta(description="The limit denied a bid at or above the supply price, or called a dearer offer."),
    ]
    missing: Missing = ()
    sold_kw: float = 0.0
    export_constrained: Annotated[bool, Meta(description="The limit on export lowered the price.")] = False
    guard_kw: Annotated[float | None, Meta(description="The rebound guard's ceiling, if it is on.")] = None
    guarded: Annotated[bool, Meta(description="The guard made a device wait. The price is unchanged.")] = (
        False
    )
    curve: Annotated[DemandCurve | None, Meta(description="Null: no fit, for too few bids differ.")] = None
    entropy: Annotated[
        float | None, Meta(description="The diversity of the bids' prices, from 0 to 1. Null: too few bids.")
    ] = None

    @property
    def expires_at(self) -> int:
        return self.interval_start + INTERVAL_S


class Awards(Batch, frozen=True, kw_only=True):
    """What each device that bid may draw in the interval. 0 means wait, and less than 0 give power."""

    topic = topics.PRICES
    billed = False

    interval_start: IntervalStart
    device: Name = "hvac"
    power_kw: Floats
    mode: Ints | None = None
    in_full: Annotated[
        Bools | None, Meta(description="An intermittent offer was taken whole: it may give all that it can.")
    ] = None
    shortfall_kwh: Annotated[Floats | None, Meta(description="As in the bid.")] = None

    @property
    def expires_at(self) -> int:
        return self.interval_start + INTERVAL_S


class SetpointAwards(Batch, frozen=True, kw_only=True):
    """The setpoints that each thermostat is to hold in the interval."""

    topic = topics.PRICES
    billed = False

    interval_start: IntervalStart
    power_kw: Annotated[Floats, Meta(description="The mean power that it is expected to draw at them.")]
    heating_setpoint_c: Annotated[Floats, Meta(description="0 stands for the household's own.")]
    cooling_setpoint_c: Annotated[Floats, Meta(description="0 stands for the household's own.")]

    @property
    def expires_at(self) -> int:
        return self.interval_start + INTERVAL_S


class CreditStatement(Message, frozen=True, kw_only=True):
    """What the homes with a credit have been worth so far in a month. A later one takes its place."""

    topic = topics.LEDGER

    month: Annotated[date, Meta(description="Its first day.")]
    status: Literal["measured", "too uncertain", "no readings", "too few homes"]
    days: Annotated[int, Meta(description="Those that could be measured.")]
    homes: Annotated[int, Meta(description="Those whose meters were read on any of them.")]
    following_homes: Annotated[int, Meta(description="Those whose meters show that they follow the market.")]
    value_usd: Annotated[Estimate, Meta(description="To the operator, before credits.")]
    carried_usd: Annotated[float, Meta(description="From earlier months: a loss, or a value too uncertain.")]
    credit_usd: float

    @property
    def subject(self) -> str:
        return self.month.isoformat()
