"""Where a feeder with few sensors would have them, and what they would read."""

from collections.abc import Sequence

import numpy as np

from gridloop.contracts.chance import hash_names, mix, uniform
from gridloop.contracts.network import Sensor, SensorKind
from gridloop.grid.circuit import Circuit
from gridloop.grid.flow import Flow
from gridloop.grid.measurement import Measurement

VOLTAGE_SIGMA_PU = 0.002
POWER_SIGMA = 0.005
"""As a share of the most that the sensor is expected to see."""


def usual_sensors(circuit: Circuit, peak_kw: float, ends: int = 4) -> tuple[Sensor, ...]:
    """Voltage and power at the head, voltage at the far ends, and the flow into each of their laterals."""
    head = circuit.model.head

    def power(name: str, kind: SensorKind, at: str, share: float) -> Sensor:
        sigma = POWER_SIGMA * max(peak_kw, 1) * max(share, 0.1) / circuit.phases
        return Sensor(name=name[:100], kind=kind, at=at, sigma=float(f"{sigma:.3g}"))

    def voltage(node: str) -> Sensor:
        return Sensor(name=f"voltage at {node}"[:100], kind="voltage", at=node, sigma=VOLTAGE_SIGMA_PU)

    sensors = [voltage(head), power("power at the head", "head", head, 1)]
    behind = circuit.beyond_head / (len(circuit.nodes) - 1)
    for node in circuit.order[:0:-1]:
        behind[circuit.parent[node]] += behind[node]
    length = np.abs(circuit.impedance[:, 0, 0])
    watched = ~circuit.beyond_head
    for number in range(ends):
        # The farthest node from all that lies on a path to a sensor.
        distance = np.zeros(len(circuit.nodes))
        for node in circuit.order:
            if not watched[node]:
                distance[node] = distance[circuit.parent[node]] + length[circuit.feed[node]]
        if not distance.any():
            break
        node = first = int(distance.argmax())
        sensors.append(voltage(circuit.nodes[node]))
        while not watched[node]:
            watched[node], first, node = True, node, int(circuit.parent[node])
        if number:
            branch = circuit.feed[first]
            kind: SensorKind = "flow_from" if circuit.end[branch] == first else "flow_to"
            name = circuit.branches[branch]
            sensors.append(power(f"flow into {name}", kind, name, behind[first]))
    return tuple(sensors)


def noisy_measurements(flow: Flow, sensors: Sequence[Sensor], seed: int, moment: int) -> list[Measurement]:
    """The errors follow from the sensor's name, the seed and the moment alone."""
    from scipy.special import ndtri

    phases = flow.circuit.phases
    hashes = mix(mix(hash_names(sensor.name for sensor in sensors), seed), moment)
    errors = ndtri(uniform(hashes[:, None], np.arange(2 * phases))).reshape(-1, 2, phases)
    measurements = []
    for sensor, error in zip(sensors, errors, strict=True):
        true = flow.reading(sensor)
        exact = np.array([true] if sensor.kind == "voltage" else [true.real, true.imag])
        value = (exact + sensor.sigma * error[: len(exact)]).round(5)
        measurements.append(Measurement(sensor, value, np.full(value.shape, sensor.sigma)))
    return measurements
