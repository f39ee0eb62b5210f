"""What the topics say is enrolled."""

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.topics import Topic
from gridloop.runtime.kafka.broker import Broker, partition_of
from gridloop.runtime.kafka.follower import Follower


async def read_enrolled(
    broker: Broker, *topics: Topic, wait_s: float | None = None
) -> dict[str, Feeder | Home]:
    """The last record under each key, less those that services would reject."""
    enrolled: dict[str, Feeder | Home] = {}
    async with Follower(broker, topics, wait_s=wait_s) as follower:
        async for record in follower.history():
            message = record.message()
            if not isinstance(message, Feeder | Home):
                continue
            if partition_of(message.feeder_id.encode(), broker.partitions) == record.partition:
                enrolled[message.key] = message
    return enrolled
