"""The embedded host: every service in one process, with no broker and no encoding."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from gridloop.contracts.clock import Mark
from gridloop.contracts.message import Message
from gridloop.contracts.registry import topic_of
from gridloop.contracts.topics import TOPICS
from gridloop.runtime.partition import Partition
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
        self.partitions = [Partition(service, (saved or {}).get(service.name)) for service in services]
        self._listen = listen
        self._readers = {
            topic: [partition for partition in self.partitions if topic in partition.service.reads]
            for topic in TOPICS.values()
        }

        read = {topic for service in services for topic in service.reads}
        self._sinks = [p for p in self.partitions if read.isdisjoint(p.service.writes)]
        self._loop = [p for p in self.partitions if p not in self._sinks]

    def publish(self, messages: Iterable[Message]) -> None:
        """Messages made from users' values must have passed ``codec.decode`` or ``codec.checked``."""
        for message in messages:
            self._listen(message)
            for partition in self._readers[topic_of(message)]:
                if refused := partition.receive(message):
                    self.publish(refused)

    def run(self) -> None:
        """Decide every interval that can be decided.

        A service that nobody waits for takes all of its intervals in a row, which is much faster.
        """
        for partitions in (self._loop, self._sinks):
            moved = True
            while moved:
                moved = False
                for partition in partitions:
                    if outputs := partition.advance():
                        self._pass_on(outputs)
                        moved = True

    def _pass_on(self, outputs: list[Message]) -> None:
        for message in outputs:
            self._listen(message)
            if isinstance(message, Mark):
                key = f"{message.on}/{message.writer}"
                for partition in self._readers[TOPICS[message.on]]:
                    partition.mark(key, message.interval_start)
            else:
                due = message.due
                for partition in self._readers[message.topic]:
                    partition.hold(message, due)
