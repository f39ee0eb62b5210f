"""What a heating and cooling system does: its limits and its compressor first, then a command, then its
own setpoints."""

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import ZERO, Floats, Ints, any_of, constant
from gridloop.contracts.readings import COOL, HEAT, OFF
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.homes.roster import HvacColumns, grown
from gridloop.signals.board import Commands

HALF_BAND_C = 0.25
CHANGEOVER_S = 1800
"""On its own, a thermostat rests this long between heating and cooling."""
_BAND_C = np.array([-HALF_BAND_C, HALF_BAND_C, HALF_BAND_C])
"""By mode: off, heating and, from the end, cooling."""
_IF_SAME = np.array([1, 0, 0, 0, 0])
"""By the difference of two modes. A table is quicker than a mask, for it takes no branches."""
_LONG_AGO_S = 86_400
_OFF, _INTERVAL_S, _HALF_BAND_C = constant(OFF), constant(INTERVAL_S), constant(HALF_BAND_C)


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
        self.unchanged_s = self.unchanged_s * _IF_SAME[mode - self.mode] + _INTERVAL_S
        self.last_running_mode = _IF_SAME[mode] * self.last_running_mode + mode
        self.mode = mode


class Setpoints(Struct, frozen=True):
    heating_c: Floats
    cooling_c: Floats


def set_back(hvac: HvacColumns, setback_c: Floats) -> Setpoints:
    """Gas heat is never set back, for that would save no power."""
    heating = np.maximum(hvac.heating_setpoint_c - setback_c * ~hvac.gas, hvac.min_temperature_c)
    return Setpoints(heating, np.minimum(hvac.cooling_setpoint_c + setback_c, hvac.max_temperature_c))


def own_mode(units: Thermostats, indoor_c: Floats, setpoints: Setpoints) -> Ints:
    """What each thermostat would do if it were told nothing."""
    band = _BAND_C[units.mode]
    warm = indoor_c > setpoints.cooling_c - band
    wanted: Ints = -warm.astype(np.int64)
    if any_of(cold := indoor_c < setpoints.heating_c + band):
        wanted += (cold & ~warm).astype(np.int64)
    if any_of(reverses := wanted * units.last_running_mode < _OFF):
        wanted[reverses & ((units.unchanged_s < CHANGEOVER_S) | (units.mode != OFF))] = OFF
    return wanted


def commanded_mode(
    units: Thermostats, indoor_c: Floats, setpoints: Setpoints, hvac: HvacColumns, commands: Commands
) -> Ints:
    """A command concerns electric power, so gas heat keeps to its thermostat."""
    mode, free, own = commands.mode, np.isnan(commands.power_kw), None
    unnamed = mode == _OFF
    if any_of(free) or any_of(unnamed) or any_of(hvac.gas & (indoor_c < setpoints.heating_c + _HALF_BAND_C)):
        own = own_mode(units, indoor_c, setpoints)
        mode = np.where(unnamed, own, mode) if any_of(unnamed) else mode
    told: Ints = mode * ((commands.power_kw > ZERO) & (mode != hvac.gas_mode)).astype(np.int64)
    if own is not None:
        np.putmask(told, free | (own == hvac.gas_mode), own)
    return told


def safe_mode(wanted: Ints, units: Thermostats, hvac: HvacColumns, indoor_c: Floats) -> Ints:
    """Nothing that a program asks for gets past this."""
    if any_of(too_cold := indoor_c < hvac.min_temperature_c):
        wanted[too_cold] = HEAT
    if any_of(too_hot := indoor_c > hvac.max_temperature_c):
        wanted[too_hot] = COOL
    if any_of(reverses := wanted * units.mode < _OFF):
        wanted[reverses] = OFF
    if hvac.longest_lock_s > INTERVAL_S:
        locked = units.unchanged_s < np.where(units.mode, hvac.min_on_s, hvac.min_off_s)
        wanted = np.where(locked, units.mode, wanted)
    return wanted if hvac.everywhere else wanted * hvac.present
