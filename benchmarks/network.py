"""The network's speed, and with ``summer`` the closed loop on real prices.

Run as ``python -m benchmarks.network [summer]``, with GRIDLOOP_TEST_DATA naming the folder of real data.
"""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.network import Bounds, NetworkModel
from gridloop.feeds.networks import read_network
from gridloop.grid.examples import radial, unbalanced
from gridloop.grid.sensors import noisy_measurements, usual_sensors
from gridloop.network.analysis import Analysis, as_estimated
from gridloop.network.demands import strips_of
from gridloop.network.forecast import Forecast
from gridloop.network.residual_demand import ResidualDemand
from gridloop.replay import read_scenario, replay
from gridloop.replay.network.setup import without_network

DATA = Path(os.environ.get("GRIDLOOP_TEST_DATA", "../shared/data"))
INTERVALS = 10


@contextmanager
def timed(title: str, target: str, repeats: int = 1) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    wall, cpu = (time.perf_counter() - wall) / repeats, (time.process_time() - cpu) / repeats
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{title}: {wall:.3f} s wall, {cpu:.3f} s CPU, {peak_mb:.0f} MB peak (target: {target})", flush=True
    )


def intervals(title: str, model: NetworkModel) -> None:
    """Each interval has a gross error, so its estimate is made twice."""
    analysis = Analysis(model, Bounds(), 0.01)
    circuit, forecast = analysis.circuit, Forecast.of_model(analysis.circuit)
    sensors = usual_sensors(circuit, circuit.load_kva.real.sum())
    scatter = 1 + 0.3 * np.random.default_rng(0).standard_normal((INTERVALS, *circuit.shape))
    truths = [analysis.power_flow.solve(circuit.load_kva * each) for each in scatter]
    found, error, most_kw = 0, 0.0, None
    with timed(f"Estimate and limit, {title}, per interval", "1 s", INTERVALS):
        for number, truth in enumerate(truths):
            measurements = noisy_measurements(truth, sensors, 0, number)
            measurements[2].value[:] += 0.03
            estimate = analysis.estimator.estimate(measurements, forecast)
            assert estimate.flow
            most_kw = analysis.limiter.limits([as_estimated(forecast, estimate.flow)], most_kw)[0].most_kw
            found += [suspect.measurement.sensor for suspect in estimate.set_aside] == [sensors[2]]
            error = max(error, np.abs(estimate.flow.voltage_pu - truth.voltage_pu).max())
    print(f"  the gross error was found in {found} of {INTERVALS}; voltages were within {error:.2%}")
    with timed("  tomorrow's 24 limits", "none"):
        analysis.limiter.limits([forecast] * 24, most_kw)


def ieee33() -> NetworkModel:
    import pandapower
    import pandapower.networks

    with tempfile.TemporaryDirectory() as folder:
        pandapower.to_json(pandapower.networks.case33bw(), f"{folder}/case33bw.json")
        return read_network(f"{folder}/case33bw.json").model


def speed() -> None:
    intervals("1,000 balanced nodes", radial(5000, 1000))
    intervals("1,000 unbalanced nodes", unbalanced(2000, 1000))
    model = ieee33()
    with timed("50-point cone curve, IEEE 33-bus, with the solver's import and the checks", "10 s"):
        curve = ResidualDemand(replace(model, loads=()), strips_of(model), Bounds(), "socp").curve(50)
    print(f"  {len(curve.curve)} points, most load {curve.max_load_kw:,.1f} kW, tight: {curve.tight}")


def summer() -> None:
    options = {
        "prices": [str(DATA / "prices/prices_rtm_HB_SOUTH_2016.csv.gz")],
        "weather": [str(DATA / "weather/weather_austin_2016.csv.gz")],
        "from": date(2016, 6, 1),
        "to": date(2016, 8, 31),
        "network": "weak",
    }
    with timed("June to August 2016, 437 homes on weak", "90% fewer violations, 80% of the gain"):
        summary = replay(read_scenario(None, options)).summary
    runs = summary["programs"] | summary["companions"]
    for name, run in runs.items():
        print(f"  {name}: gain {run['welfare_gain_usd']:,.0f} USD, {run['network']}")
    closed, open_ = runs["market"], runs[without_network("market")]
    fewer = 1 - closed["network"]["violation_intervals"] / open_["network"]["violation_intervals"]
    kept = closed["welfare_gain_usd"] / open_["welfare_gain_usd"]
    print(f"  {fewer:.1%} fewer violations, {kept:.1%} of the gain")


if __name__ == "__main__":
    summer() if sys.argv[1:] == ["summer"] else speed()
