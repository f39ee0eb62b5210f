"""One feeder's simulated homes, a whole interval at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.chance import uniform
from gridloop.contracts.readings import COOL
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.processor import Step
from gridloop.signals.feeder import ActiveDecisions, Signals
from gridloop.simulator import houses
from gridloop.simulator.fleets import DeviceState, Fleets
from gridloop.simulator.household import Households
from gridloop.simulator.thermostat import Setpoints, Thermostats

_FURNACE_DESIGN_C = 36
_START_SALT = 3000


class Homes(Struct):
    """All that changes in the homes."""

    temperatures_c: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    """A row for the air and one for the mass."""
    thermostats: Thermostats = field(default_factory=Thermostats)
    told_kw: Floats = field(default_factory=lambda: np.zeros(0))
    """Each unit's last command. One that was told to wait goes on waiting a while if it hears no more."""
    told_at: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    devices: dict[str, DeviceState] = field(default_factory=dict)
    """The state of the other devices, by their kind."""

    def grow(self, roster: Roster, outdoor_c: float) -> None:
        """New homes start near the setpoint that the weather calls for, and out of step with each other."""
        known, hvac = self.temperatures_c.shape[1], roster.hvac
        start_c = np.clip(outdoor_c + 4, hvac.heating_setpoint_c, hvac.cooling_setpoint_c)
        start_c += uniform(roster.hashes, _START_SALT) - 0.5
        self.temperatures_c = grown(self.temperatures_c, roster.size)
        self.temperatures_c[:, known:] = start_c[known:]
        self.thermostats.grow(roster.size)
        self.told_kw = grown(self.told_kw, roster.size, np.nan)
        self.told_at = grown(self.told_at, roster.size)


class Equipment:
    """All that follows from the enrolments."""

    def __init__(self, roster: Roster) -> None:
        simulation, hvac = roster.feeder.simulation, roster.hvac
        seed, kind = simulation.seed, simulation.stock
        area_m2 = np.array([home.floor_area_m2 for home in roster.homes], dtype=float)
        self.buildings = houses.draw_buildings(roster.hashes, seed, area_m2, kind, simulation.mass_factor)
        self.physics = houses.Physics(self.buildings)
        self.households = Households(roster.hashes, seed, area_m2, roster.feeder.timezone, kind)
        self.setpoints = Setpoints(hvac.heating_setpoint_c, hvac.cooling_setpoint_c)
        self.blocks = roster.blocks(roster.active)
        self.hvac_blocks = roster.blocks(roster.active & hvac.present & ~hvac.takes_setpoints)
        self.fleets = Fleets(roster)
        efficiency = self.buildings.efficiency
        furnace_kw = self.buildings.envelope_kw_c * _FURNACE_DESIGN_C
        self._cooling_kw = hvac.cooling_kw * efficiency
        self._pumped_kw = np.where(hvac.heat_pump, hvac.heating_kw * efficiency, 0.0)
        self._unpumped_kw = np.select([hvac.gas, hvac.heat_pump], [furnace_kw, 0.0], hvac.heating_kw)
        self._power_kw = np.stack([hvac.cooling_kw, np.zeros(roster.size), hvac.heating_kw], axis=1).ravel()
        self._heat_kw = np.zeros_like(self._power_kw)
        self._first_cells = 3 * np.arange(roster.size)
        self._outdoor_c: float | None = None

    def running(self, mode: Ints, outdoor_c: float) -> tuple[Floats, Floats]:
        """The electric power drawn, and the heat added, by units in these modes."""
        # Each home has three cells in a table: cooling, off and heating. Choosing by conditions instead
        # took 2% of a profiled replay of the market.
        if outdoor_c != self._outdoor_c:
            self._outdoor_c = outdoor_c
            self._heat_kw[0::3] = self._cooling_kw * -houses.cooling_cop(outdoor_c)
            self._heat_kw[2::3] = self._pumped_kw * houses.heat_pump_cop(outdoor_c) + self._unpumped_kw
        cells = self._first_cells + (mode - COOL)
        return self._power_kw[cells], self._heat_kw[cells]


@dataclass(slots=True)
class Response:
    """What a program's simulated homes see. It answers by changing ``signals`` for its own homes:
    a setback, or a command to a device. Temperature limits and compressor protection still come first."""

    step: Step
    decisions: ActiveDecisions
    signals: Signals
    homes: Homes
    equipment: Equipment
    outdoor_c: float
    other_load_kw: Floats
    own_mode: Ints
    """What each thermostat would do in this interval if it were told nothing."""
    memory: dict[str, Any]
    """The program's own arrays and numbers, which are saved with the state."""
    least_device_kw: Floats | float = 0.0
    """The least that each home's other devices can draw now; negative where solar or a battery can give.
    Those that get no command fit themselves under ``signals.limit_kw``, after heating and cooling."""
    last_device_kw: Floats | float = 0.0
    """What those devices drew in the interval before."""


Respond = Callable[[Response], None]
