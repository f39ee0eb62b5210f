"""One service on one partition. A host that must wait for its input drives this class.

A host calls ``receive`` or ``receive_bytes`` for each input, in order within a topic, then ``advance`` until
it returns nothing, and stores ``save`` together with those outputs and its place in the input.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Batch, Header, Message
from gridloop.contracts.registry import topic_of
from gridloop.contracts.rejection import MOST_QUOTED_CHARACTERS
from gridloop.contracts.set_aside import FeederFault, ResumeFeeder
from gridloop.contracts.topics import DRIVER, GATEWAY, Topic
from gridloop.runtime.homes.enrolments import Enrolments, EnrolmentState, HomeBlock
from gridloop.runtime.hosts.feeders import Feeders, Latest
from gridloop.runtime.hosts.input_buffer import BufferState, InputBuffer, Source
from gridloop.runtime.hosts.isolation import IsolatedFeeder, SetAside
from gridloop.runtime.hosts.kept_input import IntervalInput
from gridloop.runtime.hosts.quick_timing import QuickTiming, quick_timing
from gridloop.runtime.processor import Service, rejection
from gridloop.runtime.saving.sharing import with_shared_values
from gridloop.runtime.saving.state import FIRST_FORMAT, Path, Snapshots, rebuild

_BUFFER_KEY = "gate"
"""The name under which the first release saved the input buffer."""


class Partition:
    """Its feeders move through time together, so one mark speaks for all of them."""

    def __init__(self, service: Service, saved: Mapping[str, bytes] | None = None) -> None:
        self.service = service
        self._snapshots = Snapshots()
        tree = self._snapshots.load(saved or {}, _revive_homes)
        self._buffer = InputBuffer(service, rebuild(tree.get(_BUFFER_KEY, {}), BufferState))
        enrolments = {
            feeder_id: Enrolments(rebuild(state, EnrolmentState))
            for feeder_id, state in tree.get("feeders", {}).items()
        }
        self._feeders = Feeders(enrolments=enrolments, latest=rebuild(tree.get("latest", {}), Latest))
        set_aside = {name: rebuild(saved, SetAside) for name, saved in tree.get("set_aside", {}).items()}
        self._work = {
            feeder_id: IsolatedFeeder(
                service, feeder_id, tree["processors"][feeder_id], set_aside.get(feeder_id)
            )
            for feeder_id in enrolments
        }
        self._driver_sources = self._buffer.sources([DRIVER])
        self._sources: list[Source] | None = None
        """Those that the feeders list. They can change only while a feeder's record is held back."""
        self._quick: QuickTiming | None = None
        self._feeder_records_held = True

    @property
    def done(self) -> int:
        """The last interval that was decided, or -1."""
        return self._buffer.done

    @property
    def next_tick(self) -> Tick | None:
        return self._buffer.next_tick

    @property
    def now(self) -> int:
        """The latest time that it has been told, or -1."""
        return self._buffer.now

    def tell_time(self, now: int) -> None:
        """For a live host, which may know that it is later than the ticks that it has handed over say."""
        self._buffer.tell_time(now)

    def can_advance(self) -> bool:
        tick = self._buffer.next_tick
        ready = tick is not None and (self._buffer.is_forced(tick) or not self._unmarked(tick))
        return ready and not self.is_full()

    def faults(self) -> list[FeederFault]:
        """The feeders that are set aside, or catching up."""
        return [fault for own in self._work.values() if (fault := own.fault(self.done))]

    def is_full(self) -> bool:
        """Whether a feeder's kept input is at its bound. The partition then waits for an order."""
        return any(fault.status == "full" for fault in self.faults())

    def backlog(self) -> int:
        """How many messages are held back, for a host that bounds its buffers."""
        return self._buffer.backlog()

    def receive(self, message: Message) -> list[Message]:
        """Take a message that is known to be well formed. Returns any rejection."""
        if isinstance(message, ResumeFeeder):
            # It is not held for its interval, which a full partition would never reach.
            if message.feeder_id in self._work:
                self._work[message.feeder_id].resume()
            return []
        if reason := self._buffer.admit(message):
            return [self._rejection(message, reason)]
        if isinstance(message, Feeder):
            self._feeder_records_held = True
        return []

    def receive_bytes(self, topic: Topic, key: bytes | None, value: bytes) -> list[Message]:
        """Take a record from outside the process. Returns any rejections."""
        try:
            checked = codec.decode(value, topic, key)
        except InputError as error:
            return [self.refuse(topic, error.cause, value)]
        header = self._header(checked.message.feeder_id)
        refused: list[Message] = [
            rejection(header, topic, bad.reason, bad.home_ids) for bad in checked.bad_rows
        ]
        if checked.unknown_fields:
            reason = (
                f"taken without fields that this release does not know: {', '.join(checked.unknown_fields)}"
            )
            refused.append(rejection(header, topic, reason[:MOST_QUOTED_CHARACTERS]))
        return refused + self.receive(self._with_less_memory(checked.message))

    def refuse(self, topic: Topic, reason: str, value: bytes) -> Message:
        """The rejection of a whole record."""
        excerpt = value[:MOST_QUOTED_CHARACTERS].decode(errors="replace")
        refusal = rejection(self._header(""), topic, reason[:MOST_QUOTED_CHARACTERS])
        return msgspec.structs.replace(refusal, excerpt=excerpt)

    def waiting_for(self) -> list[str]:
        """The marks, as ``topic/writer``, that the next tick lacks."""
        tick = self._buffer.next_tick
        return [] if tick is None else [source.key for source in self._unmarked(tick)]

    def advance(self) -> list[Message]:
        """Decide the next interval if it is ready. Returns its outputs, which end with marks, or nothing."""
        tick = self._buffer.next_tick
        if tick is None or not self.can_advance():
            return []
        start = tick.interval_start
        missing = tuple(source.topic.name for source in self._unmarked(tick) if source.writer != GATEWAY)
        outputs = [
            self._rejection(message, "known_at lies far in the future")
            for message in self._buffer.remove_far_future()
        ]
        due = self._feeders.take(self._buffer.release(), start)
        outputs += [self._rejection(refused.message, refused.reason) for refused in due.refused]
        catching_up = sum(own.catching_up for own in self._work.values())
        for feeder_id, enrolments in self._feeders.enrolments.items():
            if feeder_id not in self._work:
                self._work[feeder_id] = IsolatedFeeder(self.service, feeder_id)
            messages = due.of(enrolments.state.feeder)
            interval = IntervalInput(
                tick=tick, messages=messages, latest=self._feeders.latest, missing=missing
            )
            outputs += self._work[feeder_id].decide(interval, enrolments, self._buffer.now, catching_up)
        name = self.service.name
        for topic in self.service.writes:
            outputs.append(Mark(writer=name, known_at=start, on=topic.name, interval_start=start))
        return outputs

    def save(self) -> dict[str, bytes | None]:
        """The blocks of state that changed since the last call. None stands for one that is gone."""
        tree = {
            _BUFFER_KEY: self._buffer.snapshot(),
            "latest": self._feeders.latest,
            "feeders": {feeder_id: own.state for feeder_id, own in self._feeders.enrolments.items()},
            "processors": {feeder_id: own.processors.states() for feeder_id, own in self._work.items()},
        }
        if set_aside := {feeder_id: own.set_aside for feeder_id, own in self._work.items() if own.set_aside}:
            tree["set_aside"] = set_aside
        state_format = max((own.state_format() for own in self._work.values()), default=FIRST_FORMAT)
        return self._snapshots.save(tree, state_format)

    def _unmarked(self, tick: Tick) -> list[Source]:
        """The sources that the tick waits for. The driver is first, for its records list the others."""
        if tick.writer == DRIVER and (unmarked := self._buffer.unmarked(tick, self._driver_sources)):
            return unmarked
        if self._sources is None or self._feeder_records_held:
            records = self._feeder_records(tick)
            self._sources = self._buffer.sources({w for record in records for w in record.writers} - {DRIVER})
            self._quick = quick_timing(self.service, records)
        unmarked = self._buffer.unmarked(tick, self._sources)
        if self._quick and self._quick.has_closed(tick, self._buffer, self._feeders.latest):
            return [source for source in unmarked if source.writer != GATEWAY]
        return unmarked

    def _feeder_records(self, tick: Tick) -> list[Feeder]:
        """As they will stand at the tick."""
        records = {feeder_id: own.state.feeder for feeder_id, own in self._feeders.enrolments.items()}
        held = [record for record in self._buffer.held(topics.FEEDERS) if isinstance(record, Feeder)]
        records.update((record.feeder_id, record) for record in held if record.due <= tick.interval_start)
        self._feeder_records_held = bool(held)
        return list(records.values())

    def _with_less_memory(self, message: Message) -> Message:
        """An equal message, which shares its values with those that are held already."""
        if isinstance(message, Home):
            return with_shared_values(message)
        enrolments = self._feeders.enrolments.get(message.feeder_id)
        if enrolments and isinstance(message, Batch):
            return enrolments.with_own_ids(message)
        return message

    def _rejection(self, message: Message, reason: str) -> Message:
        return rejection(self._header(message.feeder_id), topic_of(message), reason)

    def _header(self, feeder_id: str) -> Header:
        return Header(writer=self.service.name, known_at=max(self._buffer.now, 0), feeder_id=feeder_id)


def _revive_homes(path: Path, piece: Any) -> Any:
    match path:
        case ("feeders", _, "blocks", _) | ("set_aside", _, "kept", "enrolments", "blocks", _):
            return rebuild(piece, HomeBlock)
    return piece
