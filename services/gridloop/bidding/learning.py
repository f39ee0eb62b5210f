"""What the bidding service keeps of each thermostat's readings, to fit the home's thermal model."""

import numpy as np
from msgspec import Struct, field

from gridloop.bidding import thermal
from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.readings import HvacReadings
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S
from gridloop.runtime.roster import Roster, grown

REFIT_S = 4 * HOUR_S
HALF_LIFE_S = 14 * DAY_S
_WINDOW = REFIT_S // INTERVAL_S


class Window(Struct):
    """The readings since the last fit, by interval and home."""

    start: int = 0
    outdoor_c: Floats = field(default_factory=lambda: np.full(_WINDOW, np.nan))
    indoor_c: Floats = field(default_factory=lambda: np.zeros((_WINDOW + 1, 0)))
    mode: Ints = field(default_factory=lambda: np.zeros((_WINDOW, 0), dtype=np.int8))
    power_kw: Floats = field(default_factory=lambda: np.zeros((_WINDOW, 0)))

    def grow(self, size: int) -> None:
        self.indoor_c = grown(self.indoor_c, size, np.nan)
        self.mode, self.power_kw = grown(self.mode, size), grown(self.power_kw, size)

    def take(self, readings: HvacReadings, roster: Roster) -> None:
        slot, rows = (readings.interval_start - self.start) // INTERVAL_S, roster.rows(readings.home_ids)
        if 0 <= slot < _WINDOW:
            self.indoor_c[slot + 1, rows] = readings.indoor_c
            self.mode[slot, rows], self.power_kw[slot, rows] = readings.mode, readings.power_kw

    def restart(self, start: int) -> None:
        self.indoor_c[0] = self.indoor_c[-1] if start == self.start + REFIT_S else np.nan
        self.indoor_c[1:] = self.outdoor_c[:] = np.nan
        self.start = start


class Learned(Struct, frozen=True):
    sums: Floats = field(default_factory=lambda: np.zeros((thermal.TERMS, thermal.TERMS + 1, 0)))

    def after(self, window: Window, roster: Roster) -> "Learned":
        new = thermal.moments(window.indoor_c, window.outdoor_c, window.mode, window.power_kw, roster.hvac)
        return Learned(self.sums * 0.5 ** (REFIT_S / HALF_LIFE_S) + new)
