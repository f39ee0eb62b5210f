"""The full AC power flow, and what it says of voltages and loading."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.network import Bounds, Sensor, SensorKind
from gridloop.contracts.network_state import Extremes
from gridloop.grid.circuit import BASE_KVA, Circuit, Complexes
from gridloop.grid.engine import RATED_VOLTS, Layout, components

COLLAPSE = "voltage collapse"

_BASE_AMPS = BASE_KVA * 1000 / RATED_VOLTS / np.sqrt(3)
_ROUNDING = 1e-5
"""An optimizer that sits on a bound is not reported as breaking it."""


@dataclass(frozen=True)
class Bound:
    """One thing that can be broken, with the sensor that would watch it and its worst phase."""

    name: str
    kind: SensorKind
    at: str
    phase: int


@dataclass(frozen=True)
class Flow:
    """The state of a circuit in each of some cases, which run along the first axis of every array."""

    circuit: Circuit
    converged: Bools
    load_kva: Complexes
    voltage_pu: Floats
    from_kva: Complexes
    to_kva: Complexes
    loading: Floats
    """Each branch's highest current, as a share of its rating."""
    head_kva: Complexes

    @classmethod
    def of(cls, layout: Layout, output: Any, load_kva: Complexes, converged: Bools) -> "Flow":
        circuit, cases = layout.circuit, len(converged)

        def field(component: str, name: str) -> Floats:
            values: Floats = output[component][name].reshape(cases, -1, circuit.phases)
            return values if converged.all() else np.where(converged[:, None, None], values, np.nan)

        kind = layout.branch_kind
        voltage = field("node", "u_pu")
        from_kva: Any = (field(kind, "p_from") + 1j * field(kind, "q_from")) / 1000
        to_kva: Any = (field(kind, "p_to") + 1j * field(kind, "q_to")) / 1000
        amps = np.maximum(field(kind, "i_from"), field(kind, "i_to")).max(axis=2)
        # The source's own output is a tiny difference of voltages times a huge admittance.
        head = circuit.head
        head_kva = (
            from_kva[:, circuit.start == head].sum(axis=1)
            + to_kva[:, circuit.end == head].sum(axis=1)
            + load_kva[:, head]
            + circuit.shunt[head] * BASE_KVA / circuit.phases * voltage[:, head] ** 2
        )
        loading = amps / _BASE_AMPS / circuit.rated_current
        voltage_pu = voltage * circuit.scale[:, None]
        return cls(circuit, converged, load_kva, voltage_pu, from_kva, to_kva, loading, head_kva)

    @property
    def head_kw(self) -> Floats:
        total: Floats = self.head_kva.real.sum(axis=1)
        return total

    @property
    def losses_kw(self) -> Floats:
        losses: Floats = self.head_kw - self.load_kva.real.sum(axis=(1, 2))
        return losses

    def reading(self, sensor: Sensor, case: int = 0) -> Any:
        """What a perfect sensor would show on each phase: per unit, or complex kVA."""
        if sensor.kind == "head":
            return self.head_kva[case]
        if sensor.kind in ("voltage", "load"):
            by_node = self.voltage_pu if sensor.kind == "voltage" else self.load_kva
            return by_node[case, self.circuit.node_index[sensor.at]]
        by_branch = self.from_kva if sensor.kind == "flow_from" else self.to_kva
        return by_branch[case, self.circuit.branch_index[sensor.at]]

    def excess(self, bounds: Bounds) -> Floats:
        """How far each case is beyond each bound, in the order of ``bound``. Negative is within it."""
        model, voltage = self.circuit.model, self.voltage_pu[:, self.circuit.beyond_head]
        head = self.head_kva.sum(axis=1, keepdims=True)
        parts = [
            bounds.min_voltage_pu - voltage.min(axis=2),
            voltage.max(axis=2) - bounds.max_voltage_pu,
            self.loading - bounds.max_loading,
            head.real / (model.head_max_kw or np.inf) - 1,
            np.abs(head.imag) / (model.head_max_kvar or np.inf) - 1,
        ]
        return np.concatenate(parts, axis=1)

    def bound(self, index: int, case: int = 0) -> Bound:
        circuit = self.circuit
        nodes = np.flatnonzero(circuit.beyond_head)
        high, place = divmod(index, len(nodes))
        if high < 2:
            voltage = self.voltage_pu[case, nodes[place]]
            phase = int(voltage.argmax() if high else voltage.argmin())
            name = f"{'high' if high else 'low'} voltage at node {self._node_name(nodes[place], phase)}"
            return Bound(name, "voltage", circuit.nodes[nodes[place]], phase)
        if (branch := index - 2 * len(nodes)) < len(circuit.branches):
            name, phase = circuit.branches[branch], int(np.abs(self.from_kva[case, branch]).argmax())
            return Bound(f"rating of {name}", "flow_from", name, phase)
        unit = "kW" if branch == len(circuit.branches) else "kvar"
        return Bound(f"the head's limit in {unit}", "head", circuit.model.head, 0)

    def extremes(self, bounds: Bounds, case: int = 0) -> Extremes:
        circuit, model = self.circuit, self.circuit.model
        voltage = np.where(circuit.beyond_head[:, None], self.voltage_pu[case], np.nan)
        low, high = float(np.nanmin(voltage)), float(np.nanmax(voltage))
        low_node = self._node_name(*divmod(int(np.nanargmin(voltage)), circuit.phases))
        high_node = self._node_name(*divmod(int(np.nanargmax(voltage)), circuit.phases))
        loading = float(self.loading[case].max())
        branch = circuit.branches[self.loading[case].argmax()] if loading else ""
        head = complex(self.head_kva[case].sum())
        beyond = {
            f"low voltage at node {low_node}: {low:.4f} pu": bounds.min_voltage_pu - low,
            f"high voltage at node {high_node}: {high:.4f} pu": high - bounds.max_voltage_pu,
            f"overload of {branch}: {loading:.1%}": loading - bounds.max_loading,
            f"{head.real:.6g} kW at the head": head.real / (model.head_max_kw or np.inf) - 1,
            f"{head.imag:.6g} kvar at the head": abs(head.imag) / (model.head_max_kvar or np.inf) - 1,
        }
        return Extremes(
            lowest_voltage_pu=round(low, 6),
            lowest_voltage_node=low_node,
            highest_voltage_pu=round(high, 6),
            highest_voltage_node=high_node,
            highest_loading=round(loading, 6),
            highest_loading_branch=branch,
            head_kw=round(head.real, 5) + 0.0,
            losses_kw=round(float(self.losses_kw[case]), 5) + 0.0,
            violations=tuple(text for text, amount in beyond.items() if amount > _ROUNDING),
        )

    def _node_name(self, node: Any, phase: Any) -> str:
        name: str = self.circuit.nodes[node]
        return name if self.circuit.phases == 1 else f"{name}, phase {'abc'[phase]}"


