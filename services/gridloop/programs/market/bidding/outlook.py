"""What bids know of prices and weather: the recent past, and with forward bids the day ahead.

Prices are followed as logarithms within bounds, so that one spike does not set the level for a day. The
constants were chosen on Austin 2018.
"""

import math
from collections.abc import Iterable

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Floats
from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.message import Message
from gridloop.contracts.outside import Weather, WeatherForecast, WholesalePrices
from gridloop.contracts.timegrid import DAY_S, HOUR_S, QUARTER_S, floor
from gridloop.programs.market.bidding.chain import PLAN_S, Counts, PriceChain
from gridloop.sunshine import clear_sky_w_m2

HOURS = 24
_PER_DAY, _PER_HOUR = DAY_S // QUARTER_S, HOUR_S // QUARTER_S
_LOWEST_USD_MWH, _HIGHEST_USD_MWH, _HIGHEST_DAY_AHEAD_USD_MWH = 10.0, 100.0, 200.0
_PROFILE_DAYS = 7
_AHEAD_HOURS = 3.7
"""The mean time until energy that is stored now takes the place of energy bought later."""
_TRUST_IN_SHAPE = 0.8
_CARRIED_OVER = 0.22
"""How much of the present price's distance from the level is expected to last."""
_SUN_STEP_S = 1800


def _weights(into_hour: float) -> Floats:
    edges = np.exp(-np.maximum(np.arange(HOURS + 1) - into_hour, 0) / _AHEAD_HOURS)
    weights: Floats = (edges[:-1] - edges[1:]) / (1 - edges[-1])
    return weights


_WEIGHTS = [_weights(quarter / _PER_HOUR) for quarter in range(_PER_HOUR)]


class Hours(Struct, frozen=True):
    """What is expected in each hour of the day that begins at ``start``."""

    start: int
    shape: Floats
    """The logarithm of the expected price over the level. Zero unless bids look ahead."""
    usd_mwh: Floats
    ahead_shape: list[float]
    """For each quarter of the first hour, the mean of what follows it, with nearer hours weighing more."""
    ahead_c: list[float] | None


