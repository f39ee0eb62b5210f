"""What the monitor shows of the hedge: strikes, events and what they delivered."""

from collections.abc import Iterator
from typing import Any

from gridloop.contracts.hedge_messages import HedgeDelivery, HedgeEvent, PriceOutlook
from gridloop.contracts.message import Message
from gridloop.monitor.feeder import FeederState
from gridloop.monitor.parts import Figure, MonitorPart
from gridloop.programs.hedge.strikes import strikes_usd_mwh
from gridloop.runtime.homes.roster import Roster

_HELP = {
    "hedge_event_active": "1 during an event.",
    "hedge_homes_set_back": "Homes whose thermostats are set back.",
    "hedge_strike_usd_mwh": "The strike that holds.",
    "hedge_spike_chance": "The highest chance of a spike in the next hour.",
    "hedge_last_removed_kwh": "Energy that the last measured event removed.",
    "hedge_last_value_usd": "What the last measured event was worth, before credits.",
    "hedge_last_net_value_usd": "What it left the retailer, after credits.",
}


class HedgeMonitor(MonitorPart):
    help = _HELP
    sheds = ("hedge",)

    def figures(self, feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
        events = {event.retailer: event for event in feeder.of(HedgeEvent) if now < event.expires_at}
        for retailer, strike_usd_mwh in roster.derived(strikes_usd_mwh).items():
            labels, event = {"retailer": retailer}, events.get(retailer)
            yield Figure("hedge_event_active", event is not None and event.ended_at is None, labels)
            yield Figure("hedge_homes_set_back", event.homes_set_back if event else 0, labels)
            yield Figure("hedge_strike_usd_mwh", strike_usd_mwh, labels)
        for outlook in feeder.of(PriceOutlook):
            yield Figure("hedge_spike_chance", max(outlook.spike_chance[:4]))
        for delivery in feeder.of(HedgeDelivery):
            if measured := delivery.measurement:
                labels = {"retailer": delivery.retailer}
                yield Figure("hedge_last_removed_kwh", measured.removed_kwh.value, labels)
                yield Figure("hedge_last_value_usd", measured.value_usd.value, labels)
                yield Figure(
                    "hedge_last_net_value_usd", measured.value_usd.value - measured.credit_usd, labels
                )

    def live_status(self, feeder: FeederState, now: int) -> dict[str, Any]:
        return {"events": [event for event in feeder.recent(HedgeEvent, now) if event.homes_set_back]}

    def history(self, message: Message) -> dict[str, float | None]:
        return {"homes_set_back": message.homes_set_back} if isinstance(message, HedgeEvent) else {}
