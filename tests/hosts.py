"""Hosts that treat the services worse than any real one does."""

import random
from collections import deque

from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Tick
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.registry import topic_of
from gridloop.programs import PROGRAMS
from gridloop.runtime.hosts.partition import Partition


class Restartable:
    """A partition with its saved state, which can be thrown away and restored from that."""

    def __init__(self, service):
        self.partition = Partition(service)
        self.saved = {}

    def restart(self):
        self.saved |= self.partition.save()
        self.saved = {name: block for name, block in self.saved.items() if block is not None}
        self.partition = Partition(self.partition.service, self.saved)


def chaotic(seed, repeats=0.0, restarts=0.0):
    """A replay's host that encodes every message and delivers each topic at its own random pace."""

    def play(plan, recorder, progress):
        chance = random.Random(seed)
        workers = [Restartable(PROGRAMS.service(name)) for name in plan.services]
        queues = {(worker, topic): deque() for worker in workers for topic in worker.partition.service.reads}

        def publish(messages):
            for message in messages:
                topic, record = topic_of(message), (message.key.encode(), codec.encode(message))
                recorder.listen(codec.decode(record[1]).message)
                for worker in workers:
                    if (worker, topic) in queues:
                        queues[worker, topic].append(record)

        for scene in plan.script.scenes(24):
            publish(scene.messages)
            while waiting := [key for key, queue in queues.items() if queue]:
                worker, topic = chance.choice(waiting)
                queue = queues[worker, topic]
                for _ in range(chance.randint(1, len(queue))):
                    record = queue.popleft()
                    publish(worker.partition.receive_bytes(topic, *record))
                    if chance.random() < repeats:
                        queue.insert(chance.randint(0, len(queue)), record)
                while outputs := worker.partition.advance():
                    publish(outputs)
                if chance.random() < restarts:
                    worker.restart()
        assert all(worker.partition.done == scene.last_tick for worker in workers)

    return play


class LiveFeeder:
    """One service on one feeder, fed by hand under a live clock. All input goes through the codec."""

    def __init__(self, service, start, homes, **settings):
        self.worker, self.now, self.outputs = Restartable(PROGRAMS.service(service)), start, []
        self.send(Feeder(**self.header(), writers=(service,), **settings))
        for home_id, own in homes.items():
            self.send(Home(**self.header(), home_id=home_id, account=f"p-{home_id}", **own))

    def header(self, **changes):
        return {"writer": topics.GATEWAY, "known_at": self.now, "feeder_id": "f"} | changes

    def send(self, message):
        partition = self.worker.partition
        self.outputs += partition.receive_bytes(
            topic_of(message), message.key.encode(), codec.encode(message)
        )

    def tick(self, moment=None, known_at=None):
        """Decide one interval, and return what it wrote."""
        self.now = self.now if moment is None else moment
        self.send(Tick(writer="clock", known_at=known_at or self.now, interval_start=self.now))
        outputs = self.worker.partition.advance()
        self.outputs += outputs
        self.now += 300
        return outputs

    def of(self, kind):
        return [message for message in self.outputs if isinstance(message, kind)]
