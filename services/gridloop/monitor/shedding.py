"""How much of a feeder's load an order could take away now."""

from collections.abc import Iterable

import numpy as np

from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.readings import COOL, HvacReadings, ThermostatReadings
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.monitor.following import of_known_homes
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.homes.run_time import as_power

_ROOM_C = 0.5
"""A home nearer than this to its temperature limit would have to run again within minutes."""
_COUNTS_FOR_S = 1200
"""After a report's end. The slowest thermostats report every 15 minutes."""


class SheddableLoad:
    """What heating and cooling drew at their last report, in the homes that have room to wait."""

    def __init__(self) -> None:
        self._power_kw = np.zeros(0)
        self._reported_until = np.zeros(0, dtype=np.int64)

    def take(self, batch: HvacReadings | ThermostatReadings, roster: Roster) -> None:
        if batch.fault():
            return
        readings = of_known_homes(batch, roster)
        readings = readings.only(~np.any([bad for _, bad in readings.bad_rows()], axis=0))
        if isinstance(readings, ThermostatReadings):
            readings = as_power(readings, roster)[-1]
        rows, hvac = np.arange(roster.size)[roster.rows(readings.home_ids)], roster.hvac
        room_c = np.where(
            readings.mode == COOL,
            hvac.max_temperature_c[rows] - readings.indoor_c,
            readings.indoor_c - hvac.min_temperature_c[rows],
        )
        self._grow(roster)
        end = readings.interval_start + INTERVAL_S
        later = end >= self._reported_until[rows]
        self._power_kw[rows[later]] = np.where(room_c >= _ROOM_C, readings.power_kw, 0.0)[later]
        self._reported_until[rows[later]] = end

    def kw(self, roster: Roster, programs: Iterable[ProgramName], now: int) -> float:
        """Protected homes, opt-outs and feeders that send no signals count for nothing."""
        if roster.mode != "active":
            return 0.0
        self._grow(roster)
        recent = self._reported_until[: roster.size] > now - _COUNTS_FOR_S
        power_kw = np.where(recent, self._power_kw[: roster.size], 0.0)
        return round(sum(float(power_kw[roster.responsive(program)].sum()) for program in programs), 3)

    def _grow(self, roster: Roster) -> None:
        self._power_kw = grown(self._power_kw, roster.size)
        self._reported_until = grown(self._reported_until, roster.size)
