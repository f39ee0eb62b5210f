"""Which ids belonged to homes that have been erased."""

from gridloop.contracts.controls import Erasure
from gridloop.contracts.enrolment import Home
from gridloop.contracts.erased import ErasedId, hash_id, trace_of


class Erasures:
    def __init__(self) -> None:
        self._by_feeder: dict[str, dict[str, ErasedId]] = {}

    def take(self, message: Erasure | ErasedId) -> None:
        trace = trace_of(message) if isinstance(message, Erasure) else message
        self._by_feeder.setdefault(trace.feeder_id, {})[trace.id_hash] = trace

    def last(self, feeder_id: str, home_id: str) -> ErasedId | None:
        traces = self._by_feeder.get(feeder_id)
        return traces.get(hash_id(feeder_id, home_id)) if traces else None

    def is_blank(self, home: Home) -> bool:
        """Whether a record is the one that an erasure wrote, and not a later household's."""
        trace = None if home.active else self.last(home.feeder_id, home.home_id)
        return trace is not None and home.known_at <= trace.known_at
