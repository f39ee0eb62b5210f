"""One live event, and when each of its homes must be let go."""

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.hedge_messages import LEASE_S, Cause
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S
from gridloop.programs.hedge.sharing import fitting
from gridloop.runtime.homes.roster import grown

_SHORTEST_LEASE_S = 2 * INTERVAL_S
_QUICKEST_STAGES_S = 1800
_USUAL_STAGES_S = 2 * HOUR_S


class Event(Struct, kw_only=True):
    retailer: str
    cause: Cause
    started_at: int
    ended_at: int | None = None
    end_told: bool = False
    latest_end: int
    promised_end: int
    """By then the customers' limits need every home released."""
    release_s: int
    release_ratio: float = 2.0
    setback_c: float
    reason: str
    cooling_degree_hours: float = 0.0
    resting: Bools
    """The homes that were chosen, and join once they have had their rest."""
    held: Bools
    turn: Floats
    """Each home's place in the order of release, from 0 to 1."""

    def grow(self, size: int) -> None:
        self.resting, self.held = grown(self.resting, size), grown(self.held, size)
        self.turn = grown(self.turn, size)

    def end(self, moment: int, reason: str) -> None:
        self.ended_at, self.reason = moment, reason
        self.resting = np.zeros_like(self.resting)

    def release_by(self) -> Ints:
        """The latest release of each home. Turns fill the last two hours of the time allowed after the end.

        If the limits leave too little, the first homes go before the end, for all at once would make a peak.
        """
        end, last = self._release_span()
        least_s = min(_QUICKEST_STAGES_S, self.release_s, (self.promised_end - self.started_at) // 4)
        return _on_grid(last - max(min(last - end, _USUAL_STAGES_S), least_s) * (1 - self.turn))

    def leaving(self, now: int, power_kw: Floats, room_kw: float | None) -> Bools:
        """After the end, the homes that the feeder has room for. If that is unknown, they go evenly."""
        end, last = self._release_span()
        if room_kw is None:
            return self.held & (self.turn * (last - end) <= now - end)
        ready = self.held & (self.turn * _QUICKEST_STAGES_S <= now - end + INTERVAL_S)
        return fitting(ready, self.turn, power_kw, room_kw)

    def _release_span(self) -> tuple[int, int]:
        """A short event has little to recover, and so holds homes for less long."""
        end = self.latest_end if self.ended_at is None else self.ended_at
        span_s = min(self.release_s, max(int(self.release_ratio * (end - self.started_at)), _USUAL_STAGES_S))
        return end, min(end + span_s, self.promised_end)

    def leases(self, now: int) -> Ints:
        """When each setback ends if the service falls silent. That release is in stages too."""
        lease = _on_grid(now + _SHORTEST_LEASE_S + self.turn * (LEASE_S - _SHORTEST_LEASE_S))
        return np.where(self.held, np.minimum(lease, self.release_by()), now)


def _on_grid(moments: Floats) -> Ints:
    return (moments // INTERVAL_S).astype(np.int64) * INTERVAL_S
