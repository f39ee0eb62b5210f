"""The bids of heating and cooling systems."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field

from gridloop.bidding import thermal
from gridloop.bidding.preferences import preferences, willingness_to_pay
from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.readings import COOL, HEAT, OFF, HvacReadings
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_H, INTERVAL_S
from gridloop.runtime.roster import Roster, grown

REFIT_S = 4 * HOUR_S
HALF_LIFE_S = 14 * DAY_S
STALE_S = 900
"""A home whose last reading is older than this does not bid, and is left to its own thermostat."""
CHANGEOVER_S = HOUR_S
"""After running in one mode, a home does not bid for the other this long."""
_WINDOW = REFIT_S // INTERVAL_S


def _no_floats() -> Floats:
    return np.zeros(0)


def _no_ints() -> Ints:
    return np.zeros(0, dtype=np.int64)


class Latest(Struct):
    """Each thermostat's last report."""

    until: Ints = field(default_factory=_no_ints)
    indoor_c: Floats = field(default_factory=_no_floats)
    mode: Ints = field(default_factory=_no_ints)
    unchanged_s: Ints = field(default_factory=_no_ints)
    last_running_mode: Ints = field(default_factory=_no_ints)

    def grow(self, size: int) -> None:
        for name in self.__struct_fields__:
            setattr(self, name, grown(getattr(self, name), size))

    def take(self, readings: HvacReadings, roster: Roster) -> None:
        until, rows = readings.interval_start + INTERVAL_S, roster.rows(readings.home_ids)
        if np.count_nonzero(outdated := self.until[rows] > until):
            readings = readings.only(~outdated)
            rows = roster.rows(readings.home_ids)
        unchanged_s = readings.unchanged_s
        if unchanged_s is None:
            went_on_s = self.unchanged_s[rows] + until - self.until[rows]
            unchanged_s = np.where(readings.mode == self.mode[rows], went_on_s, INTERVAL_S)
        self.until[rows], self.indoor_c[rows], self.unchanged_s[rows] = until, readings.indoor_c, unchanged_s
        self.mode[rows] = readings.mode
        self.last_running_mode[rows] = np.where(readings.mode, readings.mode, self.last_running_mode[rows])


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


@dataclass(frozen=True, slots=True)
class Offer:
    """A row for each home of the roster."""

    price_usd_mwh: Floats
    power_kw: Floats
    mode: Ints


class BidRule:
    """Each home's bid as a function of its temperatures, which holds until the next fit or enrolment."""

    def __init__(self, learned: Learned, roster: Roster) -> None:
        self.learned, self.roster = learned, roster
        hvac = self._hvac = roster.hvac
        model = self.model = thermal.fit(learned.sums, hvac)
        tastes = self.tastes = preferences(
            model, hvac, roster.feeder.tariff.flat_rate_usd_mwh, roster.comfort
        )
        one_degree = np.ones(roster.size)
        self._heating_slope, self._cooling_slope = (
            willingness_to_pay(one_degree, effect, model.leak, tastes.discomfort_usd)
            for effect in (model.heating_c_kwh, model.cooling_c_kwh)
        )
        self._heating_run_c = model.heating_c_kwh * hvac.heating_kw * INTERVAL_H
        self._cooling_run_c = model.cooling_c_kwh * hvac.cooling_kw * INTERVAL_H
        self._cap = roster.feeder.market.price_cap_usd_mwh

    def offer(self, latest: Latest, outdoor_c: float | None) -> Offer:
        hvac, indoor_c = self._hvac, latest.indoor_c
        free_change_c = self.model.drift_c
        if outdoor_c is not None:
            free_change_c = free_change_c + self.model.leak * (outdoor_c - indoor_c)
        too_warm_c = indoor_c + free_change_c / 2 - self.tastes.comfort_c
        mode = np.where(too_warm_c > 0, COOL, HEAT)
        lately = (latest.unchanged_s < CHANGEOVER_S) | (latest.mode != OFF)
        mode = np.where(lately & (latest.last_running_mode != OFF), latest.last_running_mode, mode)
        too_cold, too_hot = indoor_c <= hvac.min_temperature_c, indoor_c >= hvac.max_temperature_c
        mode[too_cold], mode[too_hot] = HEAT, COOL
        heats = mode == HEAT
        price = np.where(
            heats,
            self._heating_slope * (-too_warm_c - self._heating_run_c / 2),
            self._cooling_slope * (too_warm_c - self._cooling_run_c / 2),
        )
        # Only a home beyond its limit may bid the cap, which is served at any price.
        np.minimum(price, self._cap * (1 - 1e-6), out=price)
        np.maximum(price, -self._cap, out=price)
        price[too_cold | too_hot] = self._cap
        power_kw = np.where(heats, hvac.heating_kw, hvac.cooling_kw)
        if hvac.longest_lock_s > INTERVAL_S:
            price[(latest.mode == mode) & (latest.unchanged_s < hvac.min_on_s)] = self._cap
            power_kw[(latest.mode == OFF) & (latest.unchanged_s < hvac.min_off_s)] = 0
        return Offer(price, power_kw, mode)
