"""When a partition with quick timing stops waiting for real devices, which send no marks."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridloop.contracts.clock import Tick
from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.contracts.topics import GATEWAY, WHOLESALE_PRICES
from gridloop.runtime.hosts.feeders import Latest
from gridloop.runtime.hosts.input_buffer import InputBuffer
from gridloop.runtime.processor import Service

_EARLY_S = 60
"""After a dispatch price that came so soon into its interval, the next is expected as soon."""


@dataclass(frozen=True)
class QuickTiming:
    points: frozenset[str]
    """The feeders' settlement points."""

    def has_closed(self, tick: Tick, buffer: InputBuffer, latest: Latest) -> bool:
        """At the first deadline. ERCOT is asked for its price at that same moment, so a price that is
        expected is waited for, until the second. Otherwise every decision would use the price before."""
        passed = buffer.deadlines_passed(tick)
        if passed != 1:
            return passed > 1
        start, before = tick.interval_start, tick.interval_start - INTERVAL_S
        dispatch = [
            prices
            for prices in (*latest.prices.values(), *buffer.held(WHOLESALE_PRICES))
            if isinstance(prices, WholesalePrices) and prices.market == "dispatch"
        ]
        expected = {prices.point for prices in dispatch if before <= prices.known_at < before + _EARLY_S}
        arrived = {prices.point for prices in dispatch if prices.known_at >= start}
        return expected & self.points <= arrived


def quick_timing(service: Service, feeders: Sequence[Feeder]) -> QuickTiming | None:
    """None unless every feeder with real devices asks for it, and for a stage that no signal waits for."""
    with_devices = [feeder for feeder in feeders if GATEWAY in feeder.writers]
    if service.stage == "delivery" or {feeder.timing for feeder in with_devices} != {"quick"}:
        return None
    return QuickTiming(frozenset(feeder.settlement_point for feeder in feeders))
