"""The power of a home's served strips as events, for OpenADR."""

from gridloop.gateway.events import Event, EventSource, one_interval_s, signal_events
from gridloop.signals.home import FeederSignals, HomeSignal


class PriorityEvents(EventSource):
    title = "Priority service: the power of the strips that are served"
    quantities = ("limit_kw",)

    def home_events(self, signals: FeederSignals, home_id: str, signal: HomeSignal) -> list[Event]:
        return signal_events(signal, one_interval_s(signals))
