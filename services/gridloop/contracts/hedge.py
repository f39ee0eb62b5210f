"""The retailer's hedge: its terms, and how homes are taken to respond to an event."""

import math
from typing import Literal, TypeVar

from msgspec import Struct

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError

__all__ = ["Curve", "EventLimits", "HedgeTerms", "Response"]

RECOVERY_S = 3600
LONGEST_EVENT_MINUTES = 240

Degrees = TypeVar("Degrees", float, Floats)


def _require(name: str, value: float, least: float, most: float = math.inf) -> None:
    if not (math.isfinite(value) and least <= value <= most):
        bounds = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be a number {bounds}, not {value:g}")


class Curve(Struct, frozen=True, forbid_unknown_fields=True):
    """MWh per home, from an event's hours and its cooling degree-hours above 65 °F."""

    per_degree_hour: float
    per_degree_hour_squared: float
    per_hour: float
    per_hour_squared: float


class Response(Struct, frozen=True, forbid_unknown_fields=True):
    """What an event removes and recovers, and the range in which that holds.

    The defaults are Tables 3 and 4 of Blohm, Crawford and Gabriel (2021).
    """

    removed: Curve = Curve(1.94e-5, -1e-8, 1.58e-3, -2.07e-4)
    recovered: Curve = Curve(1.50e-5, -1e-8, 1.11e-3, -1.38e-4)
    most_hours: float = 4.0
    most_degree_hours: float = 200.0

    def __post_init__(self) -> None:
        _require("most_hours", self.most_hours, 0.25, 24)
        _require("most_degree_hours", self.most_degree_hours, 0)


class EventLimits(Struct, frozen=True, forbid_unknown_fields=True):
    """What customers are promised. Seasons are three months each, from December, March, June and September.

    Events lie wholly between ``from_hour`` and ``to_hour``, local time; that span may cross midnight.
    """

    events_per_day: int | None = None
    events_per_season: int | None = None
    longest_minutes: int = LONGEST_EVENT_MINUTES
    rest_minutes: int = RECOVERY_S // 60
    from_hour: int = 0
    to_hour: int = 24

    def __post_init__(self) -> None:
        _require("events per day", self.events_per_day or 0, 0, 10**6)
        _require("events per season", self.events_per_season or 0, 0, 10**6)
        _require("the longest event, in minutes,", self.longest_minutes, 15, LONGEST_EVENT_MINUTES)
        _require("the rest between events, in minutes,", self.rest_minutes, RECOVERY_S // 60, 10**6)
        _require("the first allowed hour", self.from_hour, 0, 23)
        _require("the end of the allowed hours", self.to_hour, 0, 24)
        if self.from_hour == self.to_hour:
            raise InputError(f"the allowed hours {self.from_hour}-{self.to_hour} are empty")


class HedgeTerms(Struct, frozen=True, forbid_unknown_fields=True):
    """One retailer's terms. Prices are for energy alone."""

    strike_usd_mwh: float = 150.0
    retail_usd_mwh: float = 60.0
    policy: Literal["strike", "forecast"] = "forecast"
    limits: EventLimits = EventLimits()
    response: Response = Response()
    heating: bool = True
    """Whether events also start at or below 65 °F, to set back electric heat."""

    def __post_init__(self) -> None:
        _require("the strike", self.strike_usd_mwh, 0, 10**6)
        _require("the retail price", self.retail_usd_mwh, 0, 10**6)


def degrees_f_above_balance(temperature_c: Degrees) -> Degrees:
    """The regressions count cooling in Fahrenheit degrees above 65."""
    return temperature_c * 1.8 - 33.0


class HedgeSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A feeder's settings for the hedge."""
