"""Simulated thermostats that take setpoints, on the synthetic week's hottest days."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from gridloop.contracts.market import SetpointAwards
from gridloop.contracts.readings import HvacReadings, SimulatedThermostats, ThermostatReadings
from gridloop.replay import read_scenario, replay

HOMES, DAYS = 30, 2


@cache
def run(thermostat="setpoint", **stock):
    """The summary of the market, its homes, and its messages by type."""
    options = {"preset": "recommended", "homes": HOMES, "from": "2030-08-07", "to": "2030-08-08"}
    heard = {}

    def host(plan, recorder, progress):
        def listen(message):
            recorder.listen(message)
            if message.feeder_id == "market-1":
                heard.setdefault(type(message), []).append(message)

        for part in plan.by_run().values():
            part.play(listen, lambda done: None)

    scenario = read_scenario(
        options=options | {"flat_rate": 110, "stock": {"thermostat": thermostat} | stock}
    )
    result = replay(scenario, host=host)
    return result.summary["programs"]["market"], result.runs["market"].feeders[0].roster, heard


def test_setpoints_keep_most_of_what_relays_gain():
    assert run()[0]["welfare_gain_usd"] > 0.7 * run("relay")[0]["welfare_gain_usd"] > 0
    assert run("relay")[0]["setpoint_writes_per_day"] == 0


def test_services_see_only_whole_degrees_and_run_time_that_adds_up():
    _, roster, heard = run()
    assert HvacReadings not in heard
    ran_s = {truth.interval_start: 300 * (truth.mode == -1) for truth in heard[SimulatedThermostats]}
    for readings in heard[ThermostatReadings][1:]:
        fahrenheit = readings.indoor_c * 1.8 + 32
        assert fahrenheit == pytest.approx(fahrenheit.round(), abs=0.02)
        true_s = sum(ran_s[readings.interval_start + later_s] for later_s in (0, 300, 600))
        assert readings.cooling_s.tolist() == true_s[roster.rows(readings.home_ids)].tolist()


def test_held_setpoints_stay_within_limits_and_clear_of_the_heating():
    _, roster, heard = run()
    assert any(awards.cooling_setpoint_c.any() for awards in heard[SetpointAwards])
    for readings in heard[ThermostatReadings]:
        held_c = readings.held_cooling_setpoint_c
        assert (held_c < roster.hvac.max_temperature_c[roster.rows(readings.home_ids)]).all()
        assert (held_c > readings.held_heating_setpoint_c).all()


def test_a_small_budget_of_writes_is_kept_in_every_home():
    summary, _, heard = run(writes_per_day=4)
    writes = np.sum([truth.written for truth in heard[SimulatedThermostats]], axis=0)
    assert 0 < writes.max() <= 4 * DAYS + 2
    assert summary["setpoint_writes_per_day"] == pytest.approx(writes.mean() / DAYS, abs=0.01)


def test_a_household_that_overrides_has_its_own_setpoint():
    assert not any(readings.overridden.any() for readings in run()[2][ThermostatReadings])
    reports = run(override_rate=1.0)[2][ThermostatReadings]
    at_own = [
        (now.held_cooling_setpoint_c == now.cooling_setpoint_c)[now.overridden & before.overridden]
        for before, now in pairwise(reports)
        if before.home_ids == now.home_ids
    ]
    assert len(np.concatenate(at_own)) > 0
    assert np.concatenate(at_own).all()
