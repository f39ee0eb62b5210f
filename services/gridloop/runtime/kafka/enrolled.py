"""What the topics say is enrolled, and what has been erased."""

from collections.abc import AsyncIterator

from gridloop.contracts.controls import Erasure
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.erased import ErasedId
from gridloop.contracts.household import Consent
from gridloop.contracts.message import Effective, Message
from gridloop.contracts.topics import CONTROLS, ENROLMENT, Topic
from gridloop.runtime.homes.directory import Directory
from gridloop.runtime.homes.erasures import Erasures
from gridloop.runtime.kafka.broker import Broker, partition_of
from gridloop.runtime.kafka.follower import Follower, Record


async def read_enrolled(
    broker: Broker, *topics: Topic, wait_s: float | None = None
) -> dict[str, Feeder | Home]:
    """The last record under each key, less those that services would reject and those that are deleted."""
    enrolled: dict[str, Feeder | Home] = {}
    async for key, record in enrolment_history(broker, *topics, wait_s=wait_s):
        if record is None:
            enrolled.pop(key, None)
        else:
            enrolled[key] = record
    return enrolled


async def enrolment_history(
    broker: Broker, *topics: Topic, wait_s: float | None = None
) -> AsyncIterator[tuple[str, Feeder | Home | None]]:
    """Each record that services would take, with its key, in order. None stands for a deletion."""
    async with Follower(broker, topics, wait_s=wait_s) as follower:
        async for record in follower.history():
            if record.value is None:
                yield (record.key or b"").decode(errors="replace"), None
            elif isinstance(message := _accepted(broker, record), Feeder | Home):
                yield message.key, message


async def read_directory(broker: Broker, wait_s: float | None = None) -> Directory:
    """All enrolments and controls. They take effect when the directory is settled."""
    directory = Directory()
    async with Follower(broker, ENROLMENT, wait_s=wait_s) as follower:
        async for record in follower.history():
            if record.value is None:
                directory.forget(record.topic, (record.key or b"").decode(errors="replace"))
            elif isinstance(message := _accepted(broker, record), Effective):
                directory.take(message)
    return directory


async def read_erasures(broker: Broker, wait_s: float | None = None) -> Erasures:
    erasures = Erasures()
    async with Follower(broker, [CONTROLS], wait_s=wait_s) as follower:
        async for record in follower.history():
            if isinstance(message := _accepted(broker, record), Erasure | ErasedId):
                erasures.take(message)
    return erasures


async def read_consents(broker: Broker, wait_s: float | None = None) -> dict[str, Consent]:
    """Each household's last answer, by its home's key."""
    consents: dict[bytes | None, Consent] = {}
    async with Follower(broker, [CONTROLS], wait_s=wait_s) as follower:
        async for record in follower.history():
            if record.value is None:
                consents.pop(record.key, None)
            elif isinstance(message := _accepted(broker, record), Consent):
                consents[record.key] = message
    return {f"{each.feeder_id}/{each.home_id}": each for each in consents.values()}


def _accepted(broker: Broker, record: Record) -> Message | None:
    message = record.message()
    own = message and partition_of(message.feeder_id.encode(), broker.partitions)
    return message if own == record.partition else None
