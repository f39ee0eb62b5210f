"""The simulated network: a power flow of the homes' load, and what noisy sensors read of it.

A service's processors run in the order of their modules' names, so this one follows the homes'.
"""

import numpy as np
from msgspec import Struct

from gridloop.contracts import topics
from gridloop.contracts.errors import InputError
from gridloop.contracts.network_state import NetworkReadings, SensorReading
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.timegrid import INTERVAL_H, INTERVAL_S
from gridloop.grid.circuit import Circuit
from gridloop.grid.flow import PowerFlow
from gridloop.grid.homes import Attachment
from gridloop.grid.measurement import Measurement
from gridloop.grid.sensors import noisy_measurements
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.processor import Processor, Step


class NoState(Struct):
    pass


class Sensors(Processor[NoState]):
    state_type = NoState
    stage = "delivery"
    writes = (topics.METER_READINGS,)

    def has_work(self, roster: Roster) -> bool:
        return roster.feeder.network is not None

    def observe(self, step: Step) -> None:
        if step.tick.phase == "open":
            self.decide(step)

    def decide(self, step: Step) -> None:
        settings, roster, start = step.feeder.network, step.roster, step.interval_start
        if settings is None or not settings.sensors or (network := roster.derived(_network)) is None:
            return
        power_flow, homes = network
        power_kw = np.zeros(roster.size)
        for message in reversed(step.outputs):
            if message.feeder_id != step.feeder.feeder_id:
                break
            if isinstance(message, MeterReadings):
                power_kw[roster.rows(message.home_ids)] = message.energy_kwh / INTERVAL_H
        circuit = power_flow.circuit
        flow = power_flow.solve(homes.load_kva(power_kw) + circuit.load_kva + circuit.generation_kva)
        if flow.converged[0]:
            measurements = noisy_measurements(flow, settings.sensors, step.feeder.simulation.seed, start)
            step.emit(
                NetworkReadings(
                    **(step.header | {"known_at": start + INTERVAL_S}),
                    interval_start=start,
                    readings=tuple(map(_reading, measurements)),
                )
            )


def _network(roster: Roster) -> tuple[PowerFlow, Attachment] | None:
    """None if it cannot be solved here. The network service reports why."""
    settings = roster.feeder.network
    assert settings is not None
    try:
        power_flow = PowerFlow(Circuit(settings.model))
    except InputError:
        return None
    connections = [home.connection for home in roster.homes]
    return power_flow, Attachment(power_flow.circuit, connections, settings.power_factor)


def _reading(measurement: Measurement) -> SensorReading:
    name, rows = measurement.sensor.name, measurement.value.tolist()
    if measurement.sensor.kind == "voltage":
        return SensorReading(sensor=name, voltage_pu=tuple(max(value, 0.0) for value in rows[0]))
    return SensorReading(sensor=name, power_kw=tuple(rows[0]), reactive_kvar=tuple(rows[1]))
