"""The processor interface: one feeder's decisions, one interval at a time, with no clock and no I/O."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import msgspec

from gridloop.contracts import topics
from gridloop.contracts.clock import STAGES, Stage, Tick
from gridloop.contracts.enrolment import Feeder, ProgramName
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.message import Header, Message, of_kind
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.contracts.rejection import MOST_NAMED_HOMES, Rejection
from gridloop.contracts.topics import Topic
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.saving.state import FIRST_FORMAT, rebuild

M = TypeVar("M", bound=Message)
S = TypeVar("S", bound=msgspec.Struct)


class Step(msgspec.Struct, gc=False):
    """All that a processor may know of one feeder at the start of one interval."""

    tick: Tick
    interval_start: int
    now: int
    """The latest time that the clock has told. It is past the interval while a service catches up."""
    roster: Roster
    feeder: Feeder
    messages: Sequence[Message]
    """What became known since the last step, in an order that does not depend on how topics interleaved,
    without repeats and without rows of unknown homes."""
    price: WholesalePrices | None
    """The latest real-time price at the feeder's point, if the service reads that topic."""
    weather: Weather | None
    """The latest observation at the feeder's place, if the service reads that topic."""
    network_limits: Sequence[FeederLimits]
    """Those that have not ended, if the service reads that topic. Of two for one slot, the later holds."""
    missing: tuple[str, ...]
    """The topics that a deadline cut short."""
    header: Header
    """The fields that every output begins with."""
    outputs: list[Message]

    @property
    def limit_kw(self) -> float | None:
        """The feeder's limit in this interval: the lower of the operator's and the network's."""
        return self.limit_at(self.interval_start) if self.network_limits else self.roster.limit_kw

    def limit_at(self, moment: int) -> float | None:
        own = self.roster.limit_kw
        for limits in reversed(self.network_limits):
            if limits.interval_start <= moment < limits.end:
                network = limits.limit_kw[(moment - limits.interval_start) // limits.step_s]
                return network if own is None else min(own, network)
        return own

    def of(self, kind: type[M]) -> list[M]:
        return of_kind(self.messages, kind)

    def emit(self, message: Message) -> None:
        """Its arrays must not change afterwards: the embedded host passes them on as they are."""
        self.outputs.append(message)

    def reject(self, message: Message, reason: str, home_ids: Sequence[str] = ()) -> None:
        self.emit(rejection(self.header, message.topic, reason, home_ids))


def rejection(header: Header, topic: Topic, reason: str, home_ids: Sequence[str] = ()) -> Rejection:
    named = tuple(home_id[:64] for home_id in home_ids[:MOST_NAMED_HOMES])
    return Rejection(**header, on=topic.name, reason=reason, home_ids=named, rows=len(home_ids))


class OutputGauge(NamedTuple):
    """A figure that a live worker shows Prometheus for each feeder, from the last output of a type."""

    name: str
    help: str
    kind: type[Message]
    value: Callable[[Any], float | None]
    """None takes the feeder's series away."""


class Processor(Generic[S]):
    """One instance serves one feeder. Whatever must survive a restart is in ``state``."""

    state_type: ClassVar[type[Any]]
    """A mutable struct whose fields all have defaults. ``runtime.saving.state`` says what it may hold."""
    stage: ClassVar[Stage]
    """The deadline that forces its decision."""
    reads: ClassVar[tuple[Topic, ...]] = ()
    """Beside ticks, enrolments and controls, which all processors read."""
    writes: ClassVar[tuple[Topic, ...]] = ()
    programs: ClassVar[tuple[ProgramName, ...]] = ()
    """If any are named, it runs only while the feeder has a home on one of them."""
    gauges: ClassVar[tuple[OutputGauge, ...]] = ()

    def __init__(self) -> None:
        self.state: S = self.state_type()

    def has_work(self, roster: Roster) -> bool:
        """It takes no step while this is false."""
        return not self.programs or not roster.programs.isdisjoint(self.programs)

    def state_format(self) -> int:
        """A worker of the first release drops the state that it does not know. Return ``GUARDED_FORMAT``
        while that would lose or double money, and such a worker refuses the partition instead."""
        return FIRST_FORMAT

    def observe(self, step: Step) -> None:
        """Take in what became known. Called at every tick."""

    def decide(self, step: Step) -> None:
        """Decide the interval. Called after ``observe``, except at the ticks that bracket a replay."""


MakeProcessor = Callable[[], Processor[Any]]
"""A processor's class, or a function that hands it the programs' parts."""


class Service:
    """Processors that run together under one name, which is the ``writer`` of their messages."""

    def __init__(self, name: str, processors: Sequence[MakeProcessor]) -> None:
        self.name = name
        self._makers = processors
        samples = self.new_processors()
        read = {topics.TICKS, *topics.ENROLMENT, *(topic for each in samples for topic in each.reads)}
        written = {topic for each in samples for topic in each.writes}
        self.stage: Stage = min((each.stage for each in samples), key=STAGES.index)
        self.reads = tuple(topic for topic in topics.TOPICS.values() if topic in read)
        """Every topic that a host must deliver, ticks among them."""
        self.read_set = frozenset(self.reads)
        self.writes = tuple(topic for topic in topics.TOPICS.values() if topic in written)
        """The topics that it marks. Any service may also write to ``rejected``."""
        self.gauges = tuple(gauge for each in samples for gauge in each.gauges)

    def new_processors(self) -> list[Processor[Any]]:
        """For one feeder, in the order in which they act."""
        return [make() for make in self._makers]


class FeederProcessors:
    """One service's processors for one feeder."""

    def __init__(self, service: Service, saved: Mapping[str, Any] | None = None) -> None:
        """``saved`` has the states to go on from, by the names of the processors' classes."""
        self._processors = service.new_processors()
        for processor in self._processors:
            if saved and type(processor).__name__ in saved:
                processor.state = rebuild(saved[type(processor).__name__], processor.state_type)
        self._roster: Roster | None = None
        self._working: list[Processor[Any]] = []

    def states(self) -> dict[str, Any]:
        """What must be saved, by the names of the processors' classes."""
        return {type(processor).__name__: processor.state for processor in self._processors}

    def state_format(self) -> int:
        return max(processor.state_format() for processor in self._processors)

    def act(self, step: Step) -> None:
        if step.roster is not self._roster:
            self._roster = step.roster
            self._working = [processor for processor in self._processors if processor.has_work(step.roster)]
        for processor in self._working:
            processor.observe(step)
            if step.tick.phase == "run":
                processor.decide(step)
