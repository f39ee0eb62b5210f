"""Measured homes: the meter's own load, plus what a program changes in a modelled house.

The change is the difference from a twin of the house that no signal reaches. While the two are in step it is
nothing, so the flat run is the measurement itself.
"""

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Bools, Floats, Ints, any_of
from gridloop.contracts.readings import COOL, HEAT
from gridloop.contracts.recorded_load import RecordedLoad
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.homes.setpoints import COOLING, HEATING
from gridloop.runtime.processor import Step
from gridloop.simulator.feeder import Equipment, Homes
from gridloop.simulator.setpoint_thermostats import SetpointThermostats
from gridloop.simulator.thermostat import Setpoints, Thermostats, own_mode, safe_mode

_STILL_C = 22.0
"""A measured home's house stands in the dark at this temperature, for its gains hold all of the weather."""
_FREE_WARMTH_C = 6.0
"""How much warmer than outdoors a house is while it needs neither heating nor cooling."""
_SETTLES_S = 4 * HOUR_S
_SETTLED_C = 0.03
"""A house that was left alone that long, and whose mass is this close to its twin's, is in step again."""
_CYCLE_H = 0.25
_CATCH_UP_H = 2.0
_MOST_OWED_H = 4.0


def _none() -> Floats:
    return np.zeros(0)


def _no_flags() -> Bools:
    return np.zeros(0, dtype=bool)


