"""What a heating and cooling system does: its limits and its compressor first, then a command, then its
own setpoints."""

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Bools, Floats, Ints, any_of, only_where
from gridloop.contracts.readings import COOL, HEAT, OFF
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.homes.roster import HvacColumns, grown
from gridloop.runtime.homes.setpoints import MODES_APART_C
from gridloop.signals.feeder import Commands

HALF_BAND_C = 0.25
CHANGEOVER_S = 1800
"""On its own, a thermostat rests this long between heating and cooling."""
_LONG_AGO_S = 86_400
_BAND_C_BY_MODE = np.full(3, HALF_BAND_C)
_BAND_C_BY_MODE[OFF] = -HALF_BAND_C


def _none() -> Ints:
    return np.zeros(0, dtype=np.int64)


class Thermostats(Struct):
    mode: Ints = field(default_factory=_none)
    last_running_mode: Ints = field(default_factory=_none)
    unchanged_s: Ints = field(default_factory=_none)

    def grow(self, size: int) -> None:
        self.mode, self.last_running_mode = grown(self.mode, size), grown(self.last_running_mode, size)
        self.unchanged_s = grown(self.unchanged_s, size, _LONG_AGO_S)

    def switch(self, mode: Ints) -> None:
        """Spend one interval in these modes."""
        self.unchanged_s = only_where(mode == self.mode, self.unchanged_s) + INTERVAL_S
        self.last_running_mode = mode + only_where(mode == OFF, self.last_running_mode)
        self.mode = mode


class Setpoints(Struct, frozen=True):
    heating_c: Floats
    cooling_c: Floats


def set_back(hvac: HvacColumns, setback_c: Floats) -> Setpoints:
    """Gas heat is never set back, for that would save no power."""
    heating = np.maximum(hvac.heating_setpoint_c - np.where(hvac.gas, 0.0, setback_c), hvac.min_temperature_c)
    return Setpoints(heating, np.minimum(hvac.cooling_setpoint_c + setback_c, hvac.max_temperature_c))


def cooled_ahead(setpoints: Setpoints, precool_c: Floats) -> Setpoints:
    lowest_c = np.minimum(setpoints.heating_c + MODES_APART_C, setpoints.cooling_c)
    return Setpoints(setpoints.heating_c, np.maximum(setpoints.cooling_c - precool_c, lowest_c))


def own_mode(units: Thermostats, indoor_c: Floats, setpoints: Setpoints) -> Ints:
    """What each thermostat would do if it were told nothing."""
    # A unit starts half a band beyond its setpoint, and runs until it is half a band past it the other way.
    band_c = _BAND_C_BY_MODE[units.mode]
    too_warm = indoor_c > setpoints.cooling_c - band_c
    wanted = only_where(too_warm, COOL)
    if any_of(too_cold := indoor_c < setpoints.heating_c + band_c):
        wanted[too_cold & ~too_warm] = HEAT
    if any_of(reverses := _reverses(wanted, units.last_running_mode)):
        rested = (units.mode == OFF) & (units.unchanged_s >= CHANGEOVER_S)
        wanted[reverses & ~rested] = OFF
    return wanted


def commanded_mode(
    units: Thermostats, indoor_c: Floats, setpoints: Setpoints, hvac: HvacColumns, commands: Commands
) -> Ints:
    """A command concerns electric power, so gas heat keeps to its thermostat."""
    if _all_commanded(indoor_c, setpoints, hvac, commands):
        return _told_mode(commands.mode, hvac, commands)
    own = own_mode(units, indoor_c, setpoints)
    unnamed = commands.mode == OFF
    mode = _told_mode(
        np.where(unnamed, own, commands.mode) if any_of(unnamed) else commands.mode, hvac, commands
    )
    np.putmask(mode, np.isnan(commands.power_kw) | (hvac.gas & (own == HEAT)), own)
    return mode


def _told_mode(asked: Ints, hvac: HvacColumns, commands: Commands) -> Ints:
    burns_gas = hvac.gas & (asked == HEAT)
    return only_where((commands.power_kw > 0) & ~burns_gas, asked)


def _all_commanded(indoor_c: Floats, setpoints: Setpoints, hvac: HvacColumns, commands: Commands) -> bool:
    """Whether no thermostat's own choice can count. Not working it out spares a market's replay 3%."""
    return not (
        any_of(np.isnan(commands.power_kw))
        or any_of(commands.mode == OFF)
        or any_of(hvac.gas & (indoor_c < setpoints.heating_c + HALF_BAND_C))
    )


def safe_mode(wanted: Ints, units: Thermostats, hvac: HvacColumns, indoor_c: Floats) -> Ints:
    """Nothing that a program asks for gets past this."""
    mode = wanted.copy()
    if any_of(too_cold := indoor_c < hvac.min_temperature_c):
        mode[too_cold] = HEAT
    if any_of(too_hot := indoor_c > hvac.max_temperature_c):
        mode[too_hot] = COOL
    if any_of(reverses := _reverses(mode, units.mode)):
        mode[reverses] = OFF
    if hvac.longest_lock_s > INTERVAL_S:  # A shorter one is over by the next interval.
        locked = units.unchanged_s < np.where(units.mode == OFF, hvac.min_off_s, hvac.min_on_s)
        mode[locked] = units.mode[locked]
    if any_of(absent := ~hvac.present):
        mode[absent] = OFF
    return mode


def _reverses(mode: Ints, before: Ints) -> Bools:
    """Where one heats and the other cools."""
    reverses: Bools = mode * before == HEAT * COOL
    return reverses
