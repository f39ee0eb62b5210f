"""The hedge's setbacks as events, for OpenADR."""

from collections.abc import Iterator

from gridloop.contracts.hedge_messages import HedgeEvent
from gridloop.gateway.events import Event, EventSource, Quantity
from gridloop.signals.home import FeederSignals, HomeSignal


class HedgeEvents(EventSource):
    title = "Thermostat events at high wholesale prices"
    quantities = ("level", "setback_c")

    def feeder_events(self, signals: FeederSignals) -> Iterator[Event]:
        for event in _latest_by_retailer(signals).values():
            if event.ended_at is None:
                yield Event(
                    name=f"{event.cause} event of {event.retailer}",
                    start=event.started_at,
                    step_s=min(event.latest_end, event.expires_at) - event.started_at,
                    intervals=[_setback(event, event.setback_c)],
                    created_at=event.started_at,
                    modified_at=event.known_at,
                )

    def home_events(self, signals: FeederSignals, home_id: str, signal: HomeSignal) -> Iterator[Event]:
        if signal.expires_at is None or not signals.hears_its_program(home_id):
            return
        home = signals.roster.homes[signals.roster.row_of[home_id]]
        event = _latest_by_retailer(signals).get(home.retailer)
        start = event.started_at if event else signal.issued_at
        yield Event(
            name="setback",
            start=start,
            step_s=signal.expires_at - start,
            intervals=[_setback(event, signal.setback_c)],
            created_at=start,
            modified_at=event.known_at if event else start,
        )


def _latest_by_retailer(signals: FeederSignals) -> dict[str, HedgeEvent]:
    return {event.retailer: event for event in signals.decisions.of(HedgeEvent)}


def _setback(event: HedgeEvent | None, setback_c: float) -> dict[Quantity, float]:
    return {"level": 3 if event and event.cause == "emergency" else 1, "setback_c": setback_c}
