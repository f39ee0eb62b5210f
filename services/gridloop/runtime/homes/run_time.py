"""Thermostats that take setpoints report run time. With the enrolled rating, that stands for power."""

import numpy as np

from gridloop.contracts.readings import HvacReadings, ThermostatReadings
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.homes.roster import Roster


def as_power(readings: ThermostatReadings, roster: Roster) -> list[HvacReadings]:
    """One reading for each interval that they cover, with the mean power and the mode that ran longer."""
    hvac, rows = roster.hvac, roster.rows(readings.home_ids)
    energy_kws = hvac.heating_kw[rows] * readings.heating_s + hvac.cooling_kw[rows] * readings.cooling_s
    if readings.strips_s is not None:
        energy_kws += hvac.strips_kw[rows] * readings.strips_s
    power_kw = energy_kws / readings.duration_s
    mode = np.sign(readings.heating_s - readings.cooling_s)
    return [
        HvacReadings(
            writer=readings.writer,
            known_at=readings.known_at,
            feeder_id=readings.feeder_id,
            interval_start=start,
            home_ids=readings.home_ids,
            power_kw=power_kw,
            indoor_c=readings.indoor_c,
            mode=mode,
        )
        for start in range(readings.interval_start, readings.end, INTERVAL_S)
    ]
