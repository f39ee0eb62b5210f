"""The seven descriptions of a network in chapter 5 of Gérard's thesis, as constraints for CVXPY.

Each takes the power drawn at every node, a row per node and a column per phase, in per unit of ``base_kva``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError
from gridloop.contracts.network import Bounds
from gridloop.grid.circuit import BASE_KVA, Circuit, Complexes
from gridloop.grid.extra import library
from gridloop.grid.flow import Flow

Formulation = Literal["dc", "decoupled", "exact", "socp", "lindistflow", "lindist3flow", "sdp3"]
FORMULATIONS: tuple[Formulation, ...] = get_args(Formulation)
THREE_PHASE = ("lindist3flow", "sdp3")
MESHED = ("dc", "decoupled")
RELAXATIONS = ("socp", "sdp3")
LINEAR = ("dc", "decoupled", "lindistflow", "lindist3flow")


@dataclass
class Physics:
    constraints: list[Any]
    head_power: Any
    head_reactive: Any = None
    squared_voltage: Any = None
    """In per unit of each node's base voltage; None if the formulation has no voltages."""
    heat: Any = 0.0
    """Squared currents, weighed by impedance. A small price on it picks the truest relaxed point."""
    linearize: Callable[[Flow], None] | None = None


class Frame:
    """A circuit on a base of its own load's size, with the tree's branches pointing away from the head."""

    def __init__(self, circuit: Circuit, bounds: Bounds, base_kva: float) -> None:
        from scipy.sparse import csr_array

        self.circuit, self.base_kva = circuit, base_kva
        self.cp = library("cvxpy")
        rebase = base_kva * circuit.phases / BASE_KVA
        self.impedance: Complexes = circuit.impedance * rebase
        self.turned = circuit.parent[circuit.start] == circuit.end
        self.start = np.where(self.turned, circuit.end, circuit.start)
        self.end = np.where(self.turned, circuit.start, circuit.end)
        count, size = len(circuit.branches), len(circuit.nodes)
        self.leaving, self.arriving = (
            csr_array((np.ones(count), (nodes, np.arange(count))), shape=(size, count))
            for nodes in (self.start, self.end)
        )
        charging = (self.leaving + self.arriving) @ circuit.charging / 2
        self.shunt: Complexes = ((circuit.shunt - 1j * charging) / rebase)[:, None]
        self.rated = np.flatnonzero(np.isfinite(circuit.rated_current))
        self.rating: Floats = circuit.rated_current[self.rated, None] * bounds.max_loading / rebase
        self.others = np.flatnonzero(circuit.beyond_head)
        self.lowest: Floats = bounds.min_voltage_pu / circuit.scale[self.others, None]
        self.highest: Floats = bounds.max_voltage_pu / circuit.scale[self.others, None]
        self.head_voltage = circuit.model.head_voltage_pu

    def variable(self, rows: Any) -> Any:
        return self.cp.Variable((len(rows), self.circuit.phases))

    def balance(self, sent: Any, lost: Any, drawn: Any, constraints: list[Any]) -> Any:
        """Require every node but the head to balance, and return what the head supplies."""
        needed = drawn + self.leaving @ sent - self.arriving @ (sent - lost)
        constraints.append(needed[self.others] == 0)
        return self.cp.sum(needed[self.circuit.head])

    def squared_bounds(self, squared: Any) -> list[Any]:
        return [
            squared[self.circuit.head] == self.head_voltage**2,
            squared[self.others] >= self.lowest**2,
            squared[self.others] <= self.highest**2,
        ]


def direct_current(frame: Frame, power: Any, reactive: Any) -> Physics:
    """Eq. 5.14 to 5.17. On a tree the angles constrain nothing."""
    cp, circuit = frame.cp, frame.circuit
    sent = frame.variable(circuit.branches)
    constraints = [cp.abs(sent[frame.rated]) <= frame.rating] if len(frame.rated) else []
    if circuit.loop():
        angle = frame.variable(circuit.nodes)
        difference = angle[frame.start] - angle[frame.end]
        constraints += [difference == cp.multiply(_per_susceptance(frame), sent), angle[circuit.head] == 0]
    return Physics(constraints, frame.balance(sent, 0, power + frame.shunt.real, constraints))


