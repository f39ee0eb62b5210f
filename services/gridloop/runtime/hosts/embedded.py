"""The embedded host: every service in one process, with no broker, for input that comes in its own time."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from gridloop.contracts.message import Message
from gridloop.contracts.registry import topic_of
from gridloop.contracts.topics import TOPICS
from gridloop.runtime.hosts.partition import Partition
from gridloop.runtime.processor import Service


class EmbeddedHost:
    """``listen`` is called with every message on every topic, in the order of writing."""

    def __init__(
        self,
        services: Sequence[Service],
        listen: Callable[[Message], None],
        saved: Mapping[str, Mapping[str, bytes]] | None = None,
    ) -> None:
        """``saved`` has the blocks of state to go on from, by service."""
        blocks = saved or {}
        self.partitions = [Partition(service, blocks.get(service.name)) for service in services]
        self._listen = listen
        self._readers = {
            topic: [partition for partition in self.partitions if topic in partition.service.reads]
            for topic in TOPICS.values()
        }

    def publish(self, messages: Iterable[Message]) -> None:
        """Messages made from users' values must have passed ``codec.decode`` or ``codec.checked``."""
        for message in messages:
            self._listen(message)
            for partition in self._readers[topic_of(message)]:
                rejections = partition.receive(message)
                self.publish(rejections)

    def run(self) -> None:
        """Decide every interval that can be decided."""
        moved = True
        while moved:
            moved = False
            for partition in self.partitions:
                if outputs := partition.advance():
                    self.publish(outputs)
                    moved = True
