"""The local price as events, for OpenADR."""

from collections.abc import Iterator

from gridloop.contracts.market import LocalPrice
from gridloop.gateway.events import Event, EventSource, one_interval_s, signal_events
from gridloop.signals.home import FeederSignals, HomeSignal


class MarketEvents(EventSource):
    title = "A local price every five minutes"
    quantities = ("price_usd_mwh", "level")

    def feeder_events(self, signals: FeederSignals) -> Iterator[Event]:
        for price in signals.latest(LocalPrice)[-1:]:
            yield Event(
                name="price",
                start=price.interval_start,
                step_s=one_interval_s(signals),
                intervals=[{"price_usd_mwh": price.price_usd_mwh}],
                created_at=price.decided_at,
                modified_at=price.decided_at,
            )

    def home_events(self, signals: FeederSignals, home_id: str, signal: HomeSignal) -> list[Event]:
        return signal_events(signal, one_interval_s(signals))
