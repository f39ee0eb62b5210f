"""The host of a replay in one process: all services take each interval in turn.

Its input is complete, checked and free of repeats, and its own services write the rest. So it needs no marks,
and the services can share one copy of the enrolments. Each processor gets the steps that a ``Partition``
would give it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from gridloop.contracts import topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.message import Header, Message
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.hosts.feeders import Feeders, News
from gridloop.runtime.hosts.input_buffer import release_order
from gridloop.runtime.processor import FeederProcessors, Service, Step, rejection


class Lockstep:
    def __init__(self, services: Sequence[Service]) -> None:
        """The services come in the order in which they act within an interval."""
        self._services = services
        self._read = {topic for service in services for topic in service.reads}
        self._feeders = Feeders()
        self._turns: dict[str, list[_Turn]] = {}
        self._held: defaultdict[int, list[Message]] = defaultdict(list)
        self._done = -1

    def play(self, inputs: Iterable[Message]) -> list[Message]:
        """Decide each tick among the inputs, which hold all that is known by then. Returns the outputs.

        A service that nobody waits for takes all of its intervals in a row, which is much faster.
        """
        ticks, outputs, postponed = [], list[Message](), list[tuple[FeederProcessors, Step]]()
        for message in inputs:
            if isinstance(message, Tick):
                ticks.append(message)
            elif not isinstance(message, Mark) and message.topic in self._read:
                self._held[message.due].append(message)
        self._done = -1  # The inputs may have been due long ago.
        for tick in ticks:
            news = self._release(tick.interval_start, outputs)
            for enrolments in self._feeders.enrolments.values():
                self._decide(tick, enrolments.roster(tick.interval_start), news, outputs, postponed)
        for processors, step in postponed:
            processors.act(step)
            outputs += step.outputs
        return outputs

    def _release(self, start: int, outputs: list[Message]) -> News:
        held = self._held
        released = held.pop(start, [])
        if start != self._done + INTERVAL_S:
            released[:0] = [m for due in sorted(held) if due < start for m in held.pop(due)]
        self._done = start
        released.sort(key=release_order)
        news = self._feeders.take(released, start)
        for message, reason in news.refused:
            for service in self._services:
                if message.topic in service.reads:
                    header = Header(writer=service.name, known_at=start, feeder_id=message.feeder_id)
                    outputs.append(rejection(header, message.topic, reason))
        return news

    def _decide(
        self,
        tick: Tick,
        roster: Roster,
        news: News,
        outputs: list[Message],
        postponed: list[tuple[FeederProcessors, Step]],
    ) -> None:
        feeder, start, latest = roster.feeder, tick.interval_start, self._feeders.latest
        feeder_id, known = feeder.feeder_id, news.of(feeder)
        price, weather = latest.prices.get(feeder.settlement_point), latest.weather.get(feeder.weather_place)
        if feeder_id not in self._turns:
            self._turns[feeder_id] = [_Turn(service, self._read) for service in self._services]
        for turn in self._turns[feeder_id]:
            if turn.name not in feeder.writers:
                continue
            reads = turn.reads
            step = Step(
                tick,
                start,
                start,
                roster,
                feeder,
                [message for message in known if message.topic in reads],
                price if topics.WHOLESALE_PRICES in reads else None,
                weather if topics.WEATHER in reads else None,
                latest.limits.get(feeder_id, ()) if topics.FEEDER_LIMITS in reads else (),
                (),
                {"writer": turn.name, "known_at": start, "feeder_id": feeder_id},
                [],
            )
            if turn.waited_for:
                turn.processors.act(step)
                self._pass_on(step.outputs, known, start)
                outputs += step.outputs
            else:
                postponed.append((turn.processors, step))

    def _pass_on(self, outputs: list[Message], known: list[Message], start: int) -> None:
        """``known`` has the feeder's messages of this interval, for the services whose turn is to come."""
        for message in outputs:
            if (topic := message.topic) not in self._read:
                continue
            if (due := message.due) > start:
                self._held[due].append(message)
                continue
            known.append(message)
            if len(known) > 1 and release_order(known[-2]) > release_order(message):
                known.sort(key=release_order)
            if topic is topics.FEEDER_LIMITS and isinstance(message, FeederLimits):
                self._feeders.latest.take_limits(message, start)


class _Turn:
    """One service on one feeder."""

    __slots__ = ("name", "processors", "reads", "waited_for")

    def __init__(self, service: Service, read_by_any: set[topics.Topic]) -> None:
        self.name, self.reads, self.processors = (
            service.name,
            frozenset(service.reads),
            FeederProcessors(service),
        )
        self.waited_for = not read_by_any.isdisjoint(service.writes)
