"""The network service: estimates each feeder's state, and publishes its limits for now and for tomorrow."""

from dataclasses import replace
from datetime import timedelta
from typing import Any, Literal

import numpy as np
from msgspec import Struct, field

from gridloop.contracts import topics
from gridloop.contracts.arrays import Floats
from gridloop.contracts.day_ahead import HomeForecasts
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError
from gridloop.contracts.limits import FIXED_RATING, FeederLimits
from gridloop.contracts.network_state import NetworkState
from gridloop.contracts.timegrid import INTERVAL_S, day_bounds, local_time
from gridloop.grid.flow import Flow
from gridloop.network.analysis import as_estimated
from gridloop.network.estimation import Estimate
from gridloop.network.feeder import FeederNetwork
from gridloop.network.forecast import Forecast
from gridloop.network.readings import Recent
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.processor import Processor, Step

_NEW_WEIGHT = 0.2
"""Of the latest estimate in the pattern of load: which compressors run changes within half an hour."""
_BIAS_WEIGHT = 1 / 288
_VOLTAGE_WEIGHT = 0.1
_TAP_CHANGE_PU = 0.005
"""A larger step in the head's voltage is no noise, and is followed at once."""
_NO_LIMIT_KW = 1e9


class Learned(Struct):
    """Running means of the estimates. Arrays hold kW, then kvar, by node and phase."""

    load: Floats = field(default_factory=lambda: np.zeros(0))
    bias: Floats = field(default_factory=lambda: np.zeros(0))
    """How much more than its forecast share of the feeder's load each node draws."""
    head_voltage_pu: float | None = None
    most_kw: float | None = None


class NetworkMemory(Struct):
    recent: Recent = field(default_factory=Recent)
    forecasts: dict[str, HomeForecasts] = field(default_factory=dict)
    learned: Learned = field(default_factory=Learned)
    days_due: dict[int, tuple[int, int]] = field(default_factory=dict)
    """The stretches whose limits are to be published: by their end, their start and their step."""
    planned_until: int = 0


