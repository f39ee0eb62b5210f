"""What the topics say of the feeders that are set aside, and the order to resume them."""

from collections.abc import Sequence

from gridloop.contracts.audit import change_of
from gridloop.contracts.errors import InputError
from gridloop.contracts.set_aside import FeederFault, ResumeFeeder
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.clock import system_time
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.kafka.publisher import Publisher
from gridloop.runtime.live.settings import COMMAND_WAIT_S


async def read_faults(broker: Broker) -> list[FeederFault]:
    """The last word on each feeder and service that has not recovered."""
    latest: dict[str, FeederFault] = {}
    async with Follower(broker, [FeederFault.topic], wait_s=COMMAND_WAIT_S) as follower:
        async for record in follower.history():
            if isinstance(message := record.message(), FeederFault):
                latest[message.key] = message
    return [fault for _, fault in sorted(latest.items()) if fault.status != "recovered"]


async def order_resumption(broker: Broker, named: Sequence[str] | None, changed_by: str) -> list[str]:
    """For the named feeders, or else for all that wait for it. Gives those for which it was ordered."""
    waiting = sorted({fault.feeder_id for fault in await read_faults(broker) if fault.awaits_order})
    feeders = sorted(set(named)) if named else waiting
    for feeder in feeders:
        if feeder not in waiting:
            others = ", ".join(waiting[:10]) or "none"
            raise InputError(f"no feeder {feeder!r} waits to be resumed; among those that do: {others}")
    now = await system_time(broker, COMMAND_WAIT_S)
    async with Publisher(broker, wait_s=COMMAND_WAIT_S) as publisher:
        for feeder in feeders:
            order = ResumeFeeder(writer="operator", known_at=now, feeder_id=feeder, changed_by=changed_by)
            await publisher.publish([order, change_of(order, changed_by or "gridloop faults resume")])
    return feeders