class PriceMemory(Struct):
    quarter: int = -1
    recent_usd_mwh: list[float] = field(default_factory=list)
    """The price in each quarter-hour of the last day."""
    level: float = 0.0
    profile: list[float] = field(default_factory=lambda: [0.0] * HOURS)
    """The usual distance from the level at each hour of the day, for hours with no day-ahead price."""
    day_ahead: dict[int, float] = field(default_factory=dict)
    day_ahead_level: float | None = None
    forecast: WeatherForecast | None = None
    hours: Hours | None = None
    counts: Counts = field(default_factory=Counts)
    chain: PriceChain | None = None

    def take(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, WeatherForecast):
                self.forecast = message
            elif isinstance(message, WholesalePrices) and message.market == "day_ahead":
                for number, price in enumerate(message.price_usd_mwh):
                    hour = floor(message.interval_start + number * message.step_s, HOUR_S)
                    self.day_ahead[hour] = _log(price, _HIGHEST_DAY_AHEAD_USD_MWH)

    def advance(self, moment: int, price_usd_mwh: float, looks_ahead: bool) -> tuple[Hours, PriceChain]:
        """Learn from the price that is known at the start of each quarter-hour."""
        hours, chain = self.hours, self.chain
        quarter = floor(moment, QUARTER_S)
        if hours is not None and chain is not None and quarter == self.quarter:
            return hours, chain
        self.quarter = quarter
        self.recent_usd_mwh = [*self.recent_usd_mwh[1 - _PER_DAY :], price_usd_mwh]
        now = _log(price_usd_mwh, _HIGHEST_USD_MWH)
        hour = floor(moment, HOUR_S)
        self.level += (now - self.level) / len(self.recent_usd_mwh)
        clock = hour // HOUR_S % HOURS
        self.profile[clock] += (now - self.level - self.profile[clock]) / (_PROFILE_DAYS * _PER_HOUR)
        if hours is None or hours.start != hour:
            hours = self.hours = self._hours(hour, looks_ahead)
        if chain is None or not 0 <= moment - chain.start < PLAN_S:
            chain = self.chain = self.counts.next_chain(hour, hours.usd_mwh, math.exp(self.level))
        self.counts.learn(chain, moment, price_usd_mwh)
        return hours, chain

    def _hours(self, start: int, looks_ahead: bool) -> Hours:
        self.day_ahead = {hour: value for hour, value in self.day_ahead.items() if hour >= start}
        if (present := self.day_ahead.get(start)) is not None:
            if self.day_ahead_level is None:
                self.day_ahead_level = math.fsum(self.day_ahead.values()) / len(self.day_ahead)
            self.day_ahead_level += (present - self.day_ahead_level) / HOURS
        shape, ahead_c = np.zeros(HOURS), None
        if looks_ahead:
            moments = range(start, start + DAY_S, HOUR_S)
            level = self.day_ahead_level
            known = {} if level is None else {hour: value - level for hour, value in self.day_ahead.items()}
            shape = _TRUST_IN_SHAPE * np.array(
                [known.get(m, self.profile[m // HOUR_S % HOURS]) for m in moments]
            )
            if (forecast := self.forecast) is not None:
                times = forecast.start + forecast.step_s * np.arange(len(forecast.temperature_c))
                if times[-1] >= start + _AHEAD_HOURS * HOUR_S:
                    ahead_c = _ahead(np.interp(moments, times, forecast.temperature_c))
        return Hours(
            start=start,
            shape=shape,
            usd_mwh=np.exp(shape + self.level),
            ahead_shape=_ahead(shape),
            ahead_c=ahead_c,
        )


class Outlook:
    """All that a bid rule may know in one interval. Prices are wholesale prices plus the loss mark-up."""

    def __init__(
        self, memory: PriceMemory, feeder: Feeder, start: int, price_usd_mwh: float, weather: Weather | None
    ) -> None:
        self._memory, self._feeder, self._weather = memory, feeder, weather
        self.interval_start, self.price_usd_mwh = start, price_usd_mwh
        self._hours, self.chain = memory.advance(start, price_usd_mwh, feeder.market.bidding == "forward")
        self._quarter = start % HOUR_S // QUARTER_S
        self.hourly_usd_mwh = self._hours.usd_mwh
        """Expected in this hour and the next 23. Unless bids look ahead, all are the recent level."""
        lasting = _CARRIED_OVER * (_log(price_usd_mwh, _HIGHEST_USD_MWH) - memory.level)
        self.ahead_usd_mwh = math.exp(memory.level + self._hours.ahead_shape[self._quarter] + lasting)
        """What energy that is not bought now is expected to cost in the next few hours."""

    @property
    def usual_usd_mwh(self) -> float:
        """The level of the last day's prices, which a spike hardly moves."""
        return math.exp(self._memory.level)

    @property
    def ahead_c(self) -> float | None:
        """The outdoor temperature over the same hours. Without a forecast, the present one."""
        if self._hours.ahead_c is not None:
            return self._hours.ahead_c[self._quarter]
        return self._weather.temperature_c if self._weather else None

    @property
    def sun_w_m2(self) -> float:
        if self._weather and self._weather.ghi_w_m2 is not None:
            return self._weather.ghi_w_m2
        middle = floor(self.interval_start, _SUN_STEP_S) + _SUN_STEP_S // 2
        return clear_sky_w_m2(middle, self._feeder.latitude, self._feeder.longitude)

    def last_day_usd_mwh(self) -> tuple[float, float]:
        """The mean and the standard deviation of the last day's prices."""
        prices = self._memory.recent_usd_mwh
        mean = math.fsum(prices) / len(prices)
        return mean, math.dist(prices, [mean] * len(prices)) / math.sqrt(len(prices))


def _log(price_usd_mwh: float, highest_usd_mwh: float) -> float:
    return math.log(min(max(price_usd_mwh, _LOWEST_USD_MWH), highest_usd_mwh))


def _ahead(hourly: Floats) -> list[float]:
    return [round(float(weights.dot(hourly)), 9) for weights in _WEIGHTS]
