"""A feeder's recent readings, as measurements for the estimator."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.network import Sensor, some
from gridloop.contracts.network_state import NetworkReadings, SensorReading
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.grid.circuit import Circuit
from gridloop.grid.measurement import Measurement
from gridloop.network.forecast import Forecast
from gridloop.runtime.processor import Step

OLDEST_S = 3 * INTERVAL_S
"""A reading whose interval began longer ago says too little about now."""

_HEAD_METER_SIGMA = {1: 0.02, 3: 0.15}
"""As a share of its reading, which says nothing of how the phases share it."""


class Recent(Struct):
    """By the start of the interval."""

    sensors: dict[int, list[SensorReading]] = field(default_factory=dict)
    head_kw: dict[int, float] = field(default_factory=dict)

    def take(self, step: Step, sensors: Mapping[str, Sensor], phases: int) -> None:
        for head in step.of(FeederReading):
            self.head_kw[head.interval_start] = head.power_kw
        for message in step.of(NetworkReadings):
            kept = {reading.sensor: reading for reading in self.sensors.get(message.interval_start, ())}
            faults: dict[str, list[str]] = {}
            for reading in message.readings:
                if fault := _fault(reading, sensors.get(reading.sensor), phases):
                    faults.setdefault(fault, []).append(reading.sensor)
                else:
                    kept[reading.sensor] = reading
            for fault, names in faults.items():
                step.reject(message, f"{fault}: {some(names)}")
            if kept:
                self.sensors[message.interval_start] = list(kept.values())
        oldest = step.interval_start - OLDEST_S
        self.sensors = {start: found for start, found in self.sensors.items() if start >= oldest}
        self.head_kw = {start: found for start, found in self.head_kw.items() if start >= oldest}

    @property
    def newest(self) -> int | None:
        """Sensors say more than the head's meter, even if they are an interval behind it."""
        return max(self.sensors or self.head_kw, default=None)

    def measurements(
        self, start: int, sensors: Mapping[str, Sensor], circuit: Circuit, forecast: Forecast
    ) -> list[Measurement]:
        found = [
            _measurement(reading, sensors[reading.sensor])
            for reading in self.sensors.get(start, ())
            if not _fault(reading, sensors.get(reading.sensor), circuit.phases)
        ]
        if start in self.head_kw and not any(measurement.sensor.kind == "head" for measurement in found):
            head_kw, expected = self.head_kw[start], np.abs(forecast.load_kva.real).sum(axis=0) + 1e-9
            sigma = _HEAD_METER_SIGMA[circuit.phases] * max(abs(head_kw), 1) / circuit.phases
            meter = Sensor(name="the head's meter", kind="head", at=circuit.model.head, sigma=sigma)
            found.append(Measurement.of(meter, head_kw * expected / expected.sum(), np.nan * expected))
        return found


def _fault(reading: SensorReading, sensor: Sensor | None, phases: int) -> str | None:
    if sensor is None:
        return "unknown sensor"
    power = (reading.power_kw, reading.reactive_kvar)
    own, other = (
        ((reading.voltage_pu,), power) if sensor.kind == "voltage" else (power, (reading.voltage_pu,))
    )
    counts = {len(values) for values in own if values}
    if not counts or any(other):
        return "not what the sensor measures"
    return None if counts in ({3}, {phases}) else "not a value for each phase"


def _measurement(reading: SensorReading, sensor: Sensor) -> Measurement:
    if sensor.kind == "voltage":
        return Measurement.of(sensor, np.array(reading.voltage_pu))
    unread = (np.nan,) * len(reading.power_kw or reading.reactive_kvar)
    return Measurement.of(
        sensor, np.array(reading.power_kw or unread), np.array(reading.reactive_kvar or unread)
    )
