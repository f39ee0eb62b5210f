"""A sensor with what it read."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.network import Sensor


@dataclass(frozen=True)
class Measurement:
    """A column per phase. Voltage has one row; power has a row of kW and one of kvar.

    A value that was not measured has an infinite ``sigma``.
    """

    sensor: Sensor
    value: Floats
    sigma: Floats

    @classmethod
    def of(cls, sensor: Sensor, *rows: Floats) -> "Measurement":
        """NaN stands for a value that was not measured."""
        value = np.array(rows, dtype=float)
        return cls(sensor, np.nan_to_num(value), np.where(np.isnan(value), np.inf, sensor.sigma))

    def on(self, phases: int) -> "Measurement":
        """As a circuit with so many phases sees it. One value for three phases is taken as balanced."""
        have = self.value.shape[1]
        if have == phases:
            return self
        per_phase = 1 if self.sensor.kind == "voltage" else have / phases
        value = self.value.mean(axis=1, keepdims=True) * per_phase
        sigma = np.sqrt((self.sigma**2).mean(axis=1, keepdims=True) * per_phase)
        return Measurement(self.sensor, value.repeat(phases, axis=1), sigma.repeat(phases, axis=1))
