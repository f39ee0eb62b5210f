"""Weighted least squares state estimation, with forecasts standing in for what is not measured.

power-grid-model finds the estimate. It does not give the covariance of its residuals, so the test for bad
measurements, the largest normalized residual, takes that from the circuit's sensitivities.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Literal

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.network import Sensor
from gridloop.grid.circuit import Circuit
from gridloop.grid.engine import RATED_VOLTS, components
from gridloop.grid.extra import library
from gridloop.grid.flow import Flow, PowerFlow
from gridloop.grid.measurement import Measurement
from gridloop.network.forecast import Forecast
from gridloop.network.sensitivity import Sensitivities

Failure = Literal["unobservable", "not_converged"]

BAD_RESIDUAL = 4.0
"""Standard deviations. A good value is this far out once in 16,000."""

HEAD_VOLTAGE_SIGMA_PU = 0.01
# A forecast's errors have a part that all loads share: the weather, and the power factor.
_LEVEL_SIGMA, _REACTIVE_LEVEL_SIGMA = 0.5, 0.3
_CLOSE_LEVEL = 0.05
_MOST_RESCALINGS = 4
_VAGUE = 10.0
"""How much larger than all other powers the error of an unknown value is taken to be. Weights that
differ much more make the library's system singular."""
_TERMINALS = {"flow_from": 0, "flow_to": 1, "head": 2, "load": 4}


@dataclass(frozen=True)
class Suspect:
    """A measurement that was set aside, and how many standard deviations it was out."""

    measurement: Measurement
    residual: float


@dataclass(frozen=True)
class Estimate:
    """``flow`` is None if there is a ``failure``, which ``reason`` explains."""

    flow: Flow | None
    set_aside: tuple[Suspect, ...]
    failure: Failure | None = None
    reason: str = ""


