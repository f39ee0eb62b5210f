"""What commands write to a system on Kafka: enrolments, and a feeder's limit."""

from collections.abc import Collection, Sequence

from gridloop.contracts.audit import change_of
from gridloop.contracts.controls import OperatorLimit
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError
from gridloop.contracts.topics import FEEDERS, HOMES
from gridloop.enrolment.files import FileRecord
from gridloop.enrolment.records import OPERATOR, Changes, changes_for, without_erased, without_withdrawn
from gridloop.enrolment.rules import EnrolmentRules
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.clock import system_time
from gridloop.runtime.kafka.enrolled import read_consents, read_enrolled, read_erasures
from gridloop.runtime.kafka.publisher import Publisher
from gridloop.runtime.live.settings import COMMAND_WAIT_S


async def find_changes(
    broker: Broker,
    entries: Sequence[FileRecord],
    rules: EnrolmentRules,
    *,
    new_occupants: Collection[str],
    effective_from: int,
) -> Changes:
    """What the entries would change in what is enrolled now."""
    enrolled = await read_enrolled(broker, FEEDERS, HOMES, wait_s=COMMAND_WAIT_S)
    # Read after the homes, so that it tells of every erasure that they show.
    erasures = await read_erasures(broker, COMMAND_WAIT_S)
    now = await system_time(broker, COMMAND_WAIT_S)
    enrolled = {k: r for k, r in enrolled.items() if not (isinstance(r, Home) and erasures.is_blank(r))}
    wanted = without_erased(entries, enrolled, erasures, now, new_occupants)
    changes = changes_for(wanted, enrolled, rules, now, effective_from)
    if any(_returns(home, enrolled.get(home.key)) for home in changes.homes):
        return without_withdrawn(changes, await read_consents(broker, COMMAND_WAIT_S))
    return changes


def _returns(home: Home, old: Feeder | Home | None) -> bool:
    return home.active and isinstance(old, Home) and not old.active


async def publish_changes(broker: Broker, changes: Changes) -> None:
    async with Publisher(broker, wait_s=COMMAND_WAIT_S) as publisher:
        # Feeders are stored first, so that no service meets a home whose feeder it lacks.
        await publisher.publish(changes.feeders)
        await publisher.publish(changes.homes)
        await publisher.publish(change_of(m, "gridloop enrol") for m in (*changes.feeders, *changes.homes))


async def order_limit(
    broker: Broker, feeder_id: str, limit_kw: float | None, *, effective_from: int, changed_by: str
) -> OperatorLimit:
    """None goes back to the limit in the feeder's record."""
    feeders = await read_enrolled(broker, FEEDERS, wait_s=COMMAND_WAIT_S)
    if feeder_id not in feeders:
        known = ", ".join(sorted(feeders)[:10]) or "none"
        raise InputError(f"no feeder {feeder_id!r} is enrolled; among those that are: {known}")
    order = OperatorLimit(
        writer=OPERATOR,
        known_at=await system_time(broker, COMMAND_WAIT_S),
        feeder_id=feeder_id,
        effective_from=effective_from,
        changed_by=changed_by,
        limit_kw=limit_kw,
    )
    async with Publisher(broker, wait_s=COMMAND_WAIT_S) as publisher:
        await publisher.publish([order, change_of(order, changed_by or "gridloop limit")])
    return order
