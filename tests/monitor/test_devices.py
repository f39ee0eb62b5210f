import asyncio

import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts.controls import FeederMode, OptOut
from gridloop.contracts.devices import Car, Solar
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.hedge_messages import Setbacks
from gridloop.contracts.readings import CarReadings, HvacReadings, MeterReadings, ThermostatReadings
from gridloop.monitor.devices import DeviceHealth
from gridloop.monitor.slots import Slots
from gridloop.programs import PROGRAMS
from gridloop.runtime.views.devices import count_states, states_of
from gridloop.runtime.views.homes import read_devices, slot_views
from gridloop.runtime.views.layout import MemoryViews
from tests.rosters import (
    HEADER,
    MIDNIGHT,
    awards,
    local_price,
    power_profiles,
    roster,
    service_levels,
    subscriber,
)

MARKET = {"program": "market"}
COOLING = {"power_kw": 4.0, "indoor_c": 24.0, "mode": -1}
OFF = COOLING | {"power_kw": 0.0, "mode": 0}
AT_70_F = {
    "indoor_c": 22.0,
    "heating_s": 0,
    "cooling_s": 0,
    "heating_setpoint_c": 19.0,
    "cooling_setpoint_c": 21.11,
}
DAY = 86_400
RULES = PROGRAMS.signal_rules()


class Watched:
    """One home, whose signal and reading are given for one interval after another."""

    def __init__(self, home=MARKET, device="hvac", **feeder):
        self.roster, self.device, self.now = roster(home, **feeder), device, MIDNIGHT
        self.feeder_id, self.views = self.roster.feeder.feeder_id, MemoryViews()
        self.health = DeviceHealth(RULES, Slots("accounts", self.feeder_id))

    def told(self, power_kw=0):
        return [local_price(self.now, 500), awards(self.now, self.device, {"a": power_kw, "stranger": 0})]

    def set_back(self):
        when = {"interval_start": self.now, "started_at": MIDNIGHT, "until": np.array([self.now + 900])}
        return [Setbacks(**HEADER, **when, retailer="default", home_ids=("a",), setback_c=2.0)]

    def live(self, intervals, reading, told=None, kind=HvacReadings):
        for _ in range(intervals):
            for decision in (told or self.told)():
                self.health.take_decision(decision, self.roster, self.now)
            self.now += 300
            self.report(kind, self.now - 300, **reading)
        return self.state()

    def report(self, kind, start, **fields):
        columns = {name: np.array([value]) for name, value in fields.items()}
        readings = kind(**HEADER | {"known_at": self.now}, interval_start=start, home_ids=("a",), **columns)
        self.views.write(self.health.take_readings(readings, self.roster))

    def state(self, later_s=0):
        """The monitor counts in columns, and a gateway home by home from the views. They must agree."""
        now, (home,) = self.now + later_s, self.roster.homes
        counts = self.health.counts(self.roster, now)
        records = asyncio.run(read_devices(self.views.read, self.feeder_id, [home.account]))
        assert counts == count_states(states_of(home, self.roster.feeder, records, signalled=True, now=now))
        (state,) = [state for state, count in counts[self.device].items() if count]
        return state


def test_three_lapses_in_twelve_checks_are_not_following_and_the_first_interval_is_no_check():
    home = Watched()
    assert home.live(3, COOLING) == "reporting"
    assert home.live(1, COOLING) == "not_following"
    assert home.live(9, OFF) == "not_following"
    assert home.live(1, OFF) == "reporting"


def test_lapses_are_forgotten_after_a_day_without_one():
    home = Watched()
    home.live(4, COOLING)
    assert home.live(5, COOLING, lambda: home.told(4)) == "not_following"
    home.now += DAY
    assert home.live(1, COOLING, list) == "reporting"


@pytest.mark.parametrize(
    ("home", "controls", "reading"),
    [
        (MARKET, (), COOLING | {"indoor_c": 27.5}),
        (MARKET, (), COOLING | {"mode": 0}),
        (MARKET, (), COOLING | {"power_kw": 0.4}),
        (MARKET, (), {"power_kw": 1.0, "indoor_c": 20.0, "mode": 1}),
        (MARKET | {"hvac": Hvac(min_on_s=1800)}, (), COOLING | {"unchanged_s": 900}),
        (MARKET, [OptOut(**HEADER, home_id="a", until=MIDNIGHT + DAY)], COOLING),
        (MARKET, [FeederMode(**HEADER, mode="shadow")], COOLING),
    ],
    ids=["at its limit", "has stopped", "fan", "gas heat", "locked on", "opted out", "shadow"],
)
def test_what_goes_before_a_signal_is_no_lapse(home, controls, reading):
    assert Watched(home, controls=controls).live(6, reading) == "reporting"


@pytest.mark.parametrize(("indoor_c", "state"), [(24.0, "not_following"), (25.5, "reporting")])
def test_a_thermostat_that_is_set_back_may_cool_only_near_its_new_setpoint(indoor_c, state):
    home = Watched({"program": "hedge"})
    assert home.live(6, COOLING | {"indoor_c": indoor_c}, home.set_back) == state


