"""One service on one partition. A host that must wait for its input drives this class.

A host calls ``receive`` or ``receive_bytes`` for each input, in order within a topic, then ``advance`` until
it returns nothing, and stores ``save`` together with those outputs and its place in the input.
"""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Batch, Header, Message
from gridloop.contracts.registry import topic_of
from gridloop.contracts.rejection import MOST_QUOTED_CHARACTERS
from gridloop.contracts.topics import DRIVER, GATEWAY, Topic
from gridloop.runtime.homes.enrolments import Enrolments, EnrolmentState, HomeBlock
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.hosts.feeders import Feeders, Latest, News
from gridloop.runtime.hosts.input_buffer import BufferState, InputBuffer, Wait
from gridloop.runtime.processor import FeederProcessors, Service, Step, rejection
from gridloop.runtime.saving.sharing import with_shared_values
from gridloop.runtime.saving.state import FIRST_FORMAT, Path, Snapshots, rebuild


class Partition:
    """Its feeders move through time together, so one mark speaks for all of them."""

    def __init__(self, service: Service, saved: Mapping[str, bytes] | None = None) -> None:
        self.service = service
        self._snapshots = Snapshots()
        tree = self._snapshots.load(saved or {}, _revive_homes)
        self._buffer = InputBuffer(service, rebuild(tree.get("gate", {}), BufferState))
        enrolments = {
            feeder_id: Enrolments(rebuild(state, EnrolmentState))
            for feeder_id, state in tree.get("feeders", {}).items()
        }
        self._feeders = Feeders(enrolments, rebuild(tree.get("latest", {}), Latest))
        self._processors = {
            feeder_id: FeederProcessors(service, tree["processors"][feeder_id]) for feeder_id in enrolments
        }
        self._waits: list[Wait] | None = None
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
        return tick is not None and (self._buffer.is_forced(tick) or not self._unmet(tick))

    def backlog(self) -> int:
        """How many messages are held back, for a host that bounds its buffers."""
        return self._buffer.backlog()

    def receive(self, message: Message) -> list[Message]:
        """Take a message that is known to be well formed. Returns any rejection."""
        if reason := self._buffer.admit(message):
            return [rejection(self._header(message.feeder_id), topic_of(message), reason)]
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
        refused: list[Message] = [rejection(header, topic, b.reason, b.home_ids) for b in checked.bad_rows]
        if checked.unknown_fields:
            reason = (
                f"taken without fields that this release does not know: {', '.join(checked.unknown_fields)}"
            )
            refused.append(rejection(header, topic, reason[:MOST_QUOTED_CHARACTERS]))
        message = checked.message
        if isinstance(message, Home):
            message = with_shared_values(message)
        elif isinstance(message, Batch) and (enrolments := self._feeders.enrolments.get(message.feeder_id)):
            message = enrolments.with_own_ids(message)
        return refused + self.receive(message)

    def refuse(self, topic: Topic, reason: str, value: bytes) -> Message:
        """The rejection of a whole record."""
        excerpt = value[:MOST_QUOTED_CHARACTERS].decode(errors="replace")
        refusal = rejection(self._header(""), topic, reason[:MOST_QUOTED_CHARACTERS])
        return msgspec.structs.replace(refusal, excerpt=excerpt)

    def waiting_for(self) -> list[str]:
        """The marks, as ``topic/writer``, that the next tick lacks."""
        tick = self._buffer.next_tick
        return [] if tick is None else self._unmet(tick)

    def _unmet(self, tick: Tick) -> list[str]:
        buffer = self._buffer
        if tick.writer == DRIVER and (unmet := buffer.unmet_by_driver(tick)):
            return unmet
        if self._waits is None or self._feeder_records_held:
            self._waits = buffer.waits_for(self._writers(tick))
        return buffer.unmet(tick, self._waits)

    def advance(self) -> list[Message]:
        """Decide the next interval if it is ready. Returns its outputs, which end with marks, or nothing."""
        buffer, tick = self._buffer, self._buffer.next_tick
        if tick is None:
            return []
        unmet = self._unmet(tick)
        if unmet and not buffer.is_forced(tick):
            return []
        missing = tuple(key.partition("/")[0] for key in unmet if not key.endswith(GATEWAY)) if unmet else ()
        name, start = self.service.name, tick.interval_start
        outputs: list[Message] = []
        for message in buffer.far_future():
            reason = "known_at lies far in the future"
            outputs.append(rejection(self._header(message.feeder_id), message.topic, reason))
        news = self._feeders.take(buffer.release(tick), start)
        for message, reason in news.refused:
            outputs.append(rejection(self._header(message.feeder_id), message.topic, reason))
        for feeder_id, enrolments in self._feeders.enrolments.items():
            roster = enrolments.roster(start)
            if feeder_id not in self._processors:
                self._processors[feeder_id] = FeederProcessors(self.service)
            if name in roster.feeder.writers:
                self._processors[feeder_id].act(self._step(tick, roster, news, missing, outputs))
        for topic in self.service.writes:
            outputs.append(Mark(writer=name, known_at=start, on=topic.name, interval_start=start))
        return outputs

    def save(self) -> dict[str, bytes | None]:
        """The blocks of state that changed since the last call. None stands for one that is gone."""
        return self._snapshots.save(
            {
                "gate": self._buffer.snapshot(),
                "latest": self._feeders.latest,
                "feeders": {feeder_id: own.state for feeder_id, own in self._feeders.enrolments.items()},
                "processors": {feeder_id: own.states() for feeder_id, own in self._processors.items()},
            },
            max((own.state_format() for own in self._processors.values()), default=FIRST_FORMAT),
        )

    def _header(self, feeder_id: str) -> Header:
        return Header(writer=self.service.name, known_at=max(self._buffer.now, 0), feeder_id=feeder_id)

    def _writers(self, tick: Tick) -> set[str]:
        """Those that the feeders' records list, as the records will stand at the tick."""
        records = {feeder_id: own.state.feeder for feeder_id, own in self._feeders.enrolments.items()}
        held = [record for record in self._buffer.held(topics.FEEDERS) if isinstance(record, Feeder)]
        records.update((record.feeder_id, record) for record in held if record.due <= tick.interval_start)
        self._feeder_records_held = bool(held)
        return {writer for record in records.values() for writer in record.writers} - {DRIVER}

    def _step(
        self, tick: Tick, roster: Roster, news: News, missing: tuple[str, ...], outputs: list[Message]
    ) -> Step:
        feeder, start, latest = roster.feeder, tick.interval_start, self._feeders.latest
        step = Step(
            tick=tick,
            interval_start=start,
            now=start if tick.writer == DRIVER else self._buffer.now,
            roster=roster,
            feeder=feeder,
            messages=(),
            price=latest.prices.get(feeder.settlement_point),
            weather=latest.weather.get(feeder.weather_place),
            network_limits=latest.limits.get(feeder.feeder_id, ()),
            missing=missing,
            header=Header(writer=self.service.name, known_at=start, feeder_id=feeder.feeder_id),
            outputs=outputs,
        )
        step.messages = [_known_homes_only(m, step) if isinstance(m, Batch) else m for m in news.of(feeder)]
        return step


def _revive_homes(path: Path, piece: Any) -> Any:
    match path:
        case ("feeders", _, "blocks", _):
            return rebuild(piece, HomeBlock)
    return piece


def _known_homes_only(batch: Batch, step: Step) -> Batch:
    try:
        step.roster.rows(batch.home_ids)
    except KeyError:
        known = np.array([home_id in step.roster.row_of for home_id in batch.home_ids])
        step.reject(batch, "unknown home", batch.only(~known).home_ids)
        return batch.only(known)
    return batch
