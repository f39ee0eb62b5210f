"""The expected price and the chance of a spike for the next five hours, learned online.

Call ``observe`` with each settlement price as it becomes known, and ``outlook`` at any time after the first.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Floats
from gridloop.contracts.timegrid import DAY_S, HOUR_S, QUARTER_S, floor
from gridloop.programs.hedge.forecast.model import (
    HORIZON,
    SIGN_COUNT,
    TYPICAL_USD_MWH,
    PriceModel,
    learn,
    predict,
    untrained_model,
)

_PER_DAY = DAY_S // QUARTER_S
_LONGEST_BRIDGE = 4  # quarter-hours
_PROFILE_DAYS = 7
_HIGH = 1.5  # the level of about 135 USD/MWh
_CYCLES = [
    (math.sin(angle), math.cos(angle), math.sin(2 * angle), math.cos(2 * angle))
    for angle in (2 * math.pi * slot / _PER_DAY for slot in range(_PER_DAY))
]


class Trend(Struct, frozen=True):
    """Recent price levels, as logarithms of the price over a typical one."""

    last: float
    before: float
    hour: float
    four_hours: float
    recent_highs: float


class PriceMemory(Struct):
    """What the forecaster remembers besides its model. It changes with each price."""

    next_start: int | None = None
    trend: Trend = Trend(0.0, 0.0, 0.0, 0.0, 0.0)
    temperature_c: float = 20.0
    profile: list[float] = field(default_factory=lambda: [0.0] * _PER_DAY)
    """The usual level of each quarter-hour of the day."""
    day_ahead: dict[int, float] = field(default_factory=dict)
    """Levels by the start of their hour."""
    count: int = 0
    signs: Floats = field(default_factory=lambda: np.zeros((_PER_DAY + HORIZON, SIGN_COUNT)))
    prices_usd_mwh: Floats = field(default_factory=lambda: np.zeros(_PER_DAY + HORIZON))
    """The last ``count`` prices, each with the signs just after it, wait here for their outcome."""

    @property
    def latest_signs(self) -> Floats:
        signs: Floats = self.signs[self.count - 1]
        return signs


class PriceLearner(Struct):
    memory: PriceMemory = field(default_factory=PriceMemory)
    model: PriceModel = field(default_factory=untrained_model)


class Outlook(NamedTuple):
    """A value for each quarter-hour from ``start``."""

    start: int
    expected_usd_mwh: Floats
    spike_chance: Floats


def observe(state: PriceLearner, start: int, price_usd_mwh: float, temperature_c: float | None) -> None:
    """Take the price of the quarter-hour from ``start``. One that is older than the newest is ignored."""
    memory = state.memory
    if memory.next_start is not None and start < memory.next_start:
        return
    if temperature_c is not None:
        memory.temperature_c = temperature_c
    if memory.next_start is None or start - memory.next_start > _LONGEST_BRIDGE * QUARTER_S:
        _study(state)
        level = _level(price_usd_mwh)
        memory.count, memory.trend = 0, Trend(level, level, level, level, 0.0)
    else:
        for missing in range(memory.next_start, start, QUARTER_S):
            _append(state, missing, float(memory.prices_usd_mwh[memory.count - 1]))
    _append(state, start, price_usd_mwh)


def observe_day_ahead(state: PriceLearner, start: int, price_usd_mwh: float) -> None:
    """Take the day-ahead price of the hour from ``start``."""
    state.memory.day_ahead[floor(start, HOUR_S)] = _level(price_usd_mwh)


def outlook(state: PriceLearner) -> Outlook | None:
    """The forecast from the end of the last observed quarter-hour, if there has been one."""
    memory = state.memory
    if memory.next_start is None:
        return None
    return Outlook(memory.next_start, *predict(state.model, memory.latest_signs))


def outlook_after(state: PriceLearner, start: int, price_usd_mwh: float) -> Outlook:
    """The forecast if the quarter-hour from ``start`` settles at this price. Nothing is learned from it."""
    memory = state.memory
    signs = _signs(memory, _advance(memory.trend, _level(price_usd_mwh)), start + QUARTER_S)
    return Outlook(start + QUARTER_S, *predict(state.model, np.array(signs)))


def _level(price_usd_mwh: float) -> float:
    """Prices under half the typical one, negative ones too, all say the same about a spike."""
    return math.log(max(price_usd_mwh / TYPICAL_USD_MWH, 0.5))


def _advance(trend: Trend, level: float) -> Trend:
    return Trend(
        level,
        trend.last,
        trend.hour + (level - trend.hour) / 4,
        trend.four_hours + (level - trend.four_hours) / 16,
        trend.recent_highs + (max(level - _HIGH, 0.0) - trend.recent_highs) / 8,
    )


def _append(state: PriceLearner, start: int, price_usd_mwh: float) -> None:
    memory, level = state.memory, _level(price_usd_mwh)
    memory.next_start, memory.trend = start + QUARTER_S, _advance(memory.trend, level)
    memory.signs[memory.count] = _signs(memory, memory.trend, memory.next_start)
    memory.prices_usd_mwh[memory.count] = price_usd_mwh
    memory.count += 1
    slot = start // QUARTER_S % _PER_DAY
    memory.profile[slot] += (level - memory.profile[slot]) / _PROFILE_DAYS
    if memory.count == len(memory.prices_usd_mwh):
        _study(state)
        memory.signs[:HORIZON] = memory.signs[-HORIZON:]
        memory.prices_usd_mwh[:HORIZON] = memory.prices_usd_mwh[-HORIZON:]
        memory.count = HORIZON
        memory.day_ahead = {hour: value for hour, value in memory.day_ahead.items() if hour + HOUR_S > start}


def _study(state: PriceLearner) -> None:
    """Learn from every moment whose next five hours are known."""
    memory = state.memory
    if (ripe := memory.count - HORIZON) > 0:
        state.model = learn(state.model, memory.signs[:ripe], memory.prices_usd_mwh[1 : memory.count])


def _signs(memory: PriceMemory, trend: Trend, now: int) -> tuple[float, ...]:
    """What the model sees at ``now``. The first three are those that ``untrained_model`` starts from."""
    slot = now // QUARTER_S % _PER_DAY
    usual = memory.profile[slot : slot + HORIZON]
    usual += memory.profile[: HORIZON - len(usual)]
    usual_last, usual_next = memory.profile[slot - 1], math.fsum(usual[:4]) / 4
    usual_later, usual_far = math.fsum(usual[4:12]) / 8, math.fsum(usual[12:]) / 8
    sine, cosine, double_sine, double_cosine = _CYCLES[slot]
    level, day_ahead = trend.last, memory.day_ahead.get
    raised = max(level - 0.4, 0.0)
    tight = min(raised, 2.0)
    return (
        1.0,
        level,
        trend.four_hours,
        trend.hour,
        trend.before,
        trend.recent_highs,
        # Ordinary prices, high ones and those near the cap each fade at their own rate.
        raised,
        max(level - _HIGH, 0.0),
        max(level - 3.5, 0.0),
        max(memory.temperature_c - 27.0, 0.0) / 8,
        max(8.0 - memory.temperature_c, 0.0) / 8,
        sine,
        cosine,
        double_sine,
        double_cosine,
        usual_last,
        usual_next,
        usual_later,
        usual_far,
        # A tight market gets tighter on the way to the day's peak, and eases after it.
        tight * sine,
        tight * cosine,
        tight * (usual_next - usual_last),
        day_ahead(floor(now - QUARTER_S, HOUR_S), usual_last) - usual_last,
        day_ahead(floor(now + 2 * QUARTER_S, HOUR_S), usual_next) - usual_next,
        day_ahead(floor(now + 2 * HOUR_S, HOUR_S), usual_later) - usual_later,
        day_ahead(floor(now + 4 * HOUR_S, HOUR_S), usual_far) - usual_far,
    )
