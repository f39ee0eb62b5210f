"""The network service, fed by hand."""

import sys
from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.controls import Erasure
from gridloop.contracts.day_ahead import HomeForecasts
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.network import Connection, NetworkSettings
from gridloop.contracts.network_state import NetworkReadings, NetworkState, SensorReading
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.timegrid import day_bounds
from gridloop.grid import engine
from gridloop.grid.circuit import Circuit
from gridloop.grid.examples import unbalanced, weak
from gridloop.grid.flow import PowerFlow
from gridloop.grid.homes import Attachment, share_out
from gridloop.grid.sensors import usual_sensors
from gridloop.programs import PROGRAMS
from gridloop.runtime.hosts.partition import Partition

HOMES = 96
NOON = day_bounds(date(2019, 11, 2), "America/Chicago")[0] + 12 * 3600
EVEN = np.full(HOMES, 3.0)


class Service:
    def __init__(self, model=weak, now=NOON, **settings):
        self.model = replace(model(HOMES), loads=())
        self.circuit, self.now = Circuit(self.model), now
        self.settings = NetworkSettings(
            model=self.model, sensors=usual_sensors(self.circuit, 500), **settings
        )
        self.partition, self.saved = Partition(PROGRAMS.service("network")), {}
        self.connections = share_out(model(HOMES), HOMES)
        self.ids = tuple(f"h{number}" for number in range(HOMES))
        self.feeder = Feeder(**self.header, writers=("network",), network=self.settings)
        self.send(self.feeder, *map(self.home, self.ids, self.connections))

    @property
    def header(self):
        return {"writer": "driver", "known_at": self.now, "feeder_id": "f"}

    def home(self, name, connection):
        return Home(**self.header, home_id=name, account=name, connection=connection)

    def send(self, *messages):
        for message in messages:
            assert not self.partition.receive(codec.checked(message))

    def truth(self, power_kw, head_voltage_pu=None):
        load = Attachment(self.circuit, self.connections, 0.95).load_kva(power_kw)
        return PowerFlow(self.circuit).solve(load, head_voltage_pu)

    def readings(self, power_kw, head_voltage_pu=None):
        flow, found = self.truth(power_kw, head_voltage_pu), []
        for sensor in self.settings.sensors:
            true = flow.reading(sensor)
            power = {"power_kw": tuple(true.real.tolist()), "reactive_kvar": tuple(true.imag.tolist())}
            values = {"voltage_pu": tuple(true.tolist())} if sensor.kind == "voltage" else power
            found.append(SensorReading(sensor=sensor.name, **values))
        return found

    def step(self, readings=(), head_kw=None):
        """The outputs by kind, with day-ahead limits apart."""
        if readings:
            self.send(NetworkReadings(**self.header, interval_start=self.now - 300, readings=tuple(readings)))
        if head_kw is not None:
            self.send(FeederReading(**self.header, interval_start=self.now - 300, power_kw=head_kw))
        moment = {"writer": "driver", "known_at": self.now, "interval_start": self.now}
        self.send(Tick(**moment), *(Mark(**moment, on=topic.name) for topic in topics.ENROLMENT))
        outputs = [message for message in self.partition.advance() if not isinstance(message, Mark)]
        assert [codec.checked(message) for message in outputs] == outputs
        self.now += 300
        self.state = next((m for m in outputs if isinstance(m, NetworkState)), None)
        self.limit, *self.days = (m for m in outputs if isinstance(m, FeederLimits))
        self.rejections = [m for m in outputs if isinstance(m, Rejection)]
        return outputs

    def restart(self):
        self.saved = {k: v for k, v in (self.saved | self.partition.save()).items() if v is not None}
        self.partition = Partition(PROGRAMS.service("network"), self.saved)

    def far_heavy(self):
        return np.array([6.0 if int(connection.node) > 27 else 2.0 for connection in self.connections])


@pytest.mark.parametrize("model", [weak, unbalanced])
def test_it_publishes_the_estimate_and_a_limit_that_the_network_can_carry(model):
    service = Service(model)
    service.step(service.readings(EVEN))
    assert service.state.voltage_pu == pytest.approx(service.truth(EVEN).voltage_pu[0].min(axis=1), abs=5e-4)
    assert (service.limit.horizon, service.limit.interval_start) == ("now", NOON)
    assert service.limit.binding[0].startswith("low voltage at node")
    lowest = service.truth(EVEN / EVEN.sum() * service.limit.limit_kw[0]).voltage_pu.min()
    assert 0.95 < lowest < 0.965


