"""What each node is expected to draw, which stands in for the measurements that a feeder lacks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.grid.circuit import Circuit, Complexes
from gridloop.grid.homes import Attachment

LOAD_SIGMA = 0.3
"""The error of a load that comes with none of its own, as a share of that load."""

_IDLE_SHARE = 0.01


@dataclass(frozen=True)
class Forecast:
    """By node and phase. An infinite ``sigma_kw`` means that nobody knows, and zero that nothing is there."""

    load_kva: Complexes
    generation_kva: Complexes
    sigma_kw: Floats
    head_voltage_pu: float | None

    @classmethod
    def of_model(cls, circuit: Circuit) -> "Forecast":
        """From the model's own loads."""
        loads = circuit.model.loads
        sizes = np.array([abs(complex(load.power_kw or 0, load.reactive_kvar)) for load in loads])
        # A load that is idle in the file may still be on.
        sizes = np.maximum(sizes, _IDLE_SHARE * (sizes.max(initial=0) or 1))
        place = circuit.place([(load.node, load.phase) for load in loads])
        sigma_kw = LOAD_SIGMA * np.sqrt(place.power(2) @ sizes**2)
        sigma_kw[place @ np.array([load.power_kw is None for load in loads], dtype=float) > 0] = np.inf
        voltage = circuit.model.head_voltage_pu
        return cls(circuit.load_kva, circuit.generation_kva, sigma_kw.reshape(circuit.shape), voltage)

    def with_homes(self, homes: Attachment, expected_kw: Floats, deviation_kw: Floats) -> "Forecast":
        load, export = homes.load_kva(np.array([expected_kw.clip(min=0), expected_kw.clip(max=0)]))
        sigma_kw = np.sqrt(self.sigma_kw**2 + homes.variance(deviation_kw))
        return Forecast(self.load_kva + load, self.generation_kva + export, sigma_kw, self.head_voltage_pu)

    def unknown(self) -> "Forecast":
        """Says only where there are loads."""
        return Forecast(0 * self.load_kva, 0 * self.load_kva, np.where(self.sigma_kw > 0, np.inf, 0.0), None)

    def scaled(self, level: float, reactive_level: float) -> "Forecast":
        load: Any = self.load_kva.real * level + 1j * self.load_kva.imag * reactive_level
        return Forecast(load, self.generation_kva, self.sigma_kw, self.head_voltage_pu)

    @property
    def net_kva(self) -> Complexes:
        return self.load_kva + self.generation_kva

    @property
    def loaded(self) -> Bools:
        return np.asarray((self.sigma_kw > 0).any(axis=1))