class PowerFlow:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.layout = Layout(circuit)
        self._model = self.layout.model(np.arange(len(circuit.nodes)))

    def solve(self, load_kva: Complexes, head_voltage_pu: float | None = None) -> Flow:
        """One case, or a stack of them. A case with no solution is NaN."""
        layout = self.layout
        load_kva = load_kva.reshape(-1, *self.circuit.shape)
        watts = layout.per_phase(load_kva) * 1000
        loads = components(
            "update",
            layout.load_kind,
            load_kva.shape[:2],
            id=layout.load_ids,
            p_specified=watts.real,
            q_specified=watts.imag,
        )
        update = {layout.load_kind: loads}
        if head_voltage_pu is not None:
            shape = (len(load_kva), 1)
            update["source"] = components(
                "update", "source", shape, id=layout.source_id, u_ref=head_voltage_pu
            )
        output = self._model.calculate_power_flow(
            symmetric=layout.symmetric,
            update_data=update,
            output_component_types=["node", layout.branch_kind],
            max_iterations=30,
            # Around a closed switch, rounding alone can move voltages by more than the default.
            error_tolerance=1e-7,
            continue_on_batch_error=True,
        )
        converged = np.ones(len(load_kva), dtype=bool)
        if self._model.batch_error is not None:
            converged[self._model.batch_error.failed_scenarios] = False
        return Flow.of(layout, output, load_kva, converged)