class Estimator:
    def __init__(self, power_flow: PowerFlow, sensitivities: Sensitivities) -> None:
        self._power_flow = power_flow
        self._circuit: Circuit = power_flow.circuit
        self._sensitivities = sensitivities

    def estimate(self, measurements: Sequence[Measurement], forecast: Forecast) -> Estimate:
        kept = [m.on(self._circuit.phases) for m in measurements if np.isfinite(m.sigma).any()]
        if not kept:
            return Estimate(None, (), "unobservable", "there is no measurement")
        if not forecast.loaded.any() and all(m.sensor.kind != "load" for m in kept):
            return Estimate(None, (), "unobservable", "no home or load is attached to the network")
        # The iteration starts from the measured voltages, so a dead sensor would lead it astray.
        dead = [m.sensor.kind == "voltage" and not _plausible(m.value) for m in kept]
        aside = [Suspect(m, float((abs(m.value - 1) / m.sigma).max())) for m in compress(kept, dead)]
        kept = [m for m, gone in zip(kept, dead, strict=True) if not gone]
        rescalings = 0
        while len(kept) >= len(aside):
            solved = self._solve(kept, forecast)
            if solved == "unobservable":
                reason = "the measurements and forecasts do not determine every voltage"
                return Estimate(None, tuple(aside), "unobservable", reason)
            # A wild value can keep the iteration from converging. The forecast then serves to find it.
            flow = solved if isinstance(solved, Flow) else self._near(forecast)
            residuals, levels = self._judge(kept, forecast, flow)
            if residuals.max() > BAD_RESIDUAL:
                aside.append(Suspect(kept.pop(int(residuals.argmax())), float(residuals.max())))
            elif np.abs(levels - 1).max() > _CLOSE_LEVEL and rescalings < _MOST_RESCALINGS:
                forecast, rescalings = forecast.scaled(*levels), rescalings + 1
            elif isinstance(solved, Flow):
                return Estimate(solved, tuple(aside))
            else:
                return Estimate(None, tuple(aside), "not_converged", "the estimate does not converge")
        reason = "most measurements contradict the model or one another"
        return Estimate(None, tuple(aside), "not_converged", reason)

    def _near(self, forecast: Forecast) -> Flow:
        flow = self._power_flow.solve(forecast.net_kva)
        return flow if flow.converged[0] else self._power_flow.solve(0 * forecast.net_kva)

    def _judge(self, kept: Sequence[Measurement], forecast: Forecast, flow: Flow) -> tuple[Floats, Floats]:
        """Each measurement's normalized residual, and the levels of kW and kvar that fit the forecast."""
        circuit = self._circuit
        sigma = np.concatenate([m.sigma.ravel() for m in kept])
        used = np.isfinite(sigma)
        slopes = np.vstack([self._sensitivities.of(m.sensor.kind, m.sensor.at) for m in kept])[used]
        owner = np.repeat(np.arange(len(kept)), [m.value.size for m in kept])[used]
        seen = np.concatenate([m.value.ravel() - _parts(flow.reading(m.sensor)) for m in kept])[used]
        head_voltage = flow.voltage_pu[0, circuit.head] - (forecast.head_voltage_pu or 1)
        surprise = seen + slopes @ np.concatenate([_parts(flow.load_kva[0] - forecast.net_kva), head_voltage])

        loads = np.minimum(forecast.sigma_kw, _VAGUE**2 * _scale_kw(kept, forecast)).ravel()
        head = np.full(circuit.phases, HEAD_VOLTAGE_SIGMA_PU if forecast.head_voltage_pu else 1.0)
        own = slopes * np.concatenate([loads, loads, head])
        load, per_load = forecast.load_kva, slopes[:, : -circuit.phases]
        shared = np.column_stack(
            [
                per_load @ _parts(load) * _LEVEL_SIGMA,
                per_load @ _parts(1j * load.imag) * _REACTIVE_LEVEL_SIGMA,
            ]
        )
        covariance = own @ own.T + shared @ shared.T + np.diag(sigma[used] ** 2)
        size = np.sqrt(covariance.diagonal())
        # The ridge keeps perfect sensors that repeat one another from making the matrix singular.
        inverse = np.linalg.inv(covariance / np.outer(size, size) + 1e-14 * np.eye(len(size)))
        weighted = inverse @ (surprise / size)
        residuals = np.zeros(len(kept))
        np.maximum.at(residuals, owner, np.abs(weighted) / np.sqrt(np.abs(inverse.diagonal())))
        level, reactive = shared.T @ (weighted / size) * (_LEVEL_SIGMA, _REACTIVE_LEVEL_SIGMA)
        return residuals, np.array([1 + level, 1 + level + reactive])

    def _solve(self, kept: Sequence[Measurement], forecast: Forecast) -> Flow | Failure:
        circuit, layout, errors = self._circuit, self._power_flow.layout, library("power_grid_model.errors")
        loaded = forecast.loaded.copy()
        loaded[[circuit.node_index[m.sensor.at] for m in kept if m.sensor.kind == "load"]] = True
        voltages = [m for m in kept if m.sensor.kind == "voltage"]
        if forecast.head_voltage_pu:
            setpoint = Sensor(
                name="setpoint", kind="voltage", at=circuit.model.head, sigma=HEAD_VOLTAGE_SIGMA_PU
            )
            voltages.append(Measurement.of(setpoint, np.full(circuit.phases, forecast.head_voltage_pu)))
        if not voltages:
            return "unobservable"
        powers = self._power_sensors([m for m in kept if m.sensor.kind != "voltage"], forecast, loaded)
        sensors = {
            f"{layout.prefix}_power_sensor": powers,
            f"{layout.prefix}_voltage_sensor": self._voltage_sensors(voltages, layout.next_id + len(powers)),
        }
        try:
            output = layout.model(np.flatnonzero(loaded), sensors).calculate_state_estimation(
                symmetric=layout.symmetric,
                calculation_method="newton_raphson",
                max_iterations=50,
                error_tolerance=1e-7,
                output_component_types=["node", layout.branch_kind, layout.load_kind],
            )
        except errors.NotObservableError:
            return "unobservable"
        except errors.SparseMatrixError:
            # With a forecast for every load, only a wild reading can make the system singular.
            return "not_converged" if np.isfinite(forecast.sigma_kw).all() else "unobservable"
        except errors.PowerGridError:
            return "not_converged"
        loads, load_kva = output[layout.load_kind], np.zeros((1, *circuit.shape), dtype=complex)
        load_kva[0, loaded] = (loads["p"] + 1j * loads["q"]).reshape(-1, circuit.phases) / 1000
        flow = Flow.of(layout, output, load_kva, np.ones(1, dtype=bool))
        return flow if _plausible(flow.voltage_pu) and np.isfinite(load_kva).all() else "not_converged"

    def _voltage_sensors(self, measurements: Sequence[Measurement], first_id: int) -> Any:
        circuit, layout = self._circuit, self._power_flow.layout
        nodes = np.array([circuit.node_index[m.sensor.at] for m in measurements])
        volts = RATED_VOLTS / np.sqrt(circuit.phases) / circuit.scale[nodes]
        return components(
            "input",
            f"{layout.prefix}_voltage_sensor",
            len(nodes),
            id=first_id + np.arange(len(nodes)),
            measured_object=nodes,
            u_sigma=np.array([m.sigma.max() for m in measurements]) * volts,
            u_measured=layout.per_phase(np.array([m.value[0] for m in measurements]) * volts[:, None]),
        )

    def _power_sensors(self, measurements: Sequence[Measurement], forecast: Forecast, loaded: Bools) -> Any:
        circuit, layout = self._circuit, self._power_flow.layout

        def object_id(sensor: Sensor) -> int:
            if sensor.kind == "head":
                return layout.source_id
            if sensor.kind == "load":
                return int(layout.load_ids[circuit.node_index[sensor.at]])
            return int(layout.branch_ids[circuit.branch_index[sensor.at]])

        nodes = np.flatnonzero(forecast.loaded & np.isfinite(forecast.sigma_kw).all(axis=1))
        net, shape, scale = (
            forecast.net_kva[nodes],
            (-1, 2, circuit.phases),
            _scale_kw(measurements, forecast),
        )
        # A phase with nothing on it is known to draw nothing, but the library needs a weight.
        spread = np.maximum(forecast.sigma_kw[nodes], 0.01 * forecast.sigma_kw[nodes].max(axis=1)[:, None])
        value = np.concatenate(
            [np.reshape([m.value for m in measurements], shape), np.stack([net.real, net.imag], axis=1)]
        )
        sigma = np.concatenate(
            [np.reshape([m.sigma for m in measurements], shape), np.stack([spread] * 2, 1)]
        )
        value, sigma = (
            layout.per_phase(value * 1000),
            layout.per_phase(np.minimum(sigma, _VAGUE * scale) * 1000),
        )
        return components(
            "input",
            f"{layout.prefix}_power_sensor",
            len(value),
            id=layout.next_id + np.arange(len(value)),
            measured_object=[*(object_id(m.sensor) for m in measurements), *layout.load_ids[nodes]],
            measured_terminal_type=[_TERMINALS[m.sensor.kind] for m in measurements]
            + [_TERMINALS["load"]] * len(nodes),
            p_measured=value[:, 0],
            q_measured=value[:, 1],
            p_sigma=sigma[:, 0],
            q_sigma=sigma[:, 1],
        )


def _plausible(voltage_pu: Floats) -> bool:
    return bool((np.abs(voltage_pu - 1) < 0.5).all())


def _parts(values: Any) -> Floats:
    """Complex values as their real parts, then their imaginary ones."""
    flat: Floats = values.ravel()
    return np.concatenate([flat.real, flat.imag]) if np.iscomplexobj(flat) else flat


def _scale_kw(measurements: Sequence[Measurement], forecast: Forecast) -> float:
    """The size of the powers in play, whatever one wild reading says."""
    powers = [np.abs(m.value).max() for m in measurements if m.sensor.kind != "voltage"]
    return max(float(np.abs(forecast.net_kva).sum()), float(np.median(powers or [0])), 1.0)
