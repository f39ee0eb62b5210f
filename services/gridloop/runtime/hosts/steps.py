"""How every host makes the ``Step`` that it hands to a service's processors."""

from gridloop.contracts.clock import Tick
from gridloop.contracts.message import Message
from gridloop.contracts.topics import FEEDER_LIMITS, WEATHER, WHOLESALE_PRICES
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.hosts.feeders import Latest
from gridloop.runtime.processor import Service, Step


def new_step(
    service: Service,
    tick: Tick,
    roster: Roster,
    *,
    messages: list[Message],
    latest: Latest,
    now: int,
    missing: tuple[str, ...] = (),
) -> Step:
    """Of the messages and the latest values, the service is given those of the topics that it reads."""
    feeder, reads = roster.feeder, service.read_set
    return Step(
        tick=tick,
        interval_start=tick.interval_start,
        now=now,
        roster=roster,
        feeder=feeder,
        messages=[message for message in messages if message.topic in reads],
        price=latest.prices.get(feeder.settlement_point) if WHOLESALE_PRICES in reads else None,
        weather=latest.weather.get(feeder.weather_place) if WEATHER in reads else None,
        network_limits=latest.limits.get(feeder.feeder_id, ()) if FEEDER_LIMITS in reads else (),
        missing=missing,
        header={"writer": service.name, "known_at": tick.interval_start, "feeder_id": feeder.feeder_id},
        outputs=[],
    )