class Network(Processor[NetworkMemory]):
    state_type = NetworkMemory
    stage = "limits"
    reads = (topics.METER_READINGS, topics.FORECASTS)
    writes = (topics.FEEDER_LIMITS,)

    def observe(self, step: Step) -> None:
        state = self.state
        if not isinstance(network := step.roster.derived(_network), FeederNetwork):
            return
        state.recent.take(step, network.sensors, network.circuit.phases)
        for message in step.of(HomeForecasts):
            key = f"{message.end}/{message.home_ids[:1]}"
            state.forecasts.pop(key, None)
            state.forecasts[key] = message
            state.days_due[message.end] = (message.interval_start, message.step_s)
        state.forecasts = {
            key: _without_erased(old, step.roster)
            for key, old in state.forecasts.items()
            if old.end >= step.interval_start - INTERVAL_S
        }
        if step.of(Feeder):
            state.learned = Learned()
            state.days_due |= {old.end: (old.interval_start, old.step_s) for old in state.forecasts.values()}
            state.planned_until = 0
        _refuse_unknown_nodes(step, network)

    def decide(self, step: Step) -> None:
        network = step.roster.derived(_network)
        if isinstance(network, FeederNetwork):
            self._decide_now(step, network)
            self._decide_days(step, network)
        elif network is not None:
            _emit_fixed_rating(step, _given_rating_kw(step) or _NO_LIMIT_KW, network)

    def _decide_now(self, step: Step, network: FeederNetwork) -> None:
        state, last = self.state, step.interval_start - INTERVAL_S
        start = last if state.recent.newest is None else state.recent.newest
        forecast, lacking = network.forecast(start, state.forecasts.values())
        missing = _stand_ins(network, lacking)
        if start < last:
            missing.append(f"meter-readings: those from {last - start} s earlier")
        measurements = state.recent.measurements(start, network.sensors, network.circuit, forecast)
        if silent := len(network.sensors.keys() - {measurement.sensor.name for measurement in measurements}):
            missing.append(f"meter-readings: forecasts for {silent} of {len(network.sensors)} sensors")
        prior = _levelled(forecast, state.recent.head_kw.get(start))
        estimate = network.analysis.estimator.estimate(measurements, prior)
        step.emit(_state_message(step, network, start, estimate, missing))
        if estimate.flow is None:
            rating_kw = (
                _given_rating_kw(step) or network.analysis.limiter.limits([_known(forecast)])[0].limit_kw
            )
            _emit_fixed_rating(step, rating_kw, estimate.reason)
            return
        case = self._learn(forecast, estimate.flow)
        # What comes on top of a light load may grow as that load stands, or fall as the forecast does.
        room_kw = max((state.learned.most_kw or 0) - case.load_kva.real.sum(), 0)
        added = self._corrected(forecast).pattern_kva
        grown = replace(case, load_kva=case.load_kva + added * room_kw / max(added.real.sum(), 1e-9))
        limits = network.analysis.limiter.limits([case, grown], state.learned.most_kw)
        limit = min(limits, key=lambda limit: limit.limit_kw)
        state.learned.most_kw = limit.most_kw or None
        _emit(step, "now", step.interval_start, INTERVAL_S, [(limit.limit_kw, limit.binding)], missing)

    def _learn(self, forecast: Forecast, flow: Flow) -> Forecast:
        """Take in an estimate, and return the pattern of load that the next interval should have."""
        learned, seen = self.state.learned, as_estimated(forecast, flow)
        load, voltage_pu = _columns(seen.pattern_kva), seen.head_voltage_pu or 1.0
        if learned.load.shape != load.shape:
            learned.load, learned.bias = load, np.zeros(load.shape)
        learned.load = learned.load + _NEW_WEIGHT * (load - learned.load)
        expected = _columns(forecast.pattern_kva)
        if load[0].sum() > 0 and expected[0].sum() > 0:
            surplus = load / load[0].sum() - expected / expected[0].sum()
            learned.bias = learned.bias + _BIAS_WEIGHT * (surplus - learned.bias)
        before_pu = learned.head_voltage_pu or flow.circuit.model.head_voltage_pu
        weight = 1 if abs(voltage_pu - before_pu) > _TAP_CHANGE_PU else _VOLTAGE_WEIGHT
        learned.head_voltage_pu = before_pu + weight * (voltage_pu - before_pu)
        return replace(seen, load_kva=_complex(learned.load), head_voltage_pu=learned.head_voltage_pu)

    def _decide_days(self, step: Step, network: FeederNetwork) -> None:
        state, feeder, now = self.state, step.feeder, step.interval_start
        local = local_time(now, feeder.timezone)
        if local.hour >= feeder.plan_hour:
            start, end = day_bounds(local.date() + timedelta(days=1), feeder.timezone)
            if end > state.planned_until:
                state.days_due.setdefault(end, (start, feeder.slot_s))
        due, state.days_due = state.days_due, {}
        for end, (start, step_s) in sorted(due.items()):
            if end <= now:
                continue
            slots = [
                network.forecast(moment, state.forecasts.values()) for moment in range(start, end, step_s)
            ]
            cases = [self._corrected(forecast) for forecast, _ in slots]
            limits = network.analysis.limiter.limits(cases, state.learned.most_kw)
            missing = _stand_ins(network, max(lacking for _, lacking in slots))
            _emit(
                step, "day_ahead", start, step_s, [(slot.limit_kw, slot.binding) for slot in limits], missing
            )
            state.planned_until = max(state.planned_until, end)

    def _corrected(self, forecast: Forecast) -> Forecast:
        """A forecast with what the estimates have shown it to miss."""
        learned, forecast = self.state.learned, _known(forecast)
        if learned.head_voltage_pu is None:
            return forecast
        load_kva = forecast.load_kva + _complex(learned.bias) * forecast.load_kva.real.sum()
        return replace(forecast, load_kva=load_kva, head_voltage_pu=learned.head_voltage_pu)


