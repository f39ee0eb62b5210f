from dataclasses import replace

import msgspec
import numpy as np
import pytest

from gridloop.contracts.network import Bounds, Branch, Load, Sensor
from gridloop.grid.examples import one_line, radial, unbalanced, weak
from gridloop.grid.measurement import Measurement
from gridloop.grid.sensors import noisy_measurements, usual_sensors
from gridloop.network.analysis import Analysis
from gridloop.network.forecast import Forecast
from gridloop.network.sensitivity import Sensitivities


def meshed():
    tie = Branch(name="tie", from_node="16", to_node="27", r_ohm=0.5, x_ohm=0.5)
    return msgspec.structs.replace(weak(), branches=(*weak().branches, tie))


class Feeder:
    """Its true loads are 30% off their forecast, one by one, and all together by ``level``."""

    def __init__(self, model, seed=0, level=0.8):
        self.analysis = Analysis(model, Bounds(), 0.01)
        circuit = self.circuit = self.analysis.circuit
        self.forecast = Forecast.of_model(circuit)
        scatter = 1 + 0.3 * np.random.default_rng(seed).standard_normal(circuit.shape)
        self.truth = self.analysis.power_flow.solve(circuit.load_kva * level * scatter)
        sensors = usual_sensors(circuit, circuit.load_kva.real.sum())
        self.measurements = noisy_measurements(self.truth, sensors, seed, 0)

    def estimate(self):
        return self.analysis.estimator.estimate(self.measurements, self.forecast)

    def error(self, estimate):
        return np.abs(estimate.flow.voltage_pu / self.truth.voltage_pu - 1).max()


@pytest.mark.parametrize("model", [weak, meshed, unbalanced])
def test_a_few_sensors_give_every_voltage_within_half_a_percent(model):
    alarms = 0
    for seed, level in enumerate([0.1, 0.5, 0.8, 1.2] * 2):
        feeder = Feeder(model(), seed, level)
        estimate = feeder.estimate()
        alarms += len(estimate.set_aside)
        assert feeder.error(estimate) < 0.005
    assert alarms <= 1


@pytest.mark.parametrize("model", [weak, meshed, unbalanced])
def test_a_gross_error_planted_in_any_sensor_is_found(model):
    for number in range(len(Feeder(model()).measurements)):
        feeder = Feeder(model(), seed=number)
        wrong = feeder.measurements[number]
        wrong.value[0, wrong.value[0].argmax()] *= 0.94 if wrong.sensor.kind == "voltage" else 3
        estimate = feeder.estimate()
        assert [bad.measurement.sensor for bad in estimate.set_aside] == [wrong.sensor]
        assert feeder.error(estimate) < 0.005


@pytest.mark.parametrize(("number", "factor"), [(2, 0), (2, 7200), (1, 1000), (1, -1)])
def test_a_dead_sensor_or_a_wrong_unit_or_sign_is_found(number, factor):
    feeder = Feeder(weak())
    feeder.measurements[number].value[:] *= factor
    estimate = feeder.estimate()
    assert [bad.measurement.sensor for bad in estimate.set_aside] == [feeder.measurements[number].sensor]
    assert feeder.error(estimate) < 0.005


def test_two_gross_errors_are_both_found():
    feeder = Feeder(weak())
    feeder.measurements[2].value[:] += 0.04
    feeder.measurements[6].value[:] *= 3
    found = {bad.measurement.sensor for bad in feeder.estimate().set_aside}
    assert found == {feeder.measurements[2].sensor, feeder.measurements[6].sensor}


def test_without_measurements_or_without_forecasts_there_is_no_estimate():
    feeder = Feeder(weak())
    assert feeder.analysis.estimator.estimate([], feeder.forecast).failure == "unobservable"
    feeder.forecast = feeder.forecast.unknown()
    assert feeder.estimate().failure == "unobservable"


def test_sensors_that_mostly_contradict_one_another_give_no_estimate():
    feeder = Feeder(weak())
    sensors = [Sensor(name=f"v{n}", kind="voltage", at="5", sigma=0.001) for n in range(5)]
    feeder.measurements = [Measurement.of(s, np.array([0.9 + 0.03 * n])) for n, s in enumerate(sensors)]
    assert feeder.estimate().failure == "not_converged"


@pytest.mark.parametrize("model", [meshed, unbalanced])
def test_sensitivities_are_the_slopes_of_the_power_flow(model):
    feeder = Feeder(model())
    step = feeder.truth.load_kva[0] * (1e-3 + 5e-4j)
    moved, sensitivities = (
        feeder.analysis.power_flow.solve(np.array([0 * step, step])),
        Sensitivities(feeder.circuit),
    )
    change = np.concatenate([step.real.ravel(), step.imag.ravel(), np.zeros(feeder.circuit.phases)])
    for sensor in (measurement.sensor for measurement in feeder.measurements):
        true = moved.reading(sensor, 1) - moved.reading(sensor, 0)
        true = true if sensor.kind == "voltage" else np.concatenate([true.real, true.imag])
        assert sensitivities.of(sensor.kind, sensor.at) @ change == pytest.approx(true, rel=2e-3, abs=1e-8)


