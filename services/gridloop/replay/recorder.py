"""Listens to every topic of a replay, and keeps what its summary and its report need."""

from collections import Counter
from hashlib import sha256
from typing import TypeVar

import numpy as np

from gridloop.contracts import topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.ledger import Postings
from gridloop.contracts.load_estimate import SimulatedLoad
from gridloop.contracts.message import Message
from gridloop.contracts.readings import DeviceReadings, FeederReading, HvacReadings, SimulatedThermostats
from gridloop.contracts.rejection import Rejection
from gridloop.replay.comfort import ComfortLog
from gridloop.replay.devices import DeviceLog
from gridloop.replay.digest import Digest
from gridloop.replay.network.log import NetworkLog
from gridloop.replay.plan import Plan, PlannedFeeder
from gridloop.runtime.homes.fleet import fleets
from gridloop.runtime.homes.roster import Roster

M = TypeVar("M", bound=Message)
_IN_DIGEST = frozenset([*topics.DECISIONS, topics.FEEDER_LIMITS, topics.LEDGER])


class FeederLog:
    def __init__(self, planned: PlannedFeeder, plan: Plan) -> None:
        inputs = plan.inputs
        self.run, self.feeder = planned.run, planned.feeder
        self.roster = Roster(planned.feeder, planned.homes)
        self.load_kw = np.zeros(len(inputs.interval_start))
        """The load at the feeder's head, in each interval that was run."""
        year_ends = [0, *(year.stop for year in inputs.years.values())] if len(inputs.years) > 1 else []
        self.comfort = ComfortLog(
            self.roster, inputs.interval_start, inputs.outdoor_c, learns=planned.run == "flat", cuts=year_ends
        )
        self.devices = {
            k: DeviceLog(fleet, inputs.interval_start) for k, fleet in fleets(self.roster).items()
        }
        self.network = (
            NetworkLog(inputs.network.settings, self.roster, inputs.interval_start)
            if inputs.network
            else None
        )
        self.digests = {topic.name: Digest() for topic in _IN_DIGEST}
        kinds: list[type[Message]] = [Postings, *planned.keeps]
        self.messages: dict[type[Message], list[Message]] = {kind: [] for kind in kinds}

    def kept(self, kind: type[M]) -> list[M]:
        """Postings, or messages of a kind that the program ``keeps``, in the order of writing."""
        return [message for message in self.messages[kind] if isinstance(message, kind)]


class Recorder:
    """Needs each feeder's messages on each topic in the order of writing, and no order beyond that."""

    def __init__(self, plan: Plan) -> None:
        self.logs = {planned.feeder.feeder_id: FeederLog(planned, plan) for planned in plan.feeders}
        self.rejections: Counter[str] = Counter()
        self._column_of = {start: column for column, start in enumerate(plan.inputs.interval_start.tolist())}

    def listen(self, message: Message) -> None:
        kind = type(message)
        if kind is Mark or kind is Tick:
            return
        if type(message) is Rejection:
            self.rejections[f"{message.writer} refused a message on {message.on}: {message.reason}"] += 1
        if (log := self.logs.get(message.feeder_id)) is None:
            return
        if log.network:
            log.network.take(message)
        if (kept := log.messages.get(kind)) is not None:
            kept.append(message)
        if message.topic in _IN_DIGEST:
            log.digests[message.topic.name].add(message)
        elif type(message) is SimulatedLoad:
            if (column := self._column_of.get(message.interval_start)) is not None:
                log.load_kw[column] = message.feeder_kw
        elif message.topic.trails and isinstance(
            message, (FeederReading, DeviceReadings, SimulatedThermostats)
        ):
            if (column := self._column_of.get(message.interval_start)) is None:
                return
            if type(message) is FeederReading:
                log.load_kw[column] = message.power_kw
            elif isinstance(message, (HvacReadings, SimulatedThermostats)):
                log.comfort.take(column, message)
            elif isinstance(message, DeviceReadings):
                log.devices[message.device].take(column, message)

    def take_over(self, part: "Recorder") -> None:
        """Add what another recorder kept of some of the feeders."""
        self.logs |= part.logs
        self.rejections += part.rejections

    def digest(self) -> str:
        """A hash of every decision and posting: by feeder, then by topic, then in the order of writing."""
        whole = sha256()
        for _, log in sorted(self.logs.items()):
            for topic, chain in sorted(log.digests.items()):
                whole.update(topic.encode() + chain.value())
        return whole.hexdigest()
