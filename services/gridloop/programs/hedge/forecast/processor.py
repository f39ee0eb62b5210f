"""Keeps the price forecaster up to date, and tells the hedge what it expects."""

import numpy as np
from msgspec import Struct, field

from gridloop.contracts import topics
from gridloop.contracts.hedge_messages import PriceOutlook
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.timegrid import INTERVAL_S, QUARTER_S, floor
from gridloop.programs.hedge.forecast import prices
from gridloop.programs.hedge.forecast.model import HORIZON, SPIKE_USD_MWH
from gridloop.programs.hedge.forecast.prices import Outlook, PriceLearner
from gridloop.runtime.processor import Processor, Step


class PriceForecastState(Struct):
    learner: PriceLearner = field(default_factory=PriceLearner)
    partial: list[tuple[int, float]] = field(default_factory=list)
    """The 5-minute prices, by their start, of a quarter-hour that is not yet whole."""
    last_usd_mwh: float = 0.0
    changed: bool = False


class PriceForecaster(Processor[PriceForecastState]):
    """A quarter-hour is learned once, from dispatch prices or its settlement price, whichever is first."""

    state_type = PriceForecastState
    stage = "forecasts"
    reads = (topics.WHOLESALE_PRICES, topics.WEATHER)
    writes = (topics.FORECASTS,)
    programs = ("hedge",)

    def observe(self, step: Step) -> None:
        real_time: dict[int, float] = {}
        for message in sorted(step.of(WholesalePrices), key=lambda message: message.market == "settlement"):
            starts = range(message.interval_start, message.end, message.step_s)
            for start, price in zip(starts, message.price_usd_mwh, strict=True):
                if message.market == "day_ahead":
                    prices.observe_day_ahead(self.state.learner, start, price)
                else:
                    real_time.update(dict.fromkeys(range(start, start + message.step_s, INTERVAL_S), price))
        if real_time:
            take_prices(self.state, real_time, step.weather.temperature_c if step.weather else None)

    def decide(self, step: Step) -> None:
        if ahead := outlook_at(self.state, step.interval_start):
            step.emit(
                PriceOutlook(
                    **step.header,
                    start=ahead.start,
                    expected_usd_mwh=tuple(ahead.expected_usd_mwh.tolist()),
                    spike_chance=tuple(ahead.spike_chance.tolist()),
                )
            )


def take_prices(state: PriceForecastState, real_time: dict[int, float], temperature_c: float | None) -> None:
    """``real_time`` has a price for each 5 minutes, by their start."""
    quarters: dict[int, list[tuple[int, float]]] = {}
    for start, price in sorted((dict(state.partial) | real_time).items()):
        if start >= (state.learner.memory.next_start or 0):
            quarters.setdefault(floor(start, QUARTER_S), []).append((start, price))
    newest = max(quarters, default=0)
    for quarter, parts in quarters.items():
        state.changed, state.partial = True, []
        if quarter == newest and len(parts) < QUARTER_S // INTERVAL_S:
            state.partial = parts
        else:
            state.last_usd_mwh = _mean(parts)
            prices.observe(state.learner, quarter, state.last_usd_mwh, temperature_c)


def outlook_at(state: PriceForecastState, now: int) -> Outlook | None:
    """The forecast, if prices have come since the last one."""
    if not state.changed or (ahead := prices.outlook(state.learner)) is None:
        return None
    state.changed, known = False, state.last_usd_mwh
    if state.partial:
        quarter, known = floor(state.partial[0][0], QUARTER_S), state.partial[-1][1]
        ahead = prices.outlook_after(state.learner, quarter, _mean(state.partial))
    # Where prices for the running quarter-hour are in, they are its forecast.
    count = min(max(ahead.start - floor(now, QUARTER_S), 0) // QUARTER_S, HORIZON)
    return Outlook(
        ahead.start - count * QUARTER_S,
        np.concatenate([[known] * count, ahead.expected_usd_mwh]),
        np.concatenate([[float(known >= SPIKE_USD_MWH)] * count, ahead.spike_chance]),
    )


def _mean(parts: list[tuple[int, float]]) -> float:
    """Taken about the first, so that the mean of equal prices is exactly that price."""
    first = parts[0][1]
    return first + sum(price - first for _, price in parts) / len(parts)