def decoupled(frame: Frame, power: Any, reactive: Any) -> Physics:
    """Eq. 5.18 to 5.25: voltage falls with reactive power alone."""
    cp, circuit = frame.cp, frame.circuit
    physics = direct_current(frame, power, reactive)
    sent, voltage = frame.variable(circuit.branches), frame.variable(circuit.nodes)
    physics.constraints += [
        voltage[frame.start] - voltage[frame.end] == cp.multiply(_per_susceptance(frame), sent),
        voltage[circuit.head] == frame.head_voltage,
        voltage[frame.others] >= frame.lowest,
        voltage[frame.others] <= frame.highest,
    ]
    physics.head_reactive = frame.balance(sent, 0, reactive + frame.shunt.imag, physics.constraints)
    physics.squared_voltage = cp.square(voltage)
    return physics


def lossless(frame: Frame, power: Any, reactive: Any) -> Physics:
    """LinDistFlow (Eq. 5.33 and 5.34), and on three phases LinDist3Flow (Eq. 5.42 to 5.45)."""
    from scipy.sparse import block_diag, coo_array

    cp, circuit = frame.cp, frame.circuit
    sent_p, sent_q = frame.variable(circuit.branches), frame.variable(circuit.branches)
    squared = frame.variable(circuit.nodes)
    blocks = 2 * np.outer(circuit.rotation, circuit.rotation.conj()) * frame.impedance.conj()
    coupling = block_diag([coo_array(blocks[0]), *blocks[1:]])  # The first block decides the result's type.
    drop = coupling.real @ cp.vec(sent_p, order="C") - coupling.imag @ cp.vec(sent_q, order="C")
    constraints = frame.squared_bounds(squared)
    constraints.append(cp.vec(squared[frame.start] - squared[frame.end], order="C") == drop)
    if len(frame.rated):
        both = cp.vstack([cp.vec(sent[frame.rated], order="C") for sent in (sent_p, sent_q)])
        constraints.append(cp.norm(both, axis=0) <= frame.rating.repeat(circuit.phases))
    head_p = frame.balance(sent_p, 0, power + cp.multiply(frame.shunt.real, squared), constraints)
    head_q = frame.balance(sent_q, 0, reactive + cp.multiply(frame.shunt.imag, squared), constraints)
    return Physics(constraints, head_p, head_q, squared)


def cone(frame: Frame, power: Any, reactive: Any) -> Physics:
    """Eq. 5.29, 5.30 and 5.32."""
    cp = frame.cp
    physics, sent_p, sent_q, current = _branch_flow(frame, power, reactive)
    sending = physics.squared_voltage[frame.start]
    sides = cp.hstack([2 * sent_p, 2 * sent_q, current - sending])
    physics.constraints.append(cp.SOC((current + sending)[:, 0], sides, axis=1))
    return physics


def tangent(frame: Frame, power: Any, reactive: Any) -> Physics:
    """Eq. 5.29 and 5.30, with Eq. 5.31 replaced by its tangent at a power flow."""
    cp, circuit = frame.cp, frame.circuit
    physics, sent_p, sent_q, current = _branch_flow(frame, power, reactive)
    slopes = [cp.Parameter((len(circuit.branches), 1)) for _ in range(3)]
    terms = (sent_p, sent_q, physics.squared_voltage[frame.start])
    physics.constraints.append(current == sum(map(cp.multiply, slopes, terms)))

    def linearize(flow: Flow) -> None:
        squared = (flow.voltage_pu[0] / circuit.scale[:, None])[frame.start] ** 2
        sent = np.where(frame.turned[:, None], flow.to_kva[0], flow.from_kva[0])
        sent = (sent + 0.5j * circuit.charging[:, None] * BASE_KVA * squared) / frame.base_kva / squared
        for slope, value in zip(slopes, (2 * sent.real, 2 * sent.imag, -(np.abs(sent) ** 2)), strict=True):
            slope.value = value

    physics.linearize, physics.heat = linearize, 0.0
    return physics


