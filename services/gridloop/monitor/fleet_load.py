"""All feeders' loads together, in each interval of the last day."""

from collections.abc import Iterable

from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.message import Message
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.monitor.cells import text
from gridloop.runtime.views.layout import FLEET_HISTORY, HISTORY_S, Write, rank


class FleetLoad:
    def __init__(self) -> None:
        self._loads_kw: dict[int, dict[str, float]] = {}
        """By interval and feeder."""

    def fold(self, messages: Iterable[Message], now: int) -> list[Write]:
        """A sum over more feeders outranks one over fewer, so a restart spoils none that is stored."""
        changed = set()
        for load in messages:
            if isinstance(load, FeederReading | LoadEstimate) and load.interval_start > now - HISTORY_S:
                by_feeder = self._loads_kw.setdefault(load.interval_start, {})
                if isinstance(load, FeederReading) or load.feeder_id not in by_feeder:
                    by_feeder[load.feeder_id] = load.power_kw
                changed.add(load.interval_start)
        if changed:
            self._loads_kw = {at: loads for at, loads in self._loads_kw.items() if at > now - HISTORY_S}
        return [self._write(start) for start in sorted(changed)]

    def _write(self, start: int) -> Write:
        loads_kw = self._loads_kw[start].values()
        cell = rank(start, len(loads_kw)) + text([start, round(sum(loads_kw), 1), len(loads_kw)])
        return Write("keep", FLEET_HISTORY, f"load_kw/{start % HISTORY_S // INTERVAL_S}", cell)