def test_the_limit_falls_as_load_moves_out_and_rises_with_a_tap_change():
    service = Service()
    service.step(service.readings(EVEN))
    even_kw = service.limit.limit_kw[0]
    for _ in range(8):
        service.step(service.readings(service.far_heavy()))
    far_kw = service.limit.limit_kw[0]
    service.step(service.readings(service.far_heavy(), head_voltage_pu=1.0125))
    assert far_kw < 0.93 * even_kw
    assert service.limit.limit_kw[0] > 1.15 * far_kw


def test_a_bad_sensor_is_set_aside_and_an_unknown_one_costs_no_other_reading():
    service = Service()
    readings = service.readings(EVEN)
    readings[2] = replace(readings[2], voltage_pu=(0.9,))
    readings[3] = SensorReading(sensor=readings[3].sensor, power_kw=(1.0,))
    service.step([*readings, SensorReading(sensor="stranger", voltage_pu=(1.0,))])
    assert service.state.set_aside == (readings[2].sensor,)
    assert service.state.voltage_pu == pytest.approx(service.truth(EVEN).voltage_pu[0, :, 0], abs=1e-3)
    reasons = {rejection.reason for rejection in service.rejections}
    assert reasons == {"unknown sensor: stranger", f"not what the sensor measures: {readings[3].sensor}"}
    assert "meter-readings: forecasts for 1 of 9 sensors" in service.limit.missing


@pytest.mark.parametrize("model", [weak, unbalanced])
def test_the_heads_meter_alone_is_enough(model):
    service = Service(model)
    service.step(head_kw=float(service.truth(EVEN).head_kw[0]))
    assert service.state.voltage_pu == pytest.approx(service.truth(EVEN).voltage_pu[0].min(axis=1), abs=2e-3)


@pytest.mark.parametrize("model", [weak, unbalanced])
@pytest.mark.parametrize("head_kw", [0.0, -20.0])
def test_a_head_that_reads_next_to_nothing_does_not_take_the_limit_away(model, head_kw):
    usual, idle = Service(model), Service(model)
    usual.step(head_kw=200.0)
    idle.step(head_kw=head_kw)
    assert idle.limit.limit_kw[0] == pytest.approx(usual.limit.limit_kw[0], rel=0.15)


@pytest.mark.parametrize("model", [weak, unbalanced])
@pytest.mark.parametrize("sensed", [True, False], ids=["sensors", "head's meter"])
@pytest.mark.parametrize("forecast_error_kw", [0.0, -2.0])
def test_the_limit_holds_as_the_feeder_goes_from_import_through_zero_to_export(
    model, sensed, forecast_error_kw
):
    service, own_kw = Service(model), np.random.default_rng(0).normal(0, 0.5, HOMES)
    service.step(service.readings(EVEN))
    even_kw = service.limit.limit_kw[0]
    for mean_kw in (2, 1, 0.3, 0, -0.3, -1, -1, -2, -1, 0, 2):
        power_kw = mean_kw + own_kw
        slots = {"home_ids": service.ids, "interval_start": NOON, "step_s": 3600}
        expected = np.tile(power_kw[:, None] + forecast_error_kw, 2)
        service.send(
            HomeForecasts(**service.header, **slots, expected_kw=expected, deviation_kw=0 * expected + 0.5)
        )
        service.step(service.readings(power_kw) if sensed else (), float(power_kw.sum()))
        limits_kw = np.array([*service.limit.limit_kw, *service.days[0].limit_kw])
        assert limits_kw.min() > 0.75 * even_kw, mean_kw
        assert service.truth(EVEN / EVEN.sum() * limits_kw.max()).voltage_pu.min() > 0.95, mean_kw


def test_a_network_whose_homes_are_yet_to_enrol_falls_back_and_says_so():
    service = Service(rating_kw=333.0)
    service.partition = Partition(PROGRAMS.service("network"))
    service.send(service.feeder)
    service.step(head_kw=10.0)
    assert service.limit.limit_kw == (333.0,)
    assert service.limit.missing[0].endswith("no home or load is attached to the network")