class Anchor(Struct):
    power_kw: Floats = field(default_factory=_none)
    hvac_kw: Floats = field(default_factory=_none)
    least_kw: Floats = field(default_factory=_none)
    read: Bools = field(default_factory=_no_flags)
    """These four are those of the last ``RecordedLoad``."""
    twin_c: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    twin: Thermostats = field(default_factory=Thermostats)
    apart: Bools = field(default_factory=_no_flags)
    """The homes that are out of step with their twins."""
    acted_at: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    ahead_kwh: Floats = field(default_factory=_none)
    """What the twin has used beyond what has been taken off the meter for it."""
    owed_kwh: Floats = field(default_factory=_none)
    """What could not be taken off the meter, for it read too little."""

    def take(self, step: Step) -> None:
        size = step.roster.size
        if len(self.read) < size:
            self.twin.grow(size)
            for name in self.__struct_fields__:
                if name != "twin":
                    setattr(self, name, grown(getattr(self, name), size))
        for recorded in step.of(RecordedLoad):
            rows = step.roster.rows(recorded.home_ids)
            self.power_kw[rows], self.hvac_kw[rows] = recorded.power_kw, recorded.hvac_kw
            self.least_kw[rows], self.read[rows] = recorded.least_kw, recorded.read

    def other_kw(self, roster: Roster) -> Floats:
        """The load beside heating and cooling."""
        return np.maximum(self.power_kw - np.abs(self.hvac_kw) - self._catching_up_kw(roster), self.least_kw)

    def _gains_kw(self, equipment: Equipment, outdoor_c: float) -> Floats:
        """The heat that makes each house need just the heating or cooling that was fitted to its meter.

        It stands for the weather and the occupants. The house itself decides only how a change plays out.
        """
        cools, heats = self.hvac_kw < 0, self.hvac_kw > 0
        rated_kw, moved_kw = equipment.running(np.where(heats, HEAT, COOL), outdoor_c)
        running = np.abs(self.hvac_kw) / rated_kw.clip(1e-9)
        setpoints = equipment.setpoints
        held_c = np.clip(outdoor_c + _FREE_WARMTH_C, setpoints.heating_c, setpoints.cooling_c)
        held_c = np.where(cools, setpoints.cooling_c, np.where(heats, setpoints.heating_c, held_c))
        lost_kw = equipment.buildings.envelope_kw_c * (held_c - _STILL_C)
        return np.asarray(lost_kw - running.clip(max=1) * moved_kw)

    def compare(self, step: Step, homes: Homes, mode: Ints, scheduled: SetpointThermostats | None) -> None:
        """Let the twins choose, before the homes switch to ``mode``."""
        hvac, units, twin = step.roster.hvac, homes.thermostats, self.twin
        setpoints = step.roster.derived(Equipment).setpoints
        if scheduled is not None:
            setpoints = Setpoints(scheduled.own_c[HEATING], scheduled.own_c[COOLING])

        def left_alone(units: Thermostats, indoor_c: Floats) -> Ints:
            return safe_mode(own_mode(units, indoor_c, setpoints), units, hvac, indoor_c)

        acted = mode != left_alone(units, homes.temperatures_c[0])
        self.acted_at[acted] = step.interval_start
        settled = step.interval_start >= self.acted_at + _SETTLES_S
        settled &= np.abs(self.twin_c[1] - homes.temperatures_c[1]) < _SETTLED_C
        kept = self.apart & ~settled
        self.apart = kept | acted
        if any_of(self.apart):
            self.twin_c = np.where(kept, self.twin_c, homes.temperatures_c)
            for name in twin.__struct_fields__:
                setattr(twin, name, np.where(kept, getattr(twin, name), getattr(units, name)))
            twin.switch(left_alone(twin, self.twin_c[0]))

    def run(self, roster: Roster, homes: Homes, hvac_kw: Floats, heat_kw: Floats, outdoor_c: float) -> Floats:
        """Spend an interval in which the homes' units draw ``hvac_kw``. Gives what each meter then reads."""
        equipment = roster.derived(Equipment)
        gains_kw = self._gains_kw(equipment, outdoor_c)
        homes.temperatures_c = equipment.physics.step(homes.temperatures_c, _STILL_C, 0.0, heat_kw + gains_kw)
        return self._meter_kw(roster, hvac_kw, gains_kw, outdoor_c)

    def _meter_kw(self, roster: Roster, hvac_kw: Floats, gains_kw: Floats, outdoor_c: float) -> Floats:
        """The measured load, plus the home's heating and cooling, less its twin's.

        The twin's cycles are not the real unit's, and taking them off the meter would only add noise. So the
        fitted power is taken off in their place, and what that misses of the twin's energy follows later.
        """
        if not (any_of(self.apart) or self.ahead_kwh.any() or self.owed_kwh.any()):
            return self.power_kw.copy()
        catching_up_kw = self._catching_up_kw(roster)
        change_kw, missed_kw = -catching_up_kw, -catching_up_kw
        if any_of(self.apart):
            equipment = roster.derived(Equipment)
            twin_kw, heat_kw = equipment.running(self.twin.mode, outdoor_c)
            self.twin_c = equipment.physics.step(self.twin_c, _STILL_C, 0.0, heat_kw + gains_kw)
            counts, fitted_kw = self.apart & self.read, np.abs(self.hvac_kw)
            change_kw = change_kw + np.where(counts, hvac_kw - fitted_kw, 0.0)
            missed_kw = missed_kw + np.where(counts, twin_kw - fitted_kw, 0.0)
        self.ahead_kwh = self.ahead_kwh + missed_kw * INTERVAL_H
        wanted_kw = self.power_kw + change_kw - self.owed_kwh / INTERVAL_H
        meter_kw = np.maximum(wanted_kw, self.least_kw)
        self.owed_kwh = np.minimum(
            (meter_kw - wanted_kw) * INTERVAL_H, _MOST_OWED_H * roster.derived(_rated_kw)
        )
        return meter_kw

    def _catching_up_kw(self, roster: Roster) -> Floats:
        """A difference within one cycle of the unit is made up slowly, and any more at once."""
        cycle_kwh = _CYCLE_H * roster.derived(_rated_kw)
        within_kwh = self.ahead_kwh.clip(-cycle_kwh, cycle_kwh)
        return np.where(self.read, within_kwh / _CATCH_UP_H + (self.ahead_kwh - within_kwh) / INTERVAL_H, 0.0)


def _rated_kw(roster: Roster) -> Floats:
    return np.maximum(roster.hvac.cooling_kw, roster.hvac.heating_kw)