def _network(roster: Roster) -> FeederNetwork | str | None:
    """The feeder's network, or why it cannot be used, or None if it has none."""
    try:
        return FeederNetwork(roster) if roster.feeder.network else None
    except InputError as error:
        return error.cause


def _without_erased(forecasts: HomeForecasts, roster: Roster) -> HomeForecasts:
    try:
        roster.rows(forecasts.home_ids)
    except KeyError:
        return forecasts.only(np.array([home_id in roster.row_of for home_id in forecasts.home_ids]))
    return forecasts


def _refuse_unknown_nodes(step: Step, network: FeederNetwork) -> None:
    changed = {home.home_id for home in step.of(Home)}
    all_changed = bool(step.of(Feeder))
    by_node: dict[str, list[Home]] = {}
    for home in network.unplaced if changed or all_changed else ():
        if home.connection and (all_changed or home.home_id in changed):
            by_node.setdefault(home.connection.node, []).append(home)
    for node, homes in by_node.items():
        step.reject(homes[0], f"connected to the unknown node {node!r}", [home.home_id for home in homes])


def _stand_ins(network: FeederNetwork, lacking: int) -> list[str]:
    missing = [f"forecasts: a share of the contract for {lacking} homes"] if lacking else []
    if network.unplaced:
        missing.append(f"homes: {len(network.unplaced)} with no known node are spread over the network")
    return missing


def _levelled(forecast: Forecast, head_kw: float | None) -> Forecast:
    """Scaled to the head's meter, which saves the estimator a pass."""
    # The same net load, but what the forecast misses is no longer laid on the few homes that it has drawing.
    pattern_kva = forecast.pattern_kva
    hidden_kva = pattern_kva - forecast.load_kva
    forecast = replace(forecast, load_kva=pattern_kva, generation_kva=forecast.generation_kva - hidden_kva)
    expected_kw = float(pattern_kva.real.sum())
    if head_kw is None or expected_kw <= 0:
        return forecast
    level = min(max((head_kw - float(forecast.generation_kva.real.sum())) / expected_kw, 0.1), 10)
    return forecast.scaled(level, level)


def _known(forecast: Forecast) -> Forecast:
    return replace(forecast, sigma_kw=np.nan_to_num(forecast.sigma_kw, posinf=0))


def _given_rating_kw(step: Step) -> float | None:
    settings = step.feeder.network
    return (settings and settings.rating_kw) or step.feeder.limit_kw


def _state_message(
    step: Step, network: FeederNetwork, start: int, estimate: Estimate, missing: list[str]
) -> NetworkState:
    flow = estimate.flow
    return NetworkState(
        **step.header,
        interval_start=start,
        status=estimate.failure or "estimated",
        extremes=flow.extremes(network.settings.bounds) if flow else None,
        voltage_pu=tuple(flow.voltage_pu[0].min(axis=1).round(5).tolist()) if flow else (),
        loading=tuple(flow.loading[0].round(4).tolist()) if flow else (),
        set_aside=tuple(suspect.measurement.sensor.name for suspect in estimate.set_aside),
        missing=tuple(missing),
    )


def _emit_fixed_rating(step: Step, rating_kw: float, reason: str) -> None:
    missing = [f"estimate: the feeder's fixed rating, because {reason}"]
    _emit(step, "now", step.interval_start, INTERVAL_S, [(rating_kw, FIXED_RATING)], missing)


def _emit(
    step: Step,
    horizon: Literal["now", "day_ahead"],
    start: int,
    step_s: int,
    limits: list[tuple[float, str]],
    missing: list[str],
) -> None:
    step.emit(
        FeederLimits(
            **step.header,
            horizon=horizon,
            interval_start=start,
            step_s=step_s,
            limit_kw=tuple(min(float(limit_kw), _NO_LIMIT_KW) for limit_kw, _ in limits),
            binding=tuple(binding for _, binding in limits),
            missing=tuple(missing),
        )
    )


def _columns(kva: Any) -> Floats:
    return np.array([kva.real, kva.imag])


def _complex(columns: Floats) -> Any:
    return columns[0] + 1j * columns[1]
