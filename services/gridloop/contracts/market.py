"""The feeder market: its forecast, bids, price and awards."""

from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.message import Batch, IntervalStart, Message, Moment, Name, outside
from gridloop.contracts.readings import COOL, HEAT, MOST_HOME_KW
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S, floor


class LoadForecast(Message, frozen=True, kw_only=True):
    """The feeder's load that does not bid, in one interval."""

    topic = topics.FORECASTS

    interval_start: IntervalStart
    unresponsive_kw: float
    margin_kw: Annotated[float, Meta(ge=0, description="Room to keep free for the forecast's error.")]
    missing: tuple[str, ...] = ()


class Bids(Batch, frozen=True, kw_only=True):
    """Bids of one kind of device for one interval. A home's later bid replaces its earlier one."""

    topic = topics.BIDS

    interval_start: IntervalStart
    device: Name = "hvac"
    price_usd_mwh: Annotated[Floats, Meta(description="A bid at the price cap is served at any price.")]
    power_kw: Annotated[Floats, Meta(description="0 if the device cannot run.")]
    mode: Annotated[Ints | None, Meta(description="1 to heat, -1 to cool.")] = None

    @property
    def due(self) -> int:
        return max(floor(self.known_at), self.interval_start)

    def fault(self) -> str | None:
        if self.interval_start > self.known_at + HOUR_S:
            return "its interval lies more than an hour in the future of known_at"
        return None

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "price_usd_mwh is not a number", outside(self.price_usd_mwh, -1e7, 1e7)
        yield "power_kw is not a number from 0 to 1000", outside(self.power_kw, 0, MOST_HOME_KW)
        if self.mode is not None:
            yield "mode is not -1, 0 or 1", outside(self.mode, COOL, HEAT)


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
    awarded_kw: float
    excess_kw: Annotated[float, Meta(description="How far load that must be served is over the limit.")]
    constrained: Annotated[bool, Meta(description="The limit denied a bid at or above the supply price.")]
    missing: Annotated[
        tuple[str, ...], Meta(description="Degraded if not empty: each missing input and its stand-in.")
    ] = ()

    @property
    def expires_at(self) -> int:
        return self.interval_start + INTERVAL_S


class Awards(Batch, frozen=True, kw_only=True):
    """What each device that bid may draw in the interval. 0 means wait."""

    topic = topics.PRICES

    interval_start: IntervalStart
    device: Name = "hvac"
    power_kw: Floats
    mode: Ints | None = None

    @property
    def expires_at(self) -> int:
        return self.interval_start + INTERVAL_S
