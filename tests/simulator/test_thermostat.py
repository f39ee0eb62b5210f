"""By default a home heats to 20.5 °C, cools to 24, and must stay between 16 and 28."""

import numpy as np
import pytest

from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.readings import COOL, HEAT, OFF
from gridloop.runtime.homes.roster import HvacColumns
from gridloop.signals.feeder import Commands
from gridloop.simulator.thermostat import Thermostats, commanded_mode, own_mode, safe_mode, set_back

ELECTRIC, GAS = Hvac(heating="heat_pump"), Hvac(heating="gas")
USUAL = set_back(HvacColumns([ELECTRIC]), np.zeros(1))


def unit(mode=OFF, for_s=3600, last_ran=OFF):
    return Thermostats(np.array([mode]), np.array([mode or last_ran]), np.array([for_s]))


def safe(wanted, indoor_c, state=None, hvac=ELECTRIC):
    return safe_mode(np.array([wanted]), state or unit(), HvacColumns([hvac]), np.array([indoor_c]))[0]


@pytest.mark.parametrize("wanted", [OFF, HEAT, COOL])
def test_beyond_its_limits_a_home_is_heated_or_cooled_whatever_is_asked(wanted):
    assert [safe(wanted, indoor_c) for indoor_c in (15.9, 16, 28, 28.1)] == [HEAT, wanted, wanted, COOL]


def test_a_compressor_stops_before_it_reverses():
    assert safe(COOL, 22, unit(HEAT)) == OFF
    assert safe(OFF, 15, unit(COOL)) == OFF
    assert safe(COOL, 22, unit(COOL)) == COOL


def test_a_compressor_keeps_its_least_times_on_and_off_even_beyond_the_limits():
    hvac = Hvac(min_on_s=600, min_off_s=900)
    assert [safe(OFF, 22, unit(COOL, for_s), hvac) for for_s in (300, 600)] == [COOL, OFF]
    assert [safe(COOL, 29, unit(OFF, for_s), hvac) for for_s in (600, 900)] == [OFF, COOL]


def test_a_home_without_a_system_runs_none():
    assert safe(HEAT, 5, hvac=None) == OFF


def test_a_setback_stops_at_the_limits_and_leaves_gas_heat_alone():
    setpoints = set_back(HvacColumns([ELECTRIC, ELECTRIC, GAS]), np.array([2.0, 10.0, 2.0]))
    assert setpoints.heating_c.tolist() == [18.5, 16, 20.5]
    assert setpoints.cooling_c.tolist() == [26, 28, 26]


@pytest.mark.parametrize(
    ("mode", "indoor_c", "expected"),
    [
        (OFF, 20.2, HEAT),
        (OFF, 20.25, OFF),
        (HEAT, 20.7, HEAT),
        (HEAT, 20.75, OFF),
        (OFF, 24.3, COOL),
        (OFF, 24.25, OFF),
        (COOL, 23.8, COOL),
        (COOL, 23.75, OFF),
    ],
)
def test_a_thermostat_switches_a_quarter_of_a_degree_past_its_setpoint(mode, indoor_c, expected):
    assert own_mode(unit(mode), np.array([indoor_c]), USUAL).tolist() == [expected]


def test_a_thermostat_rests_for_half_an_hour_between_heating_and_cooling():
    states = unit(HEAT), unit(OFF, 1500, HEAT), unit(OFF, 1800, HEAT), unit(OFF, 300, COOL)
    assert [own_mode(state, np.array([25.0]), USUAL)[0] for state in states] == [OFF, OFF, COOL, COOL]


@pytest.mark.parametrize(
    ("hvac", "indoor_c", "power_kw", "asked", "expected"),
    [
        (ELECTRIC, 25, np.nan, OFF, COOL),
        (ELECTRIC, 25, 0, COOL, OFF),
        (ELECTRIC, 19, 0, OFF, OFF),
        (ELECTRIC, 22, 0.5, COOL, COOL),
        (ELECTRIC, 22, 4, HEAT, HEAT),
        (ELECTRIC, 25, 4, OFF, COOL),
        (GAS, 19, 0, OFF, HEAT),
        (GAS, 22, 4, HEAT, OFF),
        (GAS, 22, 4, COOL, COOL),
        (GAS, 25, 0, OFF, OFF),
    ],
)
def test_a_command_rules_all_but_gas_heat(hvac, indoor_c, power_kw, asked, expected):
    commands = Commands(np.array([power_kw]), np.array([asked]))
    mode = commanded_mode(unit(), np.array([indoor_c]), USUAL, HvacColumns([hvac]), commands)
    assert mode.tolist() == [expected]


def test_a_unit_remembers_how_long_it_has_been_in_its_mode_and_how_it_last_ran():
    units, seen = Thermostats(), []
    units.grow(1)
    assert units.mode.dtype == np.int64
    for mode in (OFF, HEAT, HEAT, OFF):
        units.switch(np.array([mode]))
        seen.append((units.unchanged_s[0], units.last_running_mode[0]))
    assert seen == [(86_700, OFF), (300, HEAT), (600, HEAT), (300, HEAT)]
