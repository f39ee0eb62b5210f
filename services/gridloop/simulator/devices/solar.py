"""Rooftop panels."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.chance import uniform
from gridloop.contracts.devices import Solar
from gridloop.runtime.homes.fleet import Columns, Fleet
from gridloop.simulator.device import DeviceModel, Span, Surroundings

_YIELD = (0.75, 0.95)
"""The worst and the best roof, after shade, dirt, wiring and the inverter."""
_CELL_C_PER_W_M2 = 0.03
_LOSS_PER_C = 0.004


class SolarModel(DeviceModel):
    typical = Solar()
    turn = 0

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        self._kw_per_w_m2 = fleet.power_kw * np.interp(uniform(self.hashes, 0), (0, 1), _YIELD) / 1000
        self._weather: tuple[float, float] | None = None

    def span(self, memory: Columns, around: Surroundings) -> Span:
        if (weather := (around.sun_w_m2, around.outdoor_c)) != self._weather:
            cell_c = around.outdoor_c + _CELL_C_PER_W_M2 * around.sun_w_m2
            effective_w_m2 = around.sun_w_m2 * (1 - _LOSS_PER_C * (cell_c - 25))
            self._available_kw = np.minimum(self._kw_per_w_m2 * effective_w_m2, self.fleet.power_kw)
            self._weather, self._span = weather, Span(0.0 - self._available_kw, self.zeros)
        return self._span

    def own_kw(self, memory: Columns, span: Span, around: Surroundings) -> Floats:
        return span.least_kw

    def run(self, memory: Columns, power_kw: Floats, around: Surroundings) -> Columns:
        return {"available_kw": self._available_kw}
