"""What the rebound guard may do with thermostats that take setpoints.

Each runs or rests at its own time, so chance lifts their load well above what is awarded. The guard therefore
keeps room under its ceiling, and through a day's peak holds them a little under their usual load. It puts off
cooling ahead and the return from a setback, and at such a peak it may also set a home back by a step.

The constants were chosen on Austin's August 2016, and Dallas's June and August 2023.
"""

import math

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.chance import uniform
from gridloop.contracts.market import Bids
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S
from gridloop.programs.market.setpoints import SetpointRound, UsualDay
from gridloop.runtime.processor import Step

_UNDER_CEILING, _UNDER_USUAL, _ABOVE_USUAL = 1.4, 1.2, 0.5
"""In standard deviations of the thermostats' cycling."""
_PEAK_SHARE = 1.2
"""Usual load above this multiple of the last day's mean is a peak, which will pass by itself."""
_SETTLED_S = 2 * DAY_S
"""Until then every afternoon is the highest yet, so homes are only set back for it while power is dear."""
_PATIENCE_S = (3 * HOUR_S, 5 * HOUR_S)
"""Each home returns after its own time in this range, whatever the load."""
_FIRST_PATIENCE_S = (HOUR_S, 2 * HOUR_S)
"""The same until then, outside a peak: a ceiling that rests on a few hours is no reason to wait long."""
_PATIENCE_SALT = 7101


class SetpointGuard:
    """One interval. ``other_kw`` is the load that does not bid."""

    def __init__(self, thermostats: SetpointRound, book: list[Bids], other_kw: float, step: Step) -> None:
        held, choice, bidding = thermostats.held, thermostats.choice, thermostats.bidding
        self._thermostats, self._cap_usd_mwh = thermostats, step.feeder.market.price_cap_usd_mwh
        self._usual_kw = math.fsum(bids.usual_kw or 0.0 for bids in book)
        _note(held.usual_day, other_kw + self._usual_kw)
        self._at_peak = other_kw + self._usual_kw > _PEAK_SHARE * held.usual_day.mean_kw

        settled = held.usual_day.watched_s >= _SETTLED_S
        may_set_back = self._at_peak & (thermostats.dear | settled) & (thermostats.kept == choice.own)
        returning = (thermostats.kept > choice.own) & (thermostats.wanted < thermostats.kept)
        self._waiting: Bools = bidding & (returning | may_set_back)
        shortest_s, longest_s = _PATIENCE_S if settled or self._at_peak else _FIRST_PATIENCE_S
        patience_s = shortest_s + (longest_s - shortest_s) * uniform(step.roster.hashes, _PATIENCE_SALT)
        keeps = (thermostats.kept >= choice.own) & ~may_set_back
        self._firm = np.stack([keeps, held.delayed_s >= patience_s])[:, bidding].ravel()

    def room_kw(self, under_ceiling_kw: float) -> float:
        """The most to award. It never falls far below the usual, or homes could stay set back for ever."""
        thermostats = self._thermostats
        # Units that recover all run, so they hardly cycle. But when each will stop is as uncertain.
        room_kw = under_ceiling_kw - _UNDER_CEILING * max(thermostats.noise_kw, thermostats.usual_noise_kw)
        if not self._waiting.any():
            return room_kw
        if self._at_peak:
            above_usual_kw = -_UNDER_USUAL * thermostats.noise_kw
        else:
            largest_kw = float(thermostats.choice.rated_kw[self._waiting].max())
            above_usual_kw = max(_ABOVE_USUAL * thermostats.noise_kw, largest_kw)
        return max(room_kw, self._usual_kw - thermostats.bias_kw + above_usual_kw)

    def ranks(self, prices_usd_mwh: Floats) -> Floats:
        """The whole book's prices, with the bids that the guard may not deny at the cap."""
        ranks = prices_usd_mwh.copy()
        ranks[len(ranks) - len(self._firm) :][self._firm] = self._cap_usd_mwh
        return ranks


def _note(day: UsualDay, usual_kw: float) -> None:
    day.watched_s += INTERVAL_S
    day.mean_kw += (usual_kw - day.mean_kw) * INTERVAL_S / min(day.watched_s, DAY_S)
