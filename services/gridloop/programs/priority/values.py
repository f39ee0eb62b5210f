"""What stored energy and credits are worth: the value function of Gérard's section 4.2.3.

A dynamic program over the hours of a day finds the expected shortage, on a grid of stored energy and of
credits, for each number of interrupted colors. Its slopes are the coefficients of Eq. 4.19.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.programs.priority.strips import Strips

HOURS = 24
STATES = 4
"""None, green, green and yellow, or all colors are interrupted."""

_POINTS = 7
_STAYING = 0.7


def likely_changes(reliabilities: Sequence[float]) -> Floats:
    """Hour-to-hour chances between states that keep the promised reliabilities, where no history is known."""
    usual = np.diff([0.0, *reliabilities, 1.0])
    chances: Floats = _STAYING * np.eye(STATES) + (1 - _STAYING) * usual
    return chances


def counted_changes(interrupted: Ints) -> Floats:
    """Hour-to-hour chances between states, counted in an hourly history."""
    counts = 1e-3 * np.eye(STATES)
    np.add.at(counts, (interrupted[:-1], interrupted[1:]), 1)
    chances: Floats = counts / counts.sum(axis=1, keepdims=True)
    return chances


@dataclass(frozen=True)
class Batteries:
    capacity_kwh: Floats
    power_kw: Floats
    efficiency: float


@dataclass(frozen=True)
class Values:
    """The shortage to expect after each hour, in kWh: by hour, home, state, stored energy and credits."""

    shortage_kwh: Floats
    stored_step_kwh: Floats
    credit_step_kwh: Floats

    def margins(
        self, hour: int, interrupted: Ints, stored_kwh: Floats, credits_kwh: Floats
    ) -> tuple[Floats, Floats]:
        """The share of one more kWh, stored and in credits, that would avert a shortage."""
        _, homes, _, stored_points, credit_points = self.shortage_kwh.shape
        table, home = self.shortage_kwh[hour], np.arange(homes)
        low, up, high = _cell(stored_kwh / self.stored_step_kwh, stored_points)
        left, along, right = _cell(credits_kwh / self.credit_step_kwh, credit_points)
        a, b, c, d = (table[home, interrupted, s, k] for s in (low, high) for k in (left, right))
        stored = ((a - c) * (1 - along) + (b - d) * along) / self.stored_step_kwh
        credit = ((a - b) * (1 - up) + (c - d) * up) / self.credit_step_kwh
        return stored.clip(0, 1), credit.clip(0, 1)


def _cell(place: Floats, points: int) -> tuple[Ints, Floats, Ints]:
    low = np.minimum(place.astype(np.int64), max(points - 2, 0))
    return low, np.minimum(place - low, 1.0), np.minimum(low + 1, points - 1)


def _between(table: Floats, stored: Floats, credits: Floats) -> Floats:
    homes, states, stored_points, credit_points = table.shape
    start = (np.arange(homes * states) * stored_points).reshape(homes, states, 1, 1)
    low, up, high = _cell(stored, stored_points)
    left, along, right = _cell(credits, credit_points)

    def row(point: Ints) -> Floats:
        at = (start + point) * credit_points
        found: Floats = table.take(at + left) * (1 - along) + table.take(at + right) * along
        return found

    return row(low) * (1 - up) + row(high) * up if stored_points > 1 else row(low)


def value_function(net_kw: Floats, strips: Strips, changes: Floats, batteries: Batteries | None) -> Values:
    """``net_kw`` holds equally likely outcomes of load less solar power: by hour, outcome and home.

    The colors' credits are pooled. They lapse at midnight, while stored energy carries over to a second day.
    """
    homes = net_kw.shape[-1]
    served = np.arange(STATES)[:, None] <= np.arange(STATES - 1)
    open_kw, counted_kw = (
        (served @ (strips.power_kw * kind)).T[:, :, None, None] for kind in (~strips.counted, strips.counted)
    )
    all_credits_kwh = np.where(strips.counted, strips.credits_kwh, 0.0).sum(axis=0)
    batteries = batteries or Batteries(np.zeros(homes), np.zeros(homes), 1.0)
    steps, grids = [], []
    for most in (batteries.capacity_kwh, all_credits_kwh):
        steps.append(np.where(most > 0, most / (_POINTS - 1), 1.0))
        grids.append(most[:, None] * np.linspace(0, 1, _POINTS if most.any() else 1))
    stored, credits = grids[0][:, None, :, None], grids[1][:, None, None, :]
    stored_step, credit_step, capacity, power = (
        each[:, None, None, None] for each in (*steps, batteries.capacity_kwh, batteries.power_kw)
    )
    counted_kw = np.minimum(counted_kw, credits)
    lowest, highest = (
        -np.minimum(power, stored),
        np.minimum(power, (capacity - stored) / batteries.efficiency),
    )
    stores = stored.shape[2] > 1
    tables = np.zeros((HOURS, homes, STATES, stored.shape[2], credits.shape[3]))
    ahead = np.zeros(tables.shape[1:])
    for _ in range(2 if stores else 1):
        ahead = np.broadcast_to(ahead[..., -1:], ahead.shape)
        for hour in reversed(range(HOURS)):
            tables[hour] = np.einsum("st,htec->hsec", changes, ahead)
            ahead = np.zeros(ahead.shape)
            for outcome in net_kw[hour]:
                net, least = outcome[:, None, None, None], np.full(ahead.shape, np.inf)
                # The cost bends only where the battery rests or the draw meets the edge of a source.
                edges = (open_kw - net, open_kw + counted_kw - net)
                for wanted in (*edges, np.minimum(edges[1], 0.0)) if stores else (0.0,):
                    battery = np.clip(wanted, lowest, highest)
                    beyond = np.maximum(net + battery - open_kw, 0.0)
                    spent = np.minimum(beyond, counted_kw)
                    after = stored + np.where(battery > 0, batteries.efficiency * battery, battery)
                    later = _between(tables[hour], after / stored_step, (credits - spent) / credit_step)
                    least = np.minimum(least, beyond - spent + later)
                ahead += least / len(net_kw[hour])
    return Values(tables, *steps)
