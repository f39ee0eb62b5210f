"""The priority service: says each interval which colors are served, and steers toward the promise."""

import math

import numpy as np
from msgspec import Struct, field

from gridloop.contracts import topics
from gridloop.contracts.load_estimate import cautious_loads
from gridloop.contracts.priority import ColorLevel, ServiceLevels
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import DAY_S, INTERVAL_S, local_date
from gridloop.programs.priority.menu import threshold_usd_mwh
from gridloop.programs.priority.rationing import ration, servable_kw
from gridloop.programs.priority.steering import Steering
from gridloop.programs.priority.strips import Strips
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.processor import Processor, Step

STALE_PRICE_S = 1800
"""Nobody is kept off by a price that ended longer ago than this, or than its own length."""


class PriorityState(Struct):
    steering: Steering = field(default_factory=Steering)
    expected_usd_mwh: tuple[float, ...] = ()
    head: FeederReading | None = None
    """The last reading, or estimate with its margin."""
    served_kw: float | None = None
    """The power of the strips that were served in the last interval."""


class Commitments:
    """What the menu promises and the homes have bought."""

    def __init__(self, roster: Roster) -> None:
        self.settings = settings = roster.feeder.priority
        self.promised = [float(color.reliability) for color in settings.terms]
        homes = roster.enrolled("priority") & ~roster.protected & ~roster.opted_out
        strips = Strips.of([home.subscription for home in roster.homes])
        self.subscribed_kw: list[float] = np.where(homes, strips.power_kw, 0.0).sum(axis=1).tolist()
        self.fixed_usd_mwh = None
        if settings.expected_prices_usd_mwh and not settings.steer:
            expected = np.array(settings.expected_prices_usd_mwh, dtype=float)
            self.fixed_usd_mwh = [threshold_usd_mwh(expected, promise) for promise in self.promised]


class Priority(Processor[PriorityState]):
    state_type = PriorityState
    stage = "clearing"
    reads = (topics.WHOLESALE_PRICES, topics.METER_READINGS, topics.FORECASTS, topics.FEEDER_LIMITS)
    writes = (topics.SERVICE_LEVELS,)
    programs = ("priority",)

    _commitments: Commitments | None = None
    _period_end = 0

    def observe(self, step: Step) -> None:
        for reading in cautious_loads(step.messages):
            if self.state.head is None or reading.interval_start >= self.state.head.interval_start:
                self.state.head = reading

    def decide(self, step: Step) -> None:
        steering = self.state.steering
        start = step.interval_start
        owed = self._current_commitments(step)
        missing = ["feeder-limits: the last known limit"] if "feeder-limits" in step.missing else []
        thresholds = steering.thresholds(start, INTERVAL_S, self._period_end, owed.promised)
        thresholds = owed.fixed_usd_mwh or thresholds
        price = _price(step, missing)
        by_price = served = [1.0, 1.0, 1.0]
        if step.roster.mode != "released":
            by_price = [1.0 if price is None or price <= threshold else 0.0 for threshold in thresholds]
            served = self._within_limit(step, by_price, owed, missing)
        self.state.served_kw = math.fsum(s * kw for s, kw in zip(served, owed.subscribed_kw, strict=True))
        # Nobody was interrupted by a decision that came too late, and settlement counts it so.
        late = step.now - start > step.feeder.market.act_within_s
        steering.record(INTERVAL_S, price, [1.0, 1.0, 1.0] if late else served)
        green, yellow, red = (
            ColorLevel(
                served=share,
                promised=promised,
                delivered=round(delivered, 6),
                threshold_usd_mwh=None if threshold == math.inf else threshold,
            )
            for share, promised, delivered, threshold in zip(
                served, owed.promised, steering.delivered, thresholds, strict=True
            )
        )
        step.emit(
            ServiceLevels(
                **step.header,
                interval_start=start,
                decided_at=step.now,
                green=green,
                yellow=yellow,
                red=red,
                price_usd_mwh=price,
                limit_kw=None if step.limit_kw is None else float(step.limit_kw),
                limited=served != by_price,
                missing=tuple(missing),
            )
        )

    def _current_commitments(self, step: Step) -> Commitments:
        owed = step.roster.derived(Commitments)
        state = self.state
        timezone = step.feeder.timezone
        if owed is not self._commitments or step.interval_start >= self._period_end:
            self._commitments = owed
            settings = owed.settings
            self._period_end = settings.period(local_date(step.interval_start, timezone), timezone)[1]
            if settings.expected_prices_usd_mwh not in ((), state.expected_usd_mwh):
                state.expected_usd_mwh = settings.expected_prices_usd_mwh
                state.steering.expect(state.expected_usd_mwh, settings.period_days * DAY_S)
        return owed

    def _within_limit(
        self, step: Step, shares: list[float], owed: Commitments, missing: list[str]
    ) -> list[float]:
        head, limit_kw, served_kw = self.state.head, step.limit_kw, self.state.served_kw
        if limit_kw is None:
            return shares
        if served_kw is None:
            served_kw = math.fsum(owed.subscribed_kw)
        if head is None or head.interval_start < step.interval_start - INTERVAL_S:
            missing.append("meter-readings: no load at the head, so strips up to the limit, or as before")
            return ration(shares, owed.subscribed_kw, max(limit_kw, served_kw))
        return ration(shares, owed.subscribed_kw, servable_kw(limit_kw, head.power_kw, served_kw))


def _price(step: Step, missing: list[str]) -> float | None:
    prices = step.price
    if prices is None or step.interval_start - prices.end >= max(STALE_PRICE_S, prices.step_s):
        missing.append("wholesale-prices: no recent price, so none interrupts")
        return None
    at = (step.interval_start - prices.interval_start) // prices.step_s
    return float(prices.price_usd_mwh[min(max(at, 0), len(prices.price_usd_mwh) - 1)])
