"""A circuit in power-grid-model's terms. Every node gets one load, and all share one rated voltage."""

import math
from functools import cache
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Ints
from gridloop.grid.circuit import BASE_KVA, Circuit
from gridloop.grid.extra import library

RATED_VOLTS = 1000.0
"""With a base of 1 MVA, this makes ohms and siemens equal to per-unit values."""

_STIFF_VA = 1e24
_RADIANS_PER_S = 2 * np.pi * 50


def engine() -> Any:
    return library("power_grid_model")


@cache
def _blank(dataset: str, component: str) -> Any:
    return engine().initialize_array(dataset, component, 1)


def components(dataset: str, component: str, shape: int | tuple[int, ...], **fields: Any) -> Any:
    blank = _blank(dataset, component)
    # Copying whole records as bytes is many times faster than copying them field by field.
    size = shape if isinstance(shape, int) else math.prod(shape)
    rows = np.frombuffer(bytearray(blank.tobytes() * size), dtype=blank.dtype).reshape(shape)
    for name, values in fields.items():
        rows[name] = values
    return rows


class Layout:
    """The components of one circuit, with their ids. A node's id is its index."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.symmetric = circuit.phases == 1
        self.prefix = "sym" if self.symmetric else "asym"
        self.branch_kind = "line" if self.symmetric else "asym_line"
        self.load_kind = f"{self.prefix}_load"
        nodes, branches = len(circuit.nodes), len(circuit.branches)
        self.branch_ids: Ints = nodes + np.arange(branches)
        self.load_ids: Ints = nodes + branches + np.arange(nodes)
        self.source_id = 2 * nodes + branches
        self.next_id = self.source_id + 1 + nodes
        shunts = np.flatnonzero(circuit.shunt)
        conductance, susceptance = circuit.shunt[shunts].real, -circuit.shunt[shunts].imag
        self._fixed = {
            "node": components("input", "node", nodes, id=np.arange(nodes), u_rated=RATED_VOLTS),
            self.branch_kind: self._branches(),
            "source": components(
                "input",
                "source",
                1,
                id=self.source_id,
                node=circuit.head,
                status=1,
                u_ref=circuit.model.head_voltage_pu,
                sk=_STIFF_VA,
            ),
            "shunt": components(
                "input",
                "shunt",
                len(shunts),
                id=self.source_id + 1 + shunts,
                node=shunts,
                status=1,
                g1=conductance,
                g0=conductance,
                b1=susceptance,
                b0=susceptance,
            ),
        }

    def model(self, loaded: Ints, sensors: dict[str, Any] | None = None) -> Any:
        """A node that is not among the ``loaded`` is known to draw nothing."""
        loads = components(
            "input",
            self.load_kind,
            len(loaded),
            id=self.load_ids[loaded],
            node=loaded,
            status=1,
            type=0,
            p_specified=0.0,
            q_specified=0.0,
        )
        return engine().PowerGridModel({**self._fixed, self.load_kind: loads, **(sensors or {})})

    def per_phase(self, values: Any) -> Any:
        """Drop the axis of phases where the library has none."""
        return values[..., 0] if self.symmetric else values

    def _branches(self) -> Any:
        circuit = self.circuit
        ohms = circuit.impedance * RATED_VOLTS**2 / (BASE_KVA * 1000)
        farads = circuit.charging / _RADIANS_PER_S
        fields: dict[str, Any] = {"c1": farads, "c0": farads, "i_n": 1.0}
        if self.symmetric:
            fields |= {"r1": ohms[:, 0, 0].real, "x1": ohms[:, 0, 0].imag, "tan1": 0.0}
        else:
            for row, column in zip(*np.tril_indices(3), strict=True):
                fields[f"r_{'abc'[row]}{'abc'[column]}"] = ohms[:, row, column].real
                fields[f"x_{'abc'[row]}{'abc'[column]}"] = ohms[:, row, column].imag
        return components(
            "input",
            self.branch_kind,
            len(circuit.branches),
            id=self.branch_ids,
            from_node=circuit.start,
            to_node=circuit.end,
            from_status=1,
            to_status=1,
            **fields,
        )
