import numpy as np
import pytest

from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.readings import ThermostatReadings
from gridloop.programs.market.bidding.setpoints import Observed
from tests.rosters import HEADER, MIDNIGHT, roster

HOMES = 40


def observed_after(mass_duty, setback_c):
    """Two days of houses whose mass takes 27 minutes of running for a degree, set back four times a day."""
    homes = roster(*[{"hvac": Hvac(thermostat="setpoint")}] * HOMES)
    own_c = np.linspace(23.0, 25.0, HOMES)
    air_c, mass_c, observed = own_c.copy(), own_c.copy(), Observed()
    observed.grow(HOMES)
    for quarter in range(192):
        needed = 0.5 + 0.15 * np.sin(2 * np.pi * quarter / 96)
        setpoint_c = own_c + setback_c * (quarter % 24 >= 16)
        ran_s = np.zeros(HOMES)
        for _ in range(15):
            steady = needed + mass_duty * (mass_c - air_c) - 0.03 * (air_c - own_c)
            duty = np.clip(steady + (air_c - setpoint_c) / 0.12, 0, 1)
            air_c, mass_c = air_c + 0.12 * (steady - duty), mass_c + (air_c - mass_c) * mass_duty / 27
            ran_s += 60 * duty
        readings = ThermostatReadings(
            **HEADER,
            interval_start=MIDNIGHT + 900 * quarter,
            duration_s=900,
            home_ids=homes.home_ids,
            indoor_c=(air_c * 1.8).round() / 1.8,
            heating_s=np.zeros(HOMES, dtype=int),
            cooling_s=ran_s.astype(int),
            heating_setpoint_c=own_c - 4,
            cooling_setpoint_c=own_c,
        )
        observed.take(readings, homes)
        observed.house.learn()
    return observed


@pytest.mark.parametrize("mass_duty", [0.08, 0.33])
def test_whole_degrees_teach_the_houses_mass_and_a_setback_then_hides_nothing_of_their_need(mass_duty):
    observed = observed_after(mass_duty, setback_c=2.0)
    assert observed.house.mass_duty == pytest.approx(mass_duty, rel=0.25)
    assert observed.house.run_c == pytest.approx(0.6, rel=0.2)
    assert observed.needed_duty(slice(None)).mean() == pytest.approx(0.47, abs=0.05)


def test_the_weather_alone_teaches_nothing():
    assert observed_after(0.33, setback_c=0.0).house.mass_duty == Observed().house.mass_duty
