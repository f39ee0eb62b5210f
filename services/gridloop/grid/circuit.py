"""A network model as arrays in per unit.

Transformers' ratios are taken out by giving each node a base voltage of its own, so what is left is
impedances alone. Power is in kVA, with a row per node and a column per phase; on a balanced circuit the one
column holds the total.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.network import Branch, Load, NetworkModel, Phase, some

Complexes: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.complex128]]

BASE_KVA = 1000.0
_TRIANGLE = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])


class Circuit:
    def __init__(self, model: NetworkModel, phases: int | None = None) -> None:
        self.model = model
        self.phases = phases or model.phases
        self.nodes = [node.name for node in model.nodes]
        self.branches = [branch.name for branch in model.branches]
        self.node_index = {name: index for index, name in enumerate(self.nodes)}
        self.branch_index = {name: index for index, name in enumerate(self.branches)}
        self.head = self.node_index[model.head]
        self.start: Ints = np.array([self.node_index[branch.from_node] for branch in model.branches])
        self.end: Ints = np.array([self.node_index[branch.to_node] for branch in model.branches])
        self.shape = (len(self.nodes), self.phases)
        self.beyond_head: Bools = np.arange(len(self.nodes)) != self.head
        self._walk()

        nominal_kv = np.array([node.voltage_kv for node in model.nodes])
        base_ohm = (nominal_kv * self.scale)[self.end] ** 2 * 1000 / BASE_KVA
        self.impedance: Complexes = np.array([_matrix(b, self.phases) for b in model.branches])
        self.impedance /= base_ohm[:, None, None]
        self.charging: Floats = np.array([b.charging_us for b in model.branches]) * 1e-6 * base_ohm
        ratings = np.array([branch.rating_kva or np.inf for branch in model.branches])
        self.rated_current: Floats = ratings / BASE_KVA * self.scale[self.end]
        self.shunt: Complexes = np.zeros(len(self.nodes), dtype=complex)
        """The power that each node's shunts draw at its base voltage."""
        for shunt in model.shunts:
            node = self.node_index[shunt.node]
            self.shunt[node] += (shunt.power_kw + 1j * shunt.reactive_kvar) / BASE_KVA * self.scale[node] ** 2

    @cached_property
    def rotation(self) -> Complexes:
        """Balanced unit voltages."""
        return np.asarray(np.exp(-2j * np.pi / 3 * np.arange(self.phases)), dtype=np.complex128)

    def split(self, phase: Phase) -> Floats:
        """The share of a connection's power on each phase."""
        if self.phases == 1 or phase == "abc":
            return np.full(self.phases, 1 / self.phases)
        return np.array([phase == name for name in "abc"], dtype=float)

    def place(self, places: Sequence[tuple[str, Phase]]) -> Any:
        """The sparse matrix that adds up things at these places by node and phase."""
        from scipy.sparse import csr_array

        nodes = np.array([self.node_index[node] for node, _ in places], dtype=np.int64)
        splits = {phase: self.split(phase) for phase in {phase for _, phase in places}}
        shares = np.array([splits[phase] for _, phase in places]).ravel()
        rows = (nodes[:, None] * self.phases + np.arange(self.phases)).ravel()
        columns = np.repeat(np.arange(len(places)), self.phases)
        return csr_array((shares, (rows, columns)), shape=(len(self.nodes) * self.phases, len(places)))

    @cached_property
    def load_kva(self) -> Complexes:
        """The model's own loads, without its generation."""
        return self._sum_loads([_draws(load) for load in self.model.loads])

    @cached_property
    def generation_kva(self) -> Complexes:
        """With sources and sinks of kvar alone, such as a capacitor, which do not grow with load either."""
        return self._sum_loads([not _draws(load) for load in self.model.loads])

    def loop(self) -> list[str]:
        """The branches of one loop, or none if the circuit is radial."""
        closing = sorted(set(range(len(self.branches))) - set(self.feed.tolist()))
        if not closing:
            return []
        one, other = (self._path(int(ends[closing[0]])) for ends in (self.start, self.end))
        around = [closing[0], *(b for b in one if b not in other), *(b for b in other[::-1] if b not in one)]
        return [self.branches[branch] for branch in around]

    def require_radial(self, purpose: str) -> None:
        if loop := self.loop():
            raise InputError(f"{purpose} needs a radial feeder, but there is a loop: {some(loop, 40)}")

    def _sum_loads(self, chosen: list[bool]) -> Complexes:
        loads = self.model.loads
        power = np.array([(load.power_kw or 0) + 1j * load.reactive_kvar for load in loads], dtype=complex)
        summed: Complexes = self.place([(load.node, load.phase) for load in loads]) @ (power * chosen)
        return summed.reshape(self.shape)

    def _path(self, node: int) -> list[int]:
        path = []
        while node != self.head:
            path.append(int(self.feed[node]))
            node = int(self.parent[node])
        return path

    def _walk(self) -> None:
        """Find a tree out from the head, and each node's base voltage."""
        size = len(self.nodes)
        self.parent: Ints = np.full(size, -1)
        self.feed: Ints = np.full(size, -1)
        """The branch through which the tree reaches each node."""
        self.scale: Floats = np.ones(size)
        """Each node's base voltage over its nominal one."""
        self.order = [self.head]
        leaving: list[list[tuple[int, int, float]]] = [[] for _ in range(size)]
        for number, branch in enumerate(self.model.branches):
            start, end = self.node_index[branch.from_node], self.node_index[branch.to_node]
            leaving[start].append((number, end, branch.ratio))
            leaving[end].append((number, start, 1 / branch.ratio))
        for node in self.order:
            for number, other, ratio in leaving[node]:
                if other != self.head and self.feed[other] < 0:
                    self.parent[other], self.feed[other] = node, number
                    self.scale[other] = self.scale[node] * ratio
                    self.order.append(other)
                elif abs(self.scale[other] - self.scale[node] * ratio) > 1e-6:
                    name = self.branches[number]
                    raise InputError(f"{name} closes a loop whose transformers have different ratios")


def reactive_ratio(power_factor: float) -> float:
    """kvar per kW."""
    return float(np.tan(np.arccos(power_factor)))


def _draws(load: Load) -> bool:
    return load.power_kw is None or load.power_kw > 0


def _matrix(branch: Branch, phases: int) -> Complexes:
    def part(own: float, triangle: tuple[float, ...] | None) -> Floats:
        return own * np.eye(phases) if phases == 1 or triangle is None else np.array(triangle)[_TRIANGLE]

    matrix: Complexes = np.empty((phases, phases), dtype=complex)
    matrix.real = part(branch.r_ohm, branch.r_phases_ohm)
    matrix.imag = part(branch.x_ohm, branch.x_phases_ohm)
    return matrix
