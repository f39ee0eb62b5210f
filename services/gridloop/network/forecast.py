"""What each node is expected to draw, which stands in for the measurements that a feeder lacks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.grid.circuit import Circuit, Complexes
from gridloop.grid.homes import Attachment

LOAD_SIGMA = 0.3
"""The error of a load that comes with none of its own, as a share of that load."""

_IDLE_SHARE = 0.01
_USUAL_HOME_KW = 2.5
_LIGHT_SHARE = 0.1
"""Of the usual load."""


@dataclass(frozen=True)
class Forecast:
    """By node and phase. An infinite ``sigma_kw`` means that nobody knows, and zero that nothing is there."""

    load_kva: Complexes
    generation_kva: Complexes
    sigma_kw: Floats
    head_voltage_pu: float | None
    usual_kva: Complexes
    """Where load can come from, whatever is expected now: the model's loads, and the same for each home."""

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
        load, voltage = circuit.load_kva, circuit.model.head_voltage_pu
        return cls(load, circuit.generation_kva, sigma_kw.reshape(circuit.shape), voltage, usual_kva=load)

    def with_homes(self, homes: Attachment, expected_kw: Floats, deviation_kw: Floats) -> "Forecast":
        """A home with no deviation is known to be idle."""
        load, export, usual = homes.load_kva(
            np.array([expected_kw.clip(min=0), expected_kw.clip(max=0), _USUAL_HOME_KW * (deviation_kw > 0)])
        )
        return replace(
            self,
            load_kva=self.load_kva + load,
            generation_kva=self.generation_kva + export,
            sigma_kw=np.sqrt(self.sigma_kw**2 + homes.variance(deviation_kw)),
            usual_kva=self.usual_kva + usual,
        )

    def unknown(self) -> "Forecast":
        """Says only where there are loads."""
        nothing = 0 * self.load_kva
        return Forecast(nothing, nothing, np.where(self.sigma_kw > 0, np.inf, 0.0), None, self.usual_kva)

    def scaled(self, level: float, reactive_level: float) -> "Forecast":
        load: Any = self.load_kva.real * level + 1j * self.load_kva.imag * reactive_level
        return replace(self, load_kva=load)

    @property
    def pattern_kva(self) -> Complexes:
        """The load, in a shape that can be grown to a limit.

        A load that is very light, or less than the generation, is that of the few homes that still draw.
        Grown as it stands, it would put a whole feeder's load on them. So it is topped up with usual load.
        """
        usual_kw, drawn = self.usual_kva.real.sum(), np.where(self.load_kva.real > 0, self.load_kva, 0)
        short_kw = max(_LIGHT_SHARE * usual_kw, -self.generation_kva.real.sum()) - drawn.real.sum()
        if short_kw <= 0 or usual_kw <= 0:
            return self.load_kva
        topped_up: Complexes = drawn + self.usual_kva * (short_kw / usual_kw)
        return topped_up

    @property
    def net_kva(self) -> Complexes:
        return self.load_kva + self.generation_kva

    @property
    def loaded(self) -> Bools:
        return np.asarray((self.sigma_kw > 0).any(axis=1))