def test_a_home_that_is_erased_leaves_the_others_their_forecasts():
    service, tables = Service(), dict.fromkeys(("expected_kw", "deviation_kw"), np.ones((HOMES, 12)))
    service.send(
        HomeForecasts(**service.header, home_ids=service.ids, interval_start=NOON, step_s=3600, **tables)
    )
    service.step(head_kw=100.0)
    service.send(replace(service.home("h0", None), active=False))
    service.step(head_kw=100.0)
    service.send(Erasure(**service.header, home_id="h0", forget_at=service.now))
    service.step(service.readings(EVEN))
    assert (service.state.status, service.limit.missing) == ("estimated", ())


def test_after_a_quarter_hour_of_silence_it_falls_back_to_the_fixed_rating_and_says_so():
    service = Service(rating_kw=333.0)
    service.step(service.readings(EVEN))
    service.step()
    service.step()
    assert "meter-readings: those from 600 s earlier" in service.limit.missing
    service.step()
    assert (service.state.status, service.state.extremes) == ("unobservable", None)
    assert (service.limit.limit_kw, service.limit.binding) == ((333.0,), ("fixed rating",))
    assert service.limit.missing == ("estimate: the feeder's fixed rating, because there is no measurement",)


def test_with_no_convergence_the_feeders_own_limit_stands_in():
    service = Service()
    service.send(replace(service.feeder, limit_kw=250.0, known_at=NOON + 1))
    service.step([replace(r, voltage_pu=(0.0,)) if r.voltage_pu else r for r in service.readings(EVEN)])
    assert service.state.status == "not_converged"
    assert (service.limit.limit_kw, service.limit.binding) == ((250.0,), ("fixed rating",))


def test_without_the_extra_it_falls_back_and_says_what_to_install(monkeypatch):
    service = Service(rating_kw=333.0)
    monkeypatch.setitem(sys.modules, "power_grid_model", None)
    engine._blank.cache_clear()
    service.step(head_kw=100.0)
    assert service.limit.limit_kw == (333.0,)
    assert "gridloop[network]" in service.limit.missing[0]


def test_tomorrows_limits_follow_each_slots_forecast_even_on_a_day_of_25_hours():
    service = Service(now=NOON + 8 * 3600 - 300)
    service.step(service.readings(EVEN))
    assert not service.days
    start, end = day_bounds(date(2019, 11, 3), "America/Chicago")
    expected = np.column_stack([EVEN] * 24 + [service.far_heavy()])
    tables = {"expected_kw": expected, "deviation_kw": 0 * expected + 0.5}
    service.send(
        HomeForecasts(**service.header, home_ids=service.ids, interval_start=start, step_s=3600, **tables)
    )
    service.step(service.readings(EVEN))
    (day,) = service.days
    assert (day.horizon, day.interval_start, day.end, day.missing) == ("day_ahead", start, end, ())
    assert day.limit_kw[24] < 0.85 * day.limit_kw[0]
    service.step(service.readings(EVEN))
    assert not service.days


def test_with_no_forecast_tomorrow_is_still_planned():
    service = Service(now=NOON + 8 * 3600)
    service.step(service.readings(EVEN))
    assert len(service.days[0].limit_kw) == 25
    assert service.days[0].missing == ("forecasts: a share of the contract for 96 homes",)


def test_a_home_on_an_unknown_node_is_refused_by_name_once():
    service = Service()
    service.send(service.home("lost", Connection(node="99")))
    service.step(service.readings(EVEN))
    (refusal,) = service.rejections
    assert (refusal.home_ids, refusal.reason) == (("lost",), "connected to the unknown node '99'")
    service.step(service.readings(EVEN))
    assert not service.rejections
    assert "homes: 1 with no known node are spread over the network" in service.limit.missing


def test_a_feeders_record_with_an_island_is_refused_by_name():
    record = codec.encode(Service().feeder).replace(b'"from_node":"30"', b'"from_node":"32"')
    with pytest.raises(InputError, match="an island: no path from the head 0 to node 31, 32"):
        codec.decode(record)


def test_a_restart_at_every_interval_changes_nothing():
    steady, restarted = Service(now=NOON + 8 * 3600 - 900), Service(now=NOON + 8 * 3600 - 900)
    for power_kw in np.random.default_rng(0).uniform(0, 6, (6, HOMES)):
        readings = steady.readings(power_kw)
        assert restarted.step(readings, 250.0) == steady.step(readings, 250.0)
        restarted.restart()
