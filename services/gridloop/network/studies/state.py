"""Power flow, state estimation and limits on files, by the functions that the network service calls."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import polars as pl
from msgspec.structs import replace

from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.limits import FIXED_RATING
from gridloop.contracts.network import some
from gridloop.contracts.timegrid import iso
from gridloop.feeds import read_meters
from gridloop.feeds.networks.tables import read_measurements
from gridloop.grid.circuit import Circuit
from gridloop.grid.flow import Flow
from gridloop.grid.homes import Attachment
from gridloop.grid.measurement import Measurement
from gridloop.grid.sensors import noisy_measurements, usual_sensors
from gridloop.network.analysis import Analysis, as_estimated
from gridloop.network.estimation import Estimate
from gridloop.network.forecast import LOAD_SIGMA, Forecast
from gridloop.network.limits import Limit
from gridloop.network.studies.case import Case

OPERATORS_LIMIT = "the operator's limit"

_IDLE_HOME_KW = 0.5
_SLOTS_AT_ONCE = 24
_MOST_SLOTS = 3000


@dataclasses.dataclass(frozen=True)
class Limits:
    """``flow`` is the estimate, or without measurements the power flow of the forecast."""

    now: Limit
    slots: dict[int, Limit]
    expected_kw: dict[int, float]
    flow: Flow | None
    estimate: Estimate | None
    missing: tuple[str, ...]


class Study:
    """``forecasts`` are meters files of expected use, whose homes take the place of the network's loads."""

    def __init__(
        self,
        case: Case,
        measurements: Path | None = None,
        forecasts: Sequence[Path] = (),
        at: int | None = None,
        risk: float = 0.01,
    ) -> None:
        if not 0 < risk <= 0.5:
            raise InputError(f"--risk must be above 0 and at most 0.5, not {risk:g}")
        if not forecasts and (case.homes_file or at is not None):
            raise InputError("--homes and --at are about the homes of a --forecast, and there is none")
        self.case, model = case, case.model
        self.measurements = list(case.network.measurements)
        if measurements:
            self.measurements = read_measurements(measurements, model, case.options)
        self._meters = read_meters(forecasts, case.options) if forecasts else None
        connections = case.connections(self._meters.meter_ids) if self._meters else []
        if self._meters:
            model = case.without_loads(connections)
        if model.phases == 1 and any(measurement.value.shape[1] == 3 for measurement in self.measurements):
            case.network.warn_of_phases()
            model = replace(model, phases=3)
        self.analysis = Analysis(model, case.bounds, risk)
        self._homes = Attachment(self.analysis.circuit, connections, case.power_factor)
        self.forecast = self._own = Forecast.of_model(self.analysis.circuit)
        if self._meters:
            starts = self._meters.interval_start
            slot = 0 if at is None else (at - int(starts[0])) // self._meters.step_s
            if not 0 <= slot < len(starts):
                raise InputError(
                    f"--at is not within the forecast, from {iso(starts[0])} to {iso(starts[-1])}"
                )
            self._power_kw = self._filled(forecasts[0])
            self.forecast = self._forecast(slot)

    def flow(self) -> Flow:
        if unknown := [load.name for load in self.analysis.circuit.model.loads if load.power_kw is None]:
            raise InputError(f"gives no power for {some(unknown)}", file=self.case.name)
        flow = self.analysis.power_flow.solve(self.forecast.net_kva)
        if not flow.converged[0]:
            cause = f"cannot carry {self.forecast.net_kva.real.sum():,.6g} kW: the power flow has no solution"
            raise InputError(cause, file=self.case.name)
        return flow

    def estimate(self, forecast: Forecast) -> Estimate:
        if not self.measurements:
            cause = "has no measurements: give --measurements, or see gridloop network flow --help"
            raise InputError(cause, file=self.case.name)
        return self.analysis.estimator.estimate(self.measurements, forecast)

    def limits(self, rating_kw: float | None = None, operators_kw: float | None = None) -> Limits:
        for option, value in (("--rating-kw", rating_kw), ("--limit-kw", operators_kw)):
            if value is not None and not 0 < value <= 1e9:
                raise InputError(f"{option} must be above 0 and at most 1e9, not {value:g}")
        limiter, settings = self.analysis.limiter, self.case.network.settings
        estimate = self.estimate(self.forecast) if self.measurements else None
        case, missing = self.forecast, []
        if estimate is None:
            flow = self.analysis.power_flow.solve(case.net_kva)
            shown = flow if flow.converged[0] else None
            missing.append("measurements: the forecast alone")
        elif shown := estimate.flow:
            case = as_estimated(case, shown)
        (now,) = limiter.limits([case])
        if estimate and estimate.failure:
            if not (rating_kw := rating_kw or (settings and settings.rating_kw) or operators_kw):
                raise InputError(f"{estimate.reason}; give --rating-kw to fall back on", file=self.case.name)
            now = Limit(limit_kw=rating_kw, most_kw=rating_kw, binding=FIXED_RATING)
            missing.append(f"estimate: the feeder's fixed rating, because {estimate.reason}")
            warn(f"falling back to the fixed rating, because {estimate.reason}")
        starts = self._meters.interval_start.tolist() if self._meters else []
        if len(starts) > _MOST_SLOTS:
            raise InputError(
                f"the forecast has {len(starts):,} slots, and at most {_MOST_SLOTS:,} are planned"
            )
        slots: list[Limit] = []
        for first in range(0, len(starts), _SLOTS_AT_ONCE):
            part = range(first, min(first + _SLOTS_AT_ONCE, len(starts)))
            slots += limiter.limits([self._forecast(n, case.head_voltage_pu) for n in part], now.most_kw)
        return Limits(
            _lower(now, operators_kw),
            {start: _lower(limit, operators_kw) for start, limit in zip(starts, slots, strict=True)},
            {start: float(self._power_kw[slot].sum()) for slot, start in enumerate(starts)},
            shown,
            estimate,
            tuple(missing),
        )

    def _filled(self, file: Path) -> Any:
        assert self._meters
        power_kw = self._meters.kwh * 3600 / self._meters.step_s
        if gaps := int(np.isnan(power_kw).sum()):
            warn(f"{file}: {gaps:,} values are missing, and each home's mean stands in for them")
            means = np.nansum(power_kw, axis=0) / np.isfinite(power_kw).sum(axis=0).clip(min=1)
            power_kw = np.where(np.isnan(power_kw), means, power_kw)
        return power_kw

    def _forecast(self, slot: int, head_voltage_pu: float | None = None) -> Forecast:
        power_kw = self._power_kw[slot]
        found = self._own.with_homes(
            self._homes, power_kw, LOAD_SIGMA * np.abs(power_kw).clip(min=_IDLE_HOME_KW)
        )
        return dataclasses.replace(found, head_voltage_pu=head_voltage_pu or found.head_voltage_pu)


