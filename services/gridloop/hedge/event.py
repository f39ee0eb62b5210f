"""One live event, and when each of its homes must be let go."""

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.hedge_messages import LEASE_S, Cause
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.roster import grown

_SHORTEST_LEASE_S = 2 * INTERVAL_S
_LAST_STAGES_S = 1800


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
        """The latest release of each home. Turns are spread over the time that there is after the end.

        If the limits leave too little, the first homes go before the end, for all at once would make a peak.
        """
        end = self.latest_end if self.ended_at is None else self.ended_at
        last = min(end + self.release_s, self.promised_end)
        least_span = min(_LAST_STAGES_S, self.release_s, (self.promised_end - self.started_at) // 4)
        return _on_grid(last - max(last - end, least_span) * (1 - self.turn))

    def leases(self, now: int) -> Ints:
        """When each setback ends if the service falls silent. That release is in stages too."""
        lease = _on_grid(now + _SHORTEST_LEASE_S + self.turn * (LEASE_S - _SHORTEST_LEASE_S))
        return np.where(self.held, np.minimum(lease, self.release_by()), now)


def _on_grid(moments: Floats) -> Ints:
    return (moments // INTERVAL_S).astype(np.int64) * INTERVAL_S
