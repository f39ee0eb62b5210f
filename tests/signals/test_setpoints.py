"""Setpoints in the signals of the hedge, DAPP and priority service. 70 °F is 21.11 °C."""

from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts.controls import OptOut, OwnSetpoints
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.hedge_messages import Setbacks
from gridloop.signals.home import FeederSignals
from gridloop.signals.setpoints import WriteBudget
from tests.rosters import HEADER, power_profiles, roster, service_levels, subscriber
from tests.signals.homes import NOON, RULES, told

OWN = OwnSetpoints(**HEADER, home_id="a", heating_setpoint_c=18.33, cooling_setpoint_c=21.11)


def home(program, controls=(OWN,), **hvac):
    fields = subscriber(green=5, red=1) if program == "priority" else {"program": program}
    return roster(fields | {"hvac": Hvac(thermostat="setpoint", **hvac)}, controls=controls)


def event(setback_c):
    about = {"interval_start": NOON, "retailer": "default", "started_at": NOON, "setback_c": setback_c}
    return Setbacks(**HEADER, **about, home_ids=("a",), until=np.array([NOON + 3600]))


def pair(homes, *decisions, now=NOON):
    (signal,) = told(homes, *decisions, now=now)
    return signal.heating_setpoint_c, signal.cooling_setpoint_c


@pytest.mark.parametrize(
    ("hvac", "setback_c", "expected"),
    [
        ({}, 2.2, (None, 23.33)),  # 74 °F, and gas heat is left alone
        ({"heating": "heat_pump"}, 1.1, (17.22, 22.22)),  # 63 and 72 °F
        ({"heating": "heat_pump"}, 9.0, (16.67, 27.22)),  # the last whole degrees inside 16 and 28 °C
        ({"setpoint_step": "0.5C"}, 2.0, (None, 23.0)),
    ],
)
def test_a_setback_starts_from_the_reported_setpoints(hvac, setback_c, expected):
    assert pair(home("hedge", **hvac), event(setback_c)) == expected


def test_no_setpoint_is_named_before_the_first_report_or_after_an_opt_out():
    assert pair(home("hedge", controls=()), event(2.0)) == (None, None)
    opted_out = (OWN, OptOut(**HEADER, home_id="a", until=NOON + 60))
    assert pair(home("hedge", controls=opted_out), event(2.0)) == (None, None)


def test_a_household_that_is_beyond_its_limit_is_not_moved_toward_comfort():
    away = replace(OWN, cooling_setpoint_c=29.44)
    assert pair(home("hedge", controls=(away,)), event(2.0)) == (None, None)


def test_dapp_sets_back_only_in_the_slots_in_which_the_home_is_to_use_less():
    plan = replace(power_profiles(NOON, {"a": [3, 1]}), store_kw=np.array([[0.0, -1.0]]))
    assert pair(home("dapp"), plan) == (None, None)
    assert pair(home("dapp"), plan, now=NOON + 3600) == (None, 22.22)


def test_priority_service_sets_back_a_unit_that_no_longer_fits_and_bridges_the_wait_for_a_decision():
    assert pair(home("priority"), service_levels(NOON)) == (None, None)
    assert pair(home("priority"), service_levels(NOON, green=0)) == (None, 27.22)
    assert pair(home("priority"), service_levels(NOON, green=0), now=NOON + 330) == (None, 27.22)


def test_strips_that_flap_all_day_stay_within_the_budget_and_always_give_the_setpoint_back():
    homes, budget, held = home("priority"), WriteBudget(), [None]
    for number in range(288):
        start = NOON + 300 * number
        signals = FeederSignals(RULES, [service_levels(start, green=number % 2)], homes, start, budget)
        held.append(signals.of("a").cooling_setpoint_c)
    assert set(held[2::2]) == {None}
    writes = sum(before != after for before, after in pairwise(held))
    assert 12 <= writes <= 12 + 6  # A new home starts with half a day's.


@pytest.mark.parametrize(
    ("own_c", "limits", "expected"),
    [
        ((21.11, 23.89), {}, (18.89, 26.11)),  # nothing has changed
        ((22.22, 23.89), {}, (18.89, 26.11)),  # 2 °F off is borne
        ((23.33, 26.11), {}, (None, None)),  # it would be 8 °F colder than they want, and 4 were asked
        ((21.11, 21.67), {}, (None, None)),
        ((15.0, 23.89), {}, (None, None)),  # they have left, and would pay for heat that they turned down
        ((21.11, 29.44), {}, (None, None)),
        ((21.11, 23.89), {"min_temperature_c": 19.0, "heating_setpoint_c": 21.0}, (None, None)),
    ],
)
def test_with_no_write_to_spare_a_setpoint_that_no_longer_fits_is_given_back(own_c, limits, expected):
    budget = WriteBudget()

    def held(now, heating_c, cooling_c, **hvac):
        own = replace(OWN, heating_setpoint_c=heating_c, cooling_setpoint_c=cooling_c)
        homes = home("hedge", controls=(own,), heating="heat_pump", writes_per_day=4, **hvac)
        signal = FeederSignals(RULES, [event(2.2)], homes, now, budget).of("a")
        return signal.heating_setpoint_c, signal.cooling_setpoint_c

    assert held(NOON, 21.11, 23.89) == (18.89, 26.11)
    assert held(NOON + 900, *own_c, **limits) == expected
