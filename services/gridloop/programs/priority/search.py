"""One subscription for many weeks.

With nothing to move but a battery, and one service charge for all options, the best schedule needs no solver:
keep the least reserve that the coming shortfalls need, and charge it as late as possible. That is fast enough
to try thousands of subscriptions, whose cost is a convex function.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.programs.priority.household import Store

STEP_KW = 0.001
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class Weeks:
    """Tables have a row per slot and a column per week; short weeks are padded with zeros."""

    net_kw: Floats
    """Load less solar power."""
    interrupted: Ints
    """How many options are interrupted, the least reliable first."""
    slots: int
    slot_h: float
    battery: Store | None
    shortage_usd_mwh: float
    service_charge_usd_mwh: float
    priority_charge_usd_mwh: Floats

    def energies_kwh(self, power_kw: Floats) -> tuple[Floats, Floats]:
        """The energy that is drawn and that is lacking, for each row of strips."""
        kept_kw = np.cumsum(power_kw[:, ::-1], axis=1)[:, ::-1].T
        kept_kw = np.vstack([kept_kw, np.zeros(len(power_kw))])
        if self.service_charge_usd_mwh >= self.shortage_usd_mwh:
            kept_kw = np.zeros_like(kept_kw)
        spare_kw = kept_kw[self.interrupted] - self.net_kw[..., None]
        use_kw = self.net_kw[..., None] + (self._battery_kw(spare_kw) if self.battery else 0.0)
        lacking_kw = (use_kw - kept_kw[self.interrupted]).clip(0)
        drawn_kw = use_kw.clip(0) - lacking_kw
        return drawn_kw.sum(axis=(0, 1)) * self.slot_h, lacking_kw.sum(axis=(0, 1)) * self.slot_h

    def _battery_kw(self, spare_kw: Floats) -> Floats:
        assert self.battery
        battery, slot_h = self.battery, self.slot_h

        def moved_kwh(power_kw: Floats) -> Floats:
            power_kw = power_kw.clip(-battery.discharge_kw, battery.charge_kw)
            return slot_h * np.where(power_kw > 0, battery.efficiency * power_kw, power_kw)

        on_its_own = moved_kwh(-self.net_kw[..., None])
        at_most = moved_kwh(spare_kw)
        for_free = np.minimum(at_most, on_its_own.clip(0))

        def reserve_kwh(gains_kwh: Floats) -> Floats:
            """What must be in store at the end of each slot for the later shortfalls."""
            kept_kwh = np.zeros_like(gains_kwh)
            for t in range(len(gains_kwh) - 1, 0, -1):
                kept_kwh[t - 1] = (kept_kwh[t] - gains_kwh[t]).clip(0, battery.capacity_kwh)
            return kept_kwh

        # It buys up to the first reserve. It holds on to the second, as buying energy back loses some.
        pays = self.service_charge_usd_mwh < battery.efficiency * self.shortage_usd_mwh
        bought_kwh, held_kwh = reserve_kwh(at_most) * pays, reserve_kwh(for_free)
        stored_kwh = np.zeros((len(spare_kw) + 1, *spare_kw.shape[1:]))
        for t, now in enumerate(stored_kwh[:-1]):
            toward = np.maximum(
                np.minimum(bought_kwh[t], now + at_most[t]), np.minimum(held_kwh[t], now + for_free[t])
            )
            stored_kwh[t + 1] = np.maximum(now + on_its_own[t], toward).clip(0, battery.capacity_kwh)
        change_kw = np.diff(stored_kwh, axis=0) / slot_h
        return np.where(change_kw > 0, change_kw / battery.efficiency, change_kw)

    def cost_usd(self, power_kw: Floats) -> Floats:
        drawn_kwh, lacking_kwh = self.energies_kwh(power_kw)
        reserved = power_kw @ self.priority_charge_usd_mwh * self.slots * self.slot_h
        used = self.service_charge_usd_mwh * drawn_kwh + self.shortage_usd_mwh * lacking_kwh
        cost: Floats = (reserved + used) / 1000
        return cost


def best_strips(weeks: Weeks, start_kw: Floats, least_total_kw: float = 0.0) -> Floats:
    """A pattern search over how much power is left at each depth of interruption.

    It moves any set of those amounts up or down together, so that it can follow the edges of a cost that
    is piecewise linear.
    """
    count = len(start_kw)
    moves = np.array(sorted(product((0, -1, 1), repeat=count), key=np.count_nonzero))
    if count > 3:
        runs = [
            (np.arange(count) >= a) & (np.arange(count) <= b) for a in range(count) for b in range(a, count)
        ]
        moves = np.vstack([np.zeros(count), *runs, *(-1.0 * run for run in runs)])
    kept_kw = np.cumsum(start_kw[::-1])
    step_kw = STEP_KW * 2 ** np.ceil(np.log2(max(kept_kw[-1] / 4 / STEP_KW, 1)))
    kept_kw = (kept_kw / STEP_KW).round() * STEP_KW
    power_kw = start_kw
    for _ in range(_MOST_ROUNDS):
        tried_kw = np.maximum.accumulate((kept_kw + step_kw * moves).clip(0), axis=1)
        tried_kw[:, -1] = tried_kw[:, -1].clip(least_total_kw)
        strips_kw = np.diff(tried_kw, axis=1, prepend=0.0)[:, ::-1]
        best = int(weeks.cost_usd(strips_kw).round(9).argmin())
        kept_kw, power_kw = tried_kw[best], strips_kw[best]
        if not best:
            if step_kw <= STEP_KW:
                break
            step_kw /= 2
    return power_kw.round(6)
