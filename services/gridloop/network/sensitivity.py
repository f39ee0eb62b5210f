"""How each sensor's reading moves with each load, to first order around the unloaded circuit."""

from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.network import SensorKind
from gridloop.grid.circuit import BASE_KVA, Circuit, Complexes

_MOST_KEPT_VALUES = 2_000_000


class Sensitivities:
    """A row for each value that a sensor reads. The columns are the kW of every node and phase, then their
    kvar, then the head's voltage on each phase."""

    def __init__(self, circuit: Circuit) -> None:
        from scipy.sparse import block_diag, csr_array, eye_array, kron
        from scipy.sparse.linalg import splu

        self._circuit = circuit
        nodes, phases = circuit.shape
        branches = np.arange(len(circuit.branches))
        signs = np.repeat([1.0, -1.0], len(branches))
        ends = (np.tile(branches, 2), np.concatenate([circuit.start, circuit.end]))
        across = kron(csr_array((signs, ends), shape=(len(branches), nodes)), eye_array(phases), format="csr")
        first, *others = np.linalg.inv(circuit.impedance)
        self._current = (block_diag([csr_array(first), *others]) @ across).tocsr()
        self._free = np.flatnonzero(np.repeat(circuit.beyond_head, phases))
        self._admittance = splu((across.T @ self._current).tocsr()[self._free][:, self._free].tocsc())
        self._rotation = np.tile(circuit.rotation, nodes)
        self._known: dict[tuple[str, str], Floats] = {}

    def of(self, kind: SensorKind, at: str) -> Floats:
        if (kind, at) not in self._known:
            if len(self._known) * self._rotation.size * self._circuit.phases > _MOST_KEPT_VALUES:
                self._known.clear()
            self._known[kind, at] = self._rows(kind, at)
        return self._known[kind, at]

    def _rows(self, kind: SensorKind, at: str) -> Floats:
        circuit = self._circuit
        nodes, phases = circuit.shape
        none = np.zeros((phases, phases))
        if kind in ("flow_from", "flow_to"):
            first = circuit.branch_index[at] * phases
            sign = 1 if kind == "flow_from" else -1
            per_kva = sign * self._through(self._current[first : first + phases].toarray())
        elif kind == "head":
            per_kva = np.tile(np.eye(phases, dtype=complex), nodes)
        else:
            node = circuit.node_index[at]
            per_kva = np.eye(phases, nodes * phases, k=node * phases, dtype=complex)
            if kind == "voltage":
                per_kva = self._through(per_kva) * phases / BASE_KVA
                rows: Floats = np.hstack([per_kva.real, -per_kva.imag, np.eye(phases)]) * circuit.scale[node]
                return rows
        return np.block([[per_kva.real, -per_kva.imag, none], [per_kva.imag, per_kva.real, none]])

    def _through(self, per_volt: Any) -> Complexes:
        """For a quantity that is linear in the voltages: its conjugate per unit of load, by its own phase."""
        per_amp = np.zeros(per_volt.shape, dtype=complex)
        per_amp[:, self._free] = self._admittance.solve(
            per_volt[:, self._free].T.astype(complex), trans="T"
        ).T
        moved: Complexes = self._circuit.rotation[:, None] * np.conj(-per_amp * self._rotation)
        return moved
