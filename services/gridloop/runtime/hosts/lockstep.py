"""The host of a replay in one process: all services take each interval in turn.

Its input is complete, checked and free of repeats, and its own services write the rest. So it needs no marks,
and the services can share one copy of the enrolments. Each processor gets the steps that a ``Partition``
would give it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from msgspec import Struct

from gridloop.contracts import topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.message import Header, Message
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.hosts.feeders import Feeders, Refused
from gridloop.runtime.hosts.input_buffer import NEVER, release_order
from gridloop.runtime.hosts.steps import new_step
from gridloop.runtime.processor import FeederProcessors, Service, Step, rejection


class _ServiceOnFeeder(Struct):
    service: Service
    processors: FeederProcessors
    waited_for: bool
    """Whether any service reads what it writes."""


class _Postponed(Struct, gc=False):
    processors: FeederProcessors
    step: Step


class Lockstep:
    def __init__(self, services: Sequence[Service]) -> None:
        """The services come in the order in which they act within an interval."""
        self._services = services
        self._read_by_any = {topic for service in services for topic in service.reads}
        self._feeders = Feeders()
        self._on_feeder: dict[str, list[_ServiceOnFeeder]] = {}
        self._held: defaultdict[int, list[Message]] = defaultdict(list)
        """Messages by the interval in which they are due."""
        self._postponed: list[_Postponed] = []

    def play(self, inputs: Iterable[Message]) -> list[Message]:
        """Decide each tick among the inputs, which hold all that is known by then. Returns the outputs.

        A service that nobody waits for takes all of its intervals in a row, which is much faster.
        """
        ticks = []
        for message in inputs:
            if isinstance(message, Tick):
                ticks.append(message)
            elif not isinstance(message, Mark) and message.topic in self._read_by_any:
                self._held[message.due].append(message)
        outputs: list[Message] = []
        previous = NEVER
        for tick in ticks:
            start = tick.interval_start
            due = self._feeders.take(self._release(start, previous), start)
            for refused in due.refused:
                outputs += self._rejections(refused, start)
            for enrolments in self._feeders.enrolments.values():
                roster = enrolments.roster(start)
                outputs += self._decide(tick, roster, due.of(roster.feeder))
            previous = start
        for postponed in self._postponed:
            postponed.processors.act(postponed.step)
            outputs += postponed.step.outputs
        self._postponed.clear()
        return outputs

    def _release(self, start: int, previous: int) -> list[Message]:
        """Remove what is due from the held messages, and give it in its fixed order."""
        released: list[Message] = []
        if start != previous + INTERVAL_S:
            for overdue in sorted(due for due in self._held if due < start):
                released += self._held.pop(overdue)
        released += self._held.pop(start, ())
        released.sort(key=release_order)
        return released

    def _rejections(self, refused: Refused, start: int) -> list[Message]:
        """Each service that reads the topic reports a refusal for itself."""
        topic, feeder_id = refused.message.topic, refused.message.feeder_id
        return [
            rejection(Header(writer=service.name, known_at=start, feeder_id=feeder_id), topic, refused.reason)
            for service in self._services
            if topic in service.reads
        ]

    def _decide(self, tick: Tick, roster: Roster, messages: list[Message]) -> list[Message]:
        """Give each service its turn on one feeder. Returns the outputs of those that are waited for."""
        feeder, start, latest = roster.feeder, tick.interval_start, self._feeders.latest
        if feeder.feeder_id not in self._on_feeder:
            self._on_feeder[feeder.feeder_id] = [self._start_on_feeder(each) for each in self._services]
        outputs: list[Message] = []
        for own in self._on_feeder[feeder.feeder_id]:
            if own.service.name not in feeder.writers:
                continue
            step = new_step(own.service, tick, roster, messages=messages, latest=latest, now=start)
            if own.waited_for:
                own.processors.act(step)
                self._pass_on(step.outputs, messages, start)
                outputs += step.outputs
            else:
                self._postponed.append(_Postponed(own.processors, step))
        return outputs

    def _start_on_feeder(self, service: Service) -> _ServiceOnFeeder:
        waited_for = not self._read_by_any.isdisjoint(service.writes)
        return _ServiceOnFeeder(service, FeederProcessors(service), waited_for=waited_for)

    def _pass_on(self, outputs: list[Message], messages: list[Message], start: int) -> None:
        """Add outputs to the feeder's messages of this interval, or hold them for a later one."""
        for output in outputs:
            topic = output.topic
            if topic not in self._read_by_any:
                continue
            due = output.due
            if due > start:
                self._held[due].append(output)
                continue
            messages.append(output)
            if len(messages) > 1 and release_order(messages[-2]) > release_order(output):
                messages.sort(key=release_order)
            if topic is topics.FEEDER_LIMITS and isinstance(output, FeederLimits):
                self._feeders.latest.take_limits(output, start)
