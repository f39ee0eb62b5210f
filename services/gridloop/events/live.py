"""Events on Kafka, for commands and services that hold no copy of the enrolments."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from gridloop.contracts import codec, topics
from gridloop.contracts.audit import change_of
from gridloop.contracts.events import EventDelivery
from gridloop.events import schedule as planning
from gridloop.events.listing import EventRequest, FleetEvent
from gridloop.events.rules import EventRules, OwnEvent
from gridloop.events.schedule import Fleet, Plan
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.clock import system_time
from gridloop.runtime.kafka.enrolled import read_directory
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.kafka.publisher import Publisher
from gridloop.runtime.live.settings import COMMAND_WAIT_S

WRITER = "operator"


async def schedule(
    broker: Broker,
    rules: EventRules,
    event_id: str,
    request: EventRequest,
    *,
    changed_by: str,
    preview: bool = False,
) -> FleetEvent:
    """Schedule or change an event. Raises ``EventRefused``. A preview writes nothing."""
    fleet = await read_fleet(broker, rules, changed_by)
    if fleet.counting_own_events():
        fleet = replace(fleet, own_events=await _own_events(broker, rules))
    plan = planning.plan(event_id, request, fleet)
    if not preview:
        await _write(broker, [plan])
    return plan.event


async def cancel(broker: Broker, rules: EventRules, event_id: str, *, changed_by: str) -> FleetEvent:
    events = await carry_out(broker, rules, lambda fleet: [planning.cancel(event_id, fleet)], changed_by)
    return events[0]


async def carry_out(
    broker: Broker, rules: EventRules, decide: Callable[[Fleet], Sequence[Plan]], changed_by: str
) -> list[FleetEvent]:
    plans = decide(await read_fleet(broker, rules, changed_by))
    await _write(broker, plans)
    return [plan.event for plan in plans]


async def read_fleet(broker: Broker, rules: EventRules, changed_by: str = "") -> Fleet:
    directory = await read_directory(broker, COMMAND_WAIT_S)
    now = await system_time(broker, COMMAND_WAIT_S)
    directory.settle(now)
    rosters = {name: roster for name in directory.feeders if (roster := directory.roster(name, now))}
    return Fleet(rosters=rosters, rules=rules, now=now, writer=WRITER, changed_by=changed_by)


async def read_deliveries(broker: Broker, event_id: str) -> list[EventDelivery]:
    found = []
    async with Follower(broker, [topics.LEDGER], wait_s=COMMAND_WAIT_S) as follower:
        async for record in follower.history():
            # Most of the ledger is postings, which are slow to decode.
            message = record.message() if event_id.encode() in (record.value or b"") else None
            if isinstance(message, EventDelivery) and message.event_id == event_id:
                found.append(message)
    return found


async def _own_events(broker: Broker, rules: EventRules) -> dict[str, list[OwnEvent]]:
    found: dict[str, list[OwnEvent]] = {}
    async with Follower(broker, [topics.LEDGER], wait_s=COMMAND_WAIT_S) as follower:
        async for record in follower.history():
            if (message := record.message()) is None:
                continue
            for own in filter(None, (rule.own_event(message) for rule in rules.values())):
                found.setdefault(message.feeder_id, []).append(own._replace(parties=()))
    return found


async def _write(broker: Broker, plans: Sequence[Plan]) -> None:
    if orders := [codec.checked(order) for plan in plans for order in plan.orders]:
        async with Publisher(broker, wait_s=COMMAND_WAIT_S) as publisher:
            await publisher.publish([*orders, *(change_of(order, order.changed_by) for order in orders)])