def limit(model, risk=0.5, **bounds):
    analysis = Analysis(model, Bounds(**bounds), risk)
    return analysis.limiter.limits([Forecast.of_model(analysis.circuit)])[0]


def test_the_limit_of_one_line_is_the_exact_most_load():
    single = msgspec.structs.replace(one_line(), phases=1)
    found = limit(single)
    assert (found.limit_kw, found.binding) == (pytest.approx(3.538, abs=1e-3), "low voltage at node 1")
    assert limit(single, min_voltage_pu=0.95**0.5).limit_kw == pytest.approx(1.931, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "bounds", "binding"),
    [
        (weak, {}, "low voltage at node 32"),
        (weak, {"min_voltage_pu": 0.9}, "rating of line 0-1"),
        (unbalanced, {}, "low voltage at node 12, phase a"),
        (one_line, {"min_voltage_pu": 0.9}, "the head's limit in kW"),
        (weak, {"min_voltage_pu": 0.0, "max_loading": 10.0}, "voltage collapse"),
    ],
)
def test_the_limit_fits_and_a_little_more_does_not(model, bounds, binding):
    found, analysis = limit(model(), **bounds), Analysis(model(), Bounds(), 0.5)
    pattern = analysis.circuit.load_kva / analysis.circuit.load_kva.real.sum()
    flow = analysis.power_flow.solve(np.array([pattern * 0.9999, pattern * 1.002]) * found.limit_kw)
    assert found.binding == binding
    assert (flow.excess(Bounds(**bounds)) <= 0).all(axis=1).tolist() == [True, False]


def test_the_margin_keeps_violations_near_the_stated_risk():
    analysis = Analysis(weak(), Bounds(), 0.05)
    forecast = Forecast.of_model(analysis.circuit)
    (found,) = analysis.limiter.limits([forecast])
    shares = forecast.load_kva / forecast.load_kva.real.sum()
    errors = forecast.sigma_kw * np.random.default_rng(0).standard_normal((2000, *shares.shape))
    errors = errors - errors.sum(axis=1, keepdims=True) * shares.real
    flow = analysis.power_flow.solve(shares * found.limit_kw + errors * shares.sum())
    assert 0.025 < (flow.excess(Bounds()) > 0).mean(axis=0).max() < 0.06


@pytest.mark.parametrize("reactive_kvar", [-600.0, 600.0])
def test_a_load_of_kvar_alone_stays_as_it_is_while_the_others_grow(reactive_kvar):
    plain = radial()
    bank = Load(name="bank", node="32", power_kw=0.0, reactive_kvar=reactive_kvar)
    found = limit(msgspec.structs.replace(plain, loads=(*plain.loads, bank)))
    analysis = Analysis(plain, Bounds(), 0.5)
    load_kva = analysis.circuit.load_kva * found.limit_kw / analysis.circuit.load_kva.real.sum()
    load_kva[32] += 1j * reactive_kvar
    assert analysis.power_flow.solve(load_kva).excess(Bounds()).max() == pytest.approx(0, abs=2e-4)


def test_a_higher_voltage_at_the_head_raises_the_limit():
    analysis = Analysis(weak(), Bounds(max_loading=5), 0.5)
    forecast = Forecast.of_model(analysis.circuit)
    usual, raised = (
        analysis.limiter.limits([replace(forecast, head_voltage_pu=pu)])[0] for pu in (1.0, 1.02)
    )
    assert raised.limit_kw / usual.limit_kw == pytest.approx(0.07 / 0.05, rel=0.02)


def test_a_high_voltage_that_load_relieves_sets_no_limit_and_a_low_one_leaves_no_room():
    solar = Load(name="solar", node="16", power_kw=-2000.0)
    sunny = msgspec.structs.replace(radial(), loads=(*radial().loads, solar), head_voltage_pu=1.04)
    analysis = Analysis(sunny, Bounds(), 0.5)
    unloaded = analysis.power_flow.solve(analysis.circuit.generation_kva).extremes(Bounds())
    assert unloaded.violations[0].startswith("high voltage")
    assert limit(sunny).limit_kw > 3000
    sagging = limit(msgspec.structs.replace(radial(), head_voltage_pu=0.94))
    assert (sagging.limit_kw, sagging.binding[:11]) == (0, "low voltage")
