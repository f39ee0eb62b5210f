"""A home's power limits as events, for OpenADR."""

from collections.abc import Iterator

from gridloop.contracts.dapp import PowerProfiles
from gridloop.contracts.timegrid import HOUR_S
from gridloop.gateway.events import Event, EventSource, signal_events
from gridloop.signals.home import FeederSignals, HomeSignal


class DappEvents(EventSource):
    title = "A low-tariff power limit for each slot of the day"
    quantities = ("limit_kw", "price_usd_mwh")

    def home_events(self, signals: FeederSignals, home_id: str, signal: HomeSignal) -> Iterator[Event]:
        if signal.status in ("active", "none"):
            latest = {p.expires_at: p for p in signals.decisions.of(PowerProfiles) if home_id in p.home_ids}
            for day in latest.values():
                limits_kw = day.limit_kw[day.home_ids.index(home_id)].tolist()
                yield Event(
                    name="power limits",
                    start=day.interval_start,
                    step_s=day.step_s,
                    intervals=[{"limit_kw": limit_kw} for limit_kw in limits_kw],
                    created_at=day.known_at,
                    modified_at=day.known_at,
                )
        if signal.limit_kw is None:
            # A home with no limit has a time-of-use price, which holds for an hour.
            yield from signal_events(signal, HOUR_S)
