"""What a kind of device gives the simulator. ``devices.MODELS`` lists the kinds."""

from typing import ClassVar

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Floats
from gridloop.contracts.chance import mix
from gridloop.contracts.devices import Device
from gridloop.runtime.homes.fleet import Columns, Fleet


class Surroundings(Struct):
    """One interval. Its arrays have a row for each home of the roster."""

    interval_start: int
    outdoor_c: float
    sun_w_m2: float
    home_kw: Floats
    """The home's net load, with the devices that have already been decided."""
    limit_kw: Floats | None = None
    """What a program lets each home draw. NaN where it does not say."""


class Span(Struct, frozen=True):
    """The power that each device can draw in one interval. No program gets it outside these."""

    least_kw: Floats
    most_kw: Floats


class DeviceModel:
    """A cache that follows from the fleet. All that changes is in ``memory``, whose arrays are replaced and
    never changed in place, for readings share them."""

    typical: ClassVar[Device]
    """What a simulated home has, unless the scenario says otherwise."""
    turn: ClassVar[int] = 50
    """Under a home's limit, a device with an earlier turn takes its power first."""
    divisible: ClassVar[bool] = True
    """False if it runs at its most or at its least."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.hashes = mix(fleet.hashes, fleet.roster.feeder.simulation.seed)
        self.zeros = np.zeros(fleet.size)

    def start(self) -> Columns:
        """The memory of new devices."""
        return {}

    def span(self, memory: Columns, around: Surroundings) -> Span:
        raise NotImplementedError

    def own_kw(self, memory: Columns, span: Span, around: Surroundings) -> Floats:
        """What it does when it is told nothing, within the span."""
        return span.most_kw

    def run(self, memory: Columns, power_kw: Floats, around: Surroundings) -> Columns:
        """Spend the interval at this power. Returns the columns of its readings, other than the power."""
        raise NotImplementedError
