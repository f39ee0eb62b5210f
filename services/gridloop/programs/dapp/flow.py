"""The linear program as a maximum flow of energy, from slots with room to slots that are overloaded.

Each slot is a node, and so is each home's store in each slot. Energy enters a store from its slot (a charge),
moves along the home's row as far as the store's size allows, and leaves into another slot (a discharge).
Capacities are what a feasible plan leaves unused, so any such plan is a starting point.

Each home has an account too. Solar power that would be exported enters the store from there, and takes no
room on the feeder. Where the guarantee binds (Eq. 11), the account holds only what the home's limits have
above it; a home that is short of it is a sink, to be filled with room from any slot through the home's meter.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.programs.dapp.problem import NEGLIGIBLE_KW, Problem

_SOURCE, _SINK = 0, 1
# SciPy counts in 32 bits, and an arc's room can grow to its own capacity plus that of its reverse.
_MOST_UNITS = 2**30 - 1
# The most that rounding to whole units may cost, as a share of the demand. It costs far less in practice.
_TOLERANCE = 1e-6
_HOMES_PER_LANE = 40


@dataclass
class _Network:
    nodes: int = 2
    tails: list[Ints] = field(default_factory=list)
    heads: list[Ints] = field(default_factory=list)
    forward: list[Floats] = field(default_factory=list)
    backward: list[Floats] = field(default_factory=list)

    def new(self, *shape: int) -> Ints:
        first, self.nodes = self.nodes, self.nodes + int(np.prod(shape))
        return np.arange(first, self.nodes).reshape(shape)

    def join(
        self, tail: Ints | int, head: Ints | int, forward: Floats, backward: Floats | float = 0
    ) -> slice:
        """Add arcs with a capacity each way, and say where their flows will be."""
        first = sum(map(len, self.tails))
        columns: list[list[Any]] = [self.tails, self.heads, self.forward, self.backward]
        for column, values in zip(columns, np.broadcast_arrays(tail, head, forward, backward), strict=True):
            column.append(values.ravel())
        return slice(first, first + len(self.tails[-1]))

    def flows(self, most: float, tolerance: float) -> Floats:
        """A maximum flow, known to be at most ``most``. What rounding leaves over goes into a finer pass."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_flow

        tail, head = (np.concatenate(ends).astype(np.int32) for ends in (self.tails, self.heads))
        # Searching from the sink's side, against the arcs, is faster: few slots are overloaded.
        ends = np.concatenate([head, tail]), np.concatenate([tail, head])
        room = np.maximum(np.concatenate(self.forward + self.backward), 0)
        flow = np.zeros(len(tail))
        while True:
            wanted = np.minimum(room, most)
            unit = max(float(wanted.max()), NEGLIGIBLE_KW) / _MOST_UNITS
            units = (wanted / unit).astype(np.int32)
            graph = csr_array((units, ends), shape=(self.nodes, self.nodes))
            result = maximum_flow(graph, _SINK, _SOURCE)
            moved = result.flow[head, tail] * unit
            flow += moved
            room = np.maximum(room - np.concatenate([moved, -moved]), 0)
            most = min(most - result.flow_value * unit, float(wanted.sum() - units.sum() * unit))
            if most <= tolerance:
                return flow


def least_excess(problem: Problem, action_kw: Floats, guarded: Bools) -> tuple[Floats, Floats]:
    """Better actions, and room to add to the limits of the ``guarded`` homes, whose guarantee counts.

    What a guarded home then still lacks is excess, wherever it is put.
    """
    draw_kw = problem.draw_kw(action_kw)
    over_kw = draw_kw.sum(axis=1) - problem.feeder_kw
    above = draw_kw.sum(axis=0) - problem.guaranteed
    short = np.where(guarded, np.maximum(-above, 0), 0)
    most = float(np.maximum(over_kw, 0).sum() + short.sum())
    extra_kw = np.zeros_like(draw_kw)
    if most <= NEGLIGIBLE_KW:
        return action_kw, extra_kw

    up_kw, down_kw = problem.highest_action_kw - action_kw, action_kw - problem.lowest_action_kw
    export_kw = np.maximum(-problem.demand_kw, 0)
    sunny = export_kw > 0
    solar_kw = np.minimum(action_kw, export_kw) * sunny
    solar_up_kw = np.minimum(problem.highest_action_kw, export_kw) * sunny - solar_kw
    up_kw, down_kw = up_kw - solar_up_kw, down_kw - solar_kw
    free = np.where(guarded, np.maximum(above, 0), solar_up_kw.sum(axis=0))

    network = _Network()
    slots, homes = draw_kw.shape
    slot, account, store = network.new(slots), network.new(homes), network.new(homes, slots).T
    meter = network.new(slots, int(guarded.sum()))
    supply = np.repeat(slot[:, None], homes, axis=1)
    supply[:, guarded] = meter
    headroom_kw = (problem.contract_kw - draw_kw)[:, guarded]
    levels = problem.levels(action_kw)[:-1]

    # The largest capacity sets the unit, so a slot's is cut to what its homes can use and split into lanes.
    lane = network.new(1 + homes // _HOMES_PER_LANE, slots)
    spare_kw = np.clip(-over_kw, 0, up_kw.sum(axis=1) + headroom_kw.sum(axis=1)) / len(lane)
    relief_kw = np.clip(over_kw, 0, down_kw.sum(axis=1)) / len(lane)
    network.join(_SOURCE, lane, spare_kw)
    network.join(lane, slot, spare_kw, relief_kw)
    network.join(lane, _SINK, relief_kw)
    network.join(_SOURCE, account, free)
    network.join(account, _SINK, short)
    network.join(store[:-1], store[1:], problem.reach - levels, problem.reach + levels)
    network.join(slot[:, None], meter, headroom_kw, draw_kw[:, guarded])
    charged = network.join(supply, store, up_kw, down_kw)
    kept = network.join(account[np.nonzero(sunny)[1]], store[sunny], solar_up_kw[sunny], solar_kw[sunny])
    added = network.join(meter, account[guarded], np.broadcast_to(problem.contract_kw[guarded], meter.shape))

    flow = network.flows(most, max(_TOLERANCE * float(draw_kw.sum()), NEGLIGIBLE_KW))
    better_kw = action_kw + flow[charged].reshape(slots, homes)
    better_kw[sunny] += flow[kept]
    extra_kw[:, guarded] = flow[added].reshape(meter.shape)
    return better_kw, extra_kw
