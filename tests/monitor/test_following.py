import numpy as np
import pytest

from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.readings import ThermostatReadings
from gridloop.monitor.following import RecentSignals, check
from gridloop.programs import PROGRAMS
from gridloop.signals.feeder import Signals
from gridloop.signals.setpoints import WriteBudget
from tests.rosters import HEADER, MIDNIGHT, roster

OWN_C = np.array([[21.11], [22.22]])


@pytest.mark.parametrize("setback_c", [1.0, 1.4, 2.0, 3.0])
@pytest.mark.parametrize("named_c", [22.78, 23.33, 23.89, 24.44, 26.11])
def test_in_an_event_a_market_thermostat_is_held_to_what_the_gateway_sends(monkeypatch, named_c, setback_c):
    homes, signals = roster({"program": "market", "hvac": Hvac(thermostat="setpoint")}), Signals.empty(1)
    signals.setback_c[:] = setback_c
    signals.setpoints_c, signals.held_by_event = np.array([[np.nan], [named_c]]), np.array([True])
    monkeypatch.setattr(RecentSignals, "during", lambda *_: signals)

    def verdict(held_c):
        held_c = np.where(np.isnan(held_c), OWN_C, held_c)
        readings = ThermostatReadings(
            **HEADER,
            interval_start=MIDNIGHT,
            home_ids=("a",),
            indoor_c=np.array([23.0]),
            heating_s=np.array([0]),
            cooling_s=np.array([0]),
            heating_setpoint_c=OWN_C[0],
            cooling_setpoint_c=OWN_C[1],
            held_heating_setpoint_c=held_c[0],
            held_cooling_setpoint_c=held_c[1],
        )
        checked, lapsed = check(readings, np.array([0]), homes, RecentSignals(PROGRAMS.signal_rules()))
        return checked.item(), lapsed.item()

    assert verdict(WriteBudget().setpoints_c(signals, OWN_C, homes, MIDNIGHT)) == (True, False)
    assert verdict(OWN_C) == (True, True)
