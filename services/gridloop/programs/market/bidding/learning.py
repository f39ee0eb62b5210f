"""What the bidding service keeps of each thermostat's readings, to fit the home's thermal model."""

import numpy as np
from msgspec import Struct, field

from gridloop.comfort import thermal
from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.readings import HvacReadings
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S
from gridloop.runtime.homes.roster import Roster, grown

REFIT_S = 4 * HOUR_S
HALF_LIFE_S = 14 * DAY_S
_WINDOW = REFIT_S // INTERVAL_S


class Slot(Struct, frozen=True):
    """One interval's readings, by home. Homes that joined later lie beyond its end."""

    indoor_c: Floats
    mode: Ints
    power_kw: Floats


_NO_READINGS = Slot(np.zeros(0), np.zeros(0, dtype=np.int8), np.zeros(0))


class Window(Struct):
    """The readings since the last fit. Each interval is an entry of its own, so that it is saved once."""

    start: int = 0
    size: int = 0
    outdoor_c: Floats = field(default_factory=lambda: np.full(_WINDOW, np.nan))
    slots: dict[int, Slot] = field(default_factory=dict)
    """The key counts intervals since the start. Slot -1 tells the temperatures at the start."""

    def grow(self, size: int) -> None:
        self.size = size

    def take(self, readings: HvacReadings, roster: Roster) -> None:
        number = (readings.interval_start - self.start) // INTERVAL_S
        rows = roster.rows(readings.home_ids)
        if not 0 <= number < _WINDOW:
            return
        if isinstance(rows, slice) and len(readings.home_ids) == self.size:
            slot = Slot(readings.indoor_c.copy(), readings.mode.astype(np.int8), readings.power_kw.copy())
        else:
            # A save knows a slot by its identity, so it takes a new one, though the arrays may be the same.
            slot = self._padded(self.slots.get(number, _NO_READINGS))
            slot.indoor_c[rows], slot.mode[rows] = readings.indoor_c, readings.mode
            slot.power_kw[rows] = readings.power_kw
        self.slots[number] = slot

    def restart(self, start: int) -> None:
        last = self.slots.get(_WINDOW - 1) if start == self.start + REFIT_S else None
        self.start = start
        self.slots = {} if last is None else {-1: last}
        self.outdoor_c[:] = np.nan

    def tables(self) -> tuple[Floats, Ints, Floats]:
        """Temperatures, modes and powers by interval and home, as ``thermal.moments`` takes them."""
        slots = [self.slots.get(number, _NO_READINGS) for number in range(-1, _WINDOW)]
        slots = [slot if len(slot.mode) == self.size else self._padded(slot) for slot in slots]
        indoor_c = np.array([slot.indoor_c for slot in slots])
        mode = np.array([slot.mode for slot in slots[1:]])
        power_kw = np.array([slot.power_kw for slot in slots[1:]])
        return indoor_c, mode, power_kw

    def _padded(self, slot: Slot) -> Slot:
        size = self.size
        return Slot(grown(slot.indoor_c, size, np.nan), grown(slot.mode, size), grown(slot.power_kw, size))


class Learned(Struct, frozen=True):
    sums: Floats = field(default_factory=lambda: np.zeros((thermal.TERMS, thermal.TERMS + 1, 0)))

    def after(self, window: Window, roster: Roster) -> "Learned":
        indoor_c, mode, power_kw = window.tables()
        new = thermal.moments(indoor_c, window.outdoor_c, mode, power_kw, roster.hvac)
        return Learned(self.sums * 0.5 ** (REFIT_S / HALF_LIFE_S) + new)