def _lower(limit: Limit, operators_kw: float | None) -> Limit:
    if operators_kw is None or limit.limit_kw <= operators_kw:
        return limit
    return replace(limit, limit_kw=operators_kw, binding=OPERATORS_LIMIT)


def state_summary(case: Case, flow: Flow) -> dict[str, Any]:
    circuit = flow.circuit
    return {
        "format": 1,
        "phases": circuit.phases,
        **msgspec.structs.asdict(flow.extremes(case.bounds)),
        "voltage_pu": dict(zip(circuit.nodes, flow.voltage_pu[0].min(axis=1).round(7).tolist(), strict=True)),
        "nodes": node_table(flow).to_dicts(),
        "branches": branch_table(flow).to_dicts(),
    }


def set_aside(estimate: Estimate | None) -> list[dict[str, Any]]:
    return [
        {"sensor": suspect.measurement.sensor.name, "normalized_residual": round(suspect.residual, 1)}
        for suspect in (estimate.set_aside if estimate else ())
    ]


def limits_summary(limits: Limits) -> dict[str, Any]:
    slots = [
        {"interval_start_utc": iso(start), "expected_kw": round(limits.expected_kw[start], 3)}
        | msgspec.structs.asdict(limit)
        for start, limit in limits.slots.items()
    ]
    now = msgspec.structs.asdict(limits.now)
    return {
        "format": 1,
        **now,
        "set_aside": set_aside(limits.estimate),
        "missing": limits.missing,
        "slots": slots,
    }


def node_table(flow: Flow) -> pl.DataFrame:
    circuit, load = flow.circuit, flow.load_kva[0].ravel()
    return pl.DataFrame(
        {
            "node": np.repeat(circuit.nodes, circuit.phases).tolist(),
            "phase": _phase_names(circuit) * len(circuit.nodes),
            "voltage_pu": flow.voltage_pu[0].ravel().round(7),
            "power_kw": load.real.round(4),
            "reactive_kvar": load.imag.round(4),
        }
    )


def branch_table(flow: Flow) -> pl.DataFrame:
    circuit, sent = flow.circuit, flow.from_kva[0].sum(axis=1)
    loading = np.where(np.isfinite(circuit.rated_current), flow.loading[0].round(6), np.nan)
    return pl.DataFrame(
        {
            "branch": circuit.branches,
            "from_node": [branch.from_node for branch in circuit.model.branches],
            "to_node": [branch.to_node for branch in circuit.model.branches],
            "power_kw": sent.real.round(4),
            "reactive_kvar": sent.imag.round(4),
            "losses_kw": (sent + flow.to_kva[0].sum(axis=1)).real.round(4),
            "loading": pl.Series(loading).fill_nan(None),
        }
    )


def simulated_measurements(case: Case, flow: Flow, seed: int) -> pl.DataFrame:
    """What the network's sensors, or the usual ones, would read of a power flow."""
    given = case.network.settings.sensors if case.network.settings else ()
    sensors = given or usual_sensors(flow.circuit, float(np.abs(flow.load_kva.real).sum()))
    rows = [row for found in noisy_measurements(flow, sensors, seed, 0) for row in _rows(flow.circuit, found)]
    return pl.DataFrame(
        rows, schema_overrides=dict.fromkeys(("voltage_pu", "power_kw", "reactive_kvar"), pl.Float64)
    )


def _rows(circuit: Circuit, measurement: Measurement) -> list[dict[str, Any]]:
    sensor = measurement.sensor
    return [
        {"sensor": sensor.name, "kind": sensor.kind, "at": sensor.at, "phase": phase}
        | dict(zip(("voltage_pu", "power_kw", "reactive_kvar"), cells, strict=True))
        | {"sigma": sensor.sigma}
        for phase, values in zip(_phase_names(circuit), measurement.value.T.tolist(), strict=True)
        for cells in [(*values, None, None) if sensor.kind == "voltage" else (None, *values)]
    ]


def _phase_names(circuit: Circuit) -> list[str]:
    return ["abc"] if circuit.phases == 1 else ["a", "b", "c"]
