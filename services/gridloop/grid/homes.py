"""Homes on a circuit."""

from collections.abc import Sequence

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.network import Connection, NetworkModel
from gridloop.grid.circuit import Circuit, Complexes, reactive_ratio


class Attachment:
    """Adds up homes' power by node and phase. A home with no known node is spread over all nodes."""

    def __init__(
        self, circuit: Circuit, connections: Sequence[Connection | None], power_factor: float
    ) -> None:
        self._circuit = circuit
        self._per_kw = 1 + 1j * reactive_ratio(power_factor)
        known = [c if c and c.node in circuit.node_index else None for c in connections]
        self.placed = np.array([connection is not None for connection in known], dtype=bool)
        self._matrix = circuit.place([(c.node, c.phase) for c in known if c])
        self._squared = self._matrix.power(2)
        everywhere = np.repeat(circuit.beyond_head, circuit.phases)
        self._spread = everywhere / everywhere.sum()

    def variance(self, deviation_kw: Floats) -> Floats:
        """Of each node's and phase's power, from homes whose errors are independent."""
        placed = self._squared @ deviation_kw[self.placed] ** 2
        total: Floats = placed + (deviation_kw[~self.placed] ** 2).sum() * self._spread
        return total.reshape(self._circuit.shape)

    def load_kva(self, power_kw: Floats) -> Complexes:
        """``power_kw`` has a column per home, and may have a row per case."""
        placed = (self._matrix @ power_kw[..., self.placed].T).T
        others = power_kw[..., ~self.placed].sum(axis=-1, keepdims=True) * self._spread
        load: Complexes = (placed + others) * self._per_kw
        return load.reshape(*power_kw.shape[:-1], *self._circuit.shape)


def share_out(model: NetworkModel, homes: int) -> list[Connection]:
    """Connections for homes that take the place of a model's loads, in proportion to those loads."""
    places = [
        (load.node, load.phase, load.power_kw or 0) for load in model.loads if (load.power_kw or 0) >= 0
    ]
    places = places or [(node.name, "abc", 0) for node in model.nodes if node.name != model.head]
    weights = np.array([weight for _, _, weight in places], dtype=float)
    edges = np.cumsum(weights if weights.any() else weights + 1)
    chosen = np.searchsorted(edges, (np.arange(homes) + 0.5) / max(homes, 1) * edges[-1])
    return [Connection(node=places[place][0], phase=places[place][1]) for place in chosen]