@pytest.mark.parametrize(
    ("fields", "state"),
    [
        ({"held_cooling_setpoint_c": 21.11}, "not_following"),
        ({"held_cooling_setpoint_c": 23.33}, "reporting"),
        ({"held_cooling_setpoint_c": 21.11, "overridden": True}, "reporting"),
        ({"held_cooling_setpoint_c": 23.33, "held_heating_setpoint_c": 19.0}, "reporting"),
        ({}, "reporting"),
    ],
    ids=["stays at 70 F", "moves to 74 F", "overridden", "gas heat stays", "does not say"],
)
def test_a_thermostat_has_a_quarter_of_an_hour_to_hold_its_setback(fields, state):
    home = Watched({"program": "hedge", "hvac": Hvac(thermostat="setpoint")})
    assert home.live(4, AT_70_F | fields, home.set_back, ThermostatReadings) == "reporting"
    assert home.live(1, AT_70_F | fields, home.set_back, ThermostatReadings) == state


@pytest.mark.parametrize(
    ("fields", "state"),
    [
        ({}, "not_following"),
        ({"overridden": True}, "reporting"),
        ({"held_cooling_setpoint_c": 21.11}, "reporting"),
    ],
    ids=["stays set back", "overridden", "given back"],
)
def test_a_thermostat_has_half_an_hour_to_give_the_setpoint_back(fields, state):
    home = Watched({"program": "hedge", "hvac": Hvac(thermostat="setpoint")})
    set_back = AT_70_F | {"held_cooling_setpoint_c": 23.33}
    home.live(6, set_back, home.set_back, ThermostatReadings)
    # The last setback holds for two more intervals. Six pass before the first lapse, and three lapses count.
    assert home.live(9, set_back | fields, list, ThermostatReadings) == "reporting"
    assert home.live(1, set_back | fields, list, ThermostatReadings) == state


def asked_to_shift(home):
    return [replace(power_profiles(home.now, {"a": [1.0]}, step_s=300), store_kw=np.array([[-1.0]]))]


def interrupted(home):
    return [service_levels(home.now, green=0)]


@pytest.mark.parametrize(
    ("enrolment", "told", "set_back_c"),
    [({"program": "dapp"}, asked_to_shift, 22.22), (subscriber(green=4, red=1), interrupted, 27.22)],
    ids=["dapp", "priority"],
)
def test_a_thermostat_that_ignores_a_programs_setback_is_found_unless_it_may_lack_writes(
    enrolment, told, set_back_c
):
    def live(intervals, held_c):
        reading = AT_70_F | {"held_cooling_setpoint_c": held_c}
        return home.live(intervals, reading, lambda: told(home), ThermostatReadings)

    home = Watched(enrolment | {"hvac": Hvac(thermostat="setpoint", writes_per_day=24)})
    assert live(6, set_back_c) == "reporting"
    # At 24 a day, the two writes of a setback are earned again in two hours.
    assert live(24, 21.11) == "reporting"
    assert live(6, 21.11) == "not_following"


@pytest.mark.parametrize(
    ("enrolment", "state"),
    [
        (subscriber(green=4, red=1), "not_following"),
        (subscriber(green=4, red=5), "reporting"),
        (subscriber(red=1), "reporting"),
        (subscriber(green=4, red=1) | {"solar": Solar(power_kw=6)}, "reporting"),
    ],
    ids=["does not fit", "fits", "has no strip off", "has power of its own"],
)
def test_a_relay_must_fit_under_the_strips_that_are_left(enrolment, state):
    home = Watched(enrolment)
    assert home.live(6, COOLING, lambda: interrupted(home)) == state


@pytest.mark.parametrize(("power_kw", "state"), [(7.0, "not_following"), (0.1, "reporting")])
def test_any_other_device_must_not_run_while_it_waits(power_kw, state):
    home = Watched(MARKET | {"car": Car(power_kw=7)}, "car")
    assert home.live(6, {"power_kw": power_kw, "needed_kwh": 9.0, "departs_at": 0}, kind=CarReadings) == state


def test_repeats_latecomers_and_unusable_rows_change_nothing():
    home = Watched()
    home.live(2, COOLING)
    before = repr(home.views.views)
    for start in (MIDNIGHT + 300, MIDNIGHT + 300, MIDNIGHT, MIDNIGHT + 9000):
        home.report(HvacReadings, start, **COOLING)
    home.report(HvacReadings, home.now, **COOLING | {"indoor_c": 75.0})
    assert repr(home.views.views) == before


def test_a_thermostat_is_silent_after_15_minutes_and_a_meter_after_four_days():
    home = Watched()
    home.live(1, OFF)
    assert [home.state(later_s) for later_s in (900, 960)] == ["reporting", "silent"]
    home.device = "meter"
    home.report(MeterReadings, home.now - 300 - 2 * DAY, energy_kwh=1.0)
    assert [home.state(later_s) for later_s in (2 * DAY, 2 * DAY + 60)] == ["reporting", "silent"]


def test_a_restarted_monitor_knows_what_it_knew():
    home = Watched()
    home.live(4, COOLING)
    home.health = DeviceHealth(RULES, Slots("accounts", home.feeder_id))
    assert home.health.counts(home.roster, home.now)["hvac"]["silent"] == 1
    slots = asyncio.run(home.views.read(*slot_views("accounts", home.feeder_id)))
    blocks = home.views.views[f"devices/{home.feeder_id}/0"]
    home.health.restore(Slots("accounts", home.feeder_id, slots), [blocks])
    assert home.state() == "not_following"