def semidefinite(frame: Frame, power: Any, reactive: Any) -> Physics:
    """Eq. 5.38 to 5.40."""
    cp, circuit = frame.cp, frame.circuit
    head = (frame.head_voltage * circuit.rotation)[:, None]
    voltage: dict[int, Any] = {circuit.head: head @ head.conj().T}
    constraints, sent, lost, current = [], {}, {}, {}
    for node in circuit.order[1:]:
        branch, parent = int(circuit.feed[node]), int(circuit.parent[node])
        if parent == circuit.head:
            # The head's matrix has rank one, which would leave the cone with no interior.
            block = cp.Variable((4, 4), hermitian=True)
            constraints.append(cp.real(block[0, 0]) == 1)
            flow = head @ block[:1, 1:]
        else:
            block = cp.Variable((6, 6), hermitian=True)
            constraints += _equal_hermitian(cp, block[:3, :3], voltage[parent])
            flow = block[:3, 3:]
        constraints.append(block >> 0)
        sending = voltage[parent] if parent == circuit.head else block[:3, :3]
        impedance, squared = frame.impedance[branch], block[-3:, -3:]
        adjoint = impedance.conj().T
        voltage[node] = sending - impedance @ flow.H - flow @ adjoint + impedance @ squared @ adjoint
        sent[branch], lost[branch], current[branch] = flow, impedance @ squared, squared

    def diagonals(matrices: dict[int, Any]) -> Any:
        flat = cp.vstack([cp.vec(matrices[key], order="C") for key in sorted(matrices)])
        return flat[:, ::4]

    sent_s, lost_s = diagonals(sent), diagonals(lost)
    squared_voltage, squared_current = cp.real(diagonals(voltage)), cp.real(diagonals(current))
    constraints += frame.squared_bounds(squared_voltage)[1:]
    if len(frame.rated):
        constraints.append(squared_current[frame.rated] <= frame.rating**2)
    drawn_p = power + cp.multiply(frame.shunt.real, squared_voltage)
    drawn_q = reactive + cp.multiply(frame.shunt.imag, squared_voltage)
    head_p = frame.balance(cp.real(sent_s), cp.real(lost_s), drawn_p, constraints)
    head_q = frame.balance(cp.imag(sent_s), cp.imag(lost_s), drawn_q, constraints)
    return Physics(constraints, head_p, head_q, squared_voltage, _heat(frame, squared_current))


BUILDERS: dict[Formulation, Callable[[Frame, Any, Any], Physics]] = {
    "dc": direct_current,
    "decoupled": decoupled,
    "exact": cone,
    "socp": cone,
    "lindistflow": lossless,
    "lindist3flow": lossless,
    "sdp3": semidefinite,
}
"""``exact`` starts from the cone, whose optimum is its own wherever the cone is tight."""


def _branch_flow(frame: Frame, power: Any, reactive: Any) -> tuple[Physics, Any, Any, Any]:
    cp, circuit = frame.cp, frame.circuit
    sent_p, sent_q, current = (frame.variable(circuit.branches) for _ in range(3))
    squared, impedance = frame.variable(circuit.nodes), frame.impedance[:, 0]
    drop = 2 * (cp.multiply(impedance.real, sent_p) + cp.multiply(impedance.imag, sent_q))
    constraints = frame.squared_bounds(squared)
    constraints.append(
        squared[frame.start] - squared[frame.end] == drop - cp.multiply(np.abs(impedance) ** 2, current)
    )
    if len(frame.rated):
        constraints.append(current[frame.rated] <= frame.rating**2)
    drawn_p = power + cp.multiply(frame.shunt.real, squared)
    drawn_q = reactive + cp.multiply(frame.shunt.imag, squared)
    head_p = frame.balance(sent_p, cp.multiply(impedance.real, current), drawn_p, constraints)
    head_q = frame.balance(sent_q, cp.multiply(impedance.imag, current), drawn_q, constraints)
    return Physics(constraints, head_p, head_q, squared, _heat(frame, current)), sent_p, sent_q, current


def _heat(frame: Frame, squared_current: Any) -> Any:
    return frame.cp.sum(np.abs(frame.impedance[:, 0, 0]) @ squared_current)


def _equal_hermitian(cp: Any, one: Any, other: Any) -> list[Any]:
    """Nine real equations: saying any of them twice would make the solver's system singular."""
    difference = cp.vec(one - other, order="C")
    return [cp.real(difference)[[0, 1, 2, 4, 5, 8]] == 0, cp.imag(difference)[[1, 2, 5]] == 0]


def _per_susceptance(frame: Frame) -> Floats:
    impedance = frame.impedance[:, 0]
    if not impedance.imag.all():
        name = frame.circuit.branches[int(np.abs(impedance.imag).argmin())]
        raise InputError(f"{name} has no reactance, which this formulation needs")
    reactance: Floats = np.abs(impedance) ** 2 / impedance.imag
    return reactance
