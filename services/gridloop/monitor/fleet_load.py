"""Each partition's feeders' loads together, in each interval of the last day."""

from collections.abc import Iterable

from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.message import Message
from gridloop.contracts.readings import FeederReading
from gridloop.monitor.cells import ring_place, text
from gridloop.monitor.share import Share
from gridloop.runtime.views.layout import FLEET_HISTORY, HISTORY_S, Write, rank


class FleetLoad:
    def __init__(self, share: Share) -> None:
        self._share = share
        self._loads_kw: dict[tuple[int, int], dict[str, float]] = {}
        """By interval and partition, and then by feeder."""

    def fold(self, messages: Iterable[Message], now: int) -> list[Write]:
        """A sum over more feeders outranks one over fewer, so a restart spoils none that is stored."""
        changed = set()
        for load in messages:
            if isinstance(load, FeederReading | LoadEstimate) and load.interval_start > now - HISTORY_S:
                key = load.interval_start, self._share.partition_of(load.feeder_id)
                by_feeder = self._loads_kw.setdefault(key, {})
                if isinstance(load, FeederReading) or load.feeder_id not in by_feeder:
                    by_feeder[load.feeder_id] = load.power_kw
                changed.add(key)
        if changed:
            self._loads_kw = {key: loads for key, loads in self._loads_kw.items() if key[0] > now - HISTORY_S}
        return [self._write(start, partition) for start, partition in sorted(changed)]

    def _write(self, start: int, partition: int) -> Write:
        loads_kw = self._loads_kw[start, partition].values()
        cell = rank(start, len(loads_kw)) + text([start, round(sum(loads_kw), 1), len(loads_kw)])
        return Write("keep", FLEET_HISTORY, f"load_kw/{partition}/{ring_place(start)}", cell)
