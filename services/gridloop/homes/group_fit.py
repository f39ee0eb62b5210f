"""From one group's readings to its homes: which respond to the weather, how, and with what equipment."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.enrolment import Heating
from gridloop.contracts.timegrid import local_date
from gridloop.homes.evidence import CountedDays, real_parts
from gridloop.homes.occupancy import empty_days, has_solar, lasting_changes, without_impossible
from gridloop.homes.regression import COOLING, HEATING, SOLAR, Expected, Model, Singles, Weights

ENOUGH_DAYS, FEWEST_DAYS = 14, 4
"""A home needs the first. In a shorter file it needs three quarters of the days, and at least the second."""
TOO_LITTLE_DATA, IMPOSSIBLE_READINGS = "too little data", "impossible readings"
_RESISTANCE_RATIO = 3.0
"""Heating's kW for a degree over cooling's. A heat pump's is near 2, and resistance heat's near 4."""
_HVAC_SCATTER, _OTHER_SCATTER = 0.3, 0.6
"""How much each varies from hour to hour, over what is expected. They share an hour's error accordingly."""
_MOST_MADE_UP = 1.2
_SIZE_MARGIN = 1.35
"""Installers choose a unit this much above what the worst hour needs."""


@dataclass(frozen=True)
class FittedHome:
    meter_id: str
    left_out: str | None
    """Why it is taken as load that does not respond, if it is."""
    notes: tuple[str, ...]
    days: float
    """Of readings with weather."""
    mean_kw: float
    peak_kw: float
    heating: Heating
    """Gas also stands for no heating, and for a winter that the readings lack."""
    cooling_kw: float
    heating_kw: float
    """The two are the equipment's electric power, and 0 where the meter shows none."""
    cooling_kw_c: float
    heating_kw_c: float
    """The two are the load that one degree adds."""
    other_kw: float
    solar_kw: float
    hot_kw: float
    cold_kw: float
    """The mean cooling in the hottest hours, and the mean heating in the coldest."""
    cv_rmse: float | None


@dataclass(frozen=True)
class Split:
    """Hourly tables. Where there is no reading, they hold zero."""

    cooling_kw: Singles
    heating_kw: Singles
    least_kw: Singles
    """What the meter would read with everything off that ever is."""


class GroupFit:
    """Tables have a row for each home and a column for each hour."""

    def __init__(self, model: Model, meter_ids: tuple[str, ...], kwh: Floats, tested: Bools) -> None:
        """``kwh`` has whole hours of readings. The ``tested`` hours are left out of a first fit."""
        self._model, self._meter_ids, hours = model, meter_ids, model.hours
        kwh, self._impossible = without_impossible(kwh, kwh.shape[1] // len(hours.start))
        self.load_kw, self._highest_kw = _by_hour(kwh, len(hours.start))
        self.read: Bools = np.isfinite(self.load_kw) & hours.has_weather
        self._empty = empty_days(self.load_kw, hours)
        self._counts = self.read & ~self._empty[:, hours.day]
        self._has = np.ones((4, len(kwh)), dtype=bool)
        self._has[SOLAR] = has_solar(self.load_kw, hours)
        self._enough = self._counts.sum(axis=1) >= self._hours_needed
        self._has[[COOLING, HEATING]] = self._enough

        trained = np.where(self._enough[:, None], self._counts, self.read) & ~tested
        weights = model.fit(self.load_kw, trained, self._has, steps=4)
        self.scored: Bools = self.read & tested & trained.any(axis=1, keepdims=True)
        self.tested_kw: Singles = model.expected(weights).net_kw
        """What the first fit expects."""

        weights = model.fit(self.load_kw, self._counts, self._has, steps=1, start=weights)
        weights = model.with_best_onset(self.load_kw, self._counts, self._has, weights)
        expected = model.expected(weights)
        days = CountedDays(hours, self._counts)
        used, due = (days.daily(kw + expected.solar_kw) for kw in (self.load_kw, expected.net_kw))
        self._changes = lasting_changes(used, due, days.hours >= 20)
        # Earlier readings are brought to the level of the later ones, so that every season still counts.
        ratio = np.where(self._has[SOLAR], 1, self._changes.ratio).astype(np.float32)
        self._level = np.where(hours.day < self._changes.day[:, None], ratio[:, None], np.float32(1))
        if (ratio != 1).any():
            weights = model.fit(self.load_kw * self._level, self._counts, self._has, steps=1, start=weights)
            expected = model.expected(weights)
        self._has[[COOLING, HEATING]] &= real_parts(days, hours, self.load_kw * self._level, expected)
        self.weights: Weights = model.fit(
            self.load_kw * self._level, self._counts, self._has, steps=1, start=weights
        )
        self.expected: Expected = model.expected(self.weights)
        """Of the household that lives there last."""

    @property
    def _hours_needed(self) -> float:
        return 24 * float(np.clip(0.75 * self._model.hours.metered_days, FEWEST_DAYS, ENOUGH_DAYS))

    @cached_property
    def split(self) -> Split:
        """What was expected, with a share of each hour's error, and within what the meter allows."""
        expected = self.expected
        load_kw = np.where(self._counts, self.load_kw * self._level, np.float32(0))
        hvac_kw = expected.cooling_kw + expected.heating_kw
        variance = (_HVAC_SCATTER * hvac_kw) ** 2
        share = variance / (variance + (_OTHER_SCATTER * (expected.other_kw + expected.solar_kw)) ** 2 + 1e-6)
        least_kw = self._base_kw[:, None] - expected.solar_kw.clip(0)
        room_kw = np.where(self._counts, (self.load_kw - least_kw).clip(0) * self._level, np.float32(0))
        likely_kw = (hvac_kw + share * (load_kw - expected.net_kw)).clip(0, np.minimum(2 * hvac_kw, room_kw))
        # The bounds cut more off the high hours than they add to the low ones, which this makes up for.
        due_kwh = hvac_kw.sum(axis=1, where=self._counts, keepdims=True)
        likely_kw *= (due_kwh / likely_kw.sum(axis=1, keepdims=True).clip(1e-9)).clip(1, _MOST_MADE_UP)
        factor = np.minimum(likely_kw, room_kw) / self._level / (hvac_kw + 1e-9)
        return Split(expected.cooling_kw * factor, expected.heating_kw * factor, least_kw)

    @cached_property
    def _base_kw(self) -> Singles:
        """The load that is always on: that of the quietest hours of darkness."""
        dark_kw = np.sort(self.load_kw[:, self._model.hours.sun_w_m2 == 0], axis=1)
        if not dark_kw.size:
            return np.zeros(len(dark_kw), dtype=np.float32)
        low = (0.02 * np.isfinite(dark_kw).sum(axis=1)).astype(int)
        lowest_kw = np.nan_to_num(dark_kw[np.arange(len(dark_kw)), low])
        # In a summer's readings, even the quietest hours have some cooling.
        return np.asarray(np.minimum(lowest_kw, self.expected.other_kw.min(axis=1)).clip(0))

    def _rated_kw(self, part_kw: Singles, extreme: Bools) -> Floats:
        """Enough for the worst hour, or more if short readings show the unit running at more."""
        needed_kw = _SIZE_MARGIN * part_kw[:, self._model.hours.has_weather].max(axis=1)
        rest_kw = (self.expected.other_kw - self.expected.solar_kw)[:, extreme]
        running_kw = np.sort(
            np.where(self._counts[:, extreme], self._highest_kw[:, extreme] - rest_kw, np.nan)
        )
        middle = np.isfinite(running_kw).sum(axis=1) // 2
        seen_kw = np.nan_to_num(running_kw[np.arange(len(middle)), middle])
        return np.asarray(seen_kw.clip(needed_kw, 2.5 * needed_kw), dtype=float)

    def homes(self) -> list[FittedHome]:
        hours, expected, read = self._model.hours, self.expected, np.isfinite(self.load_kw)
        hot, cold = hours.extreme(hot=True), hours.extreme(hot=False)
        scored_hours = self.scored.sum(axis=1).clip(1)
        error_kw = np.sqrt(
            (np.where(self.scored, self.load_kw - self.tested_kw, 0) ** 2).sum(1) / scored_hours
        )
        tested_kw = np.where(self.scored, self.load_kw, 0).sum(axis=1) / scored_hours
        columns = {
            "days": self.read.sum(axis=1) / 24,
            "mean_kw": np.where(read, self.load_kw, 0).sum(axis=1) / read.sum(axis=1).clip(1),
            "peak_kw": np.nan_to_num(np.fmax.reduce(self._highest_kw, axis=1)),
            "cooling_kw": self._rated_kw(expected.cooling_kw, hot),
            "heating_kw": self._rated_kw(expected.heating_kw, cold),
            "cooling_kw_c": self.weights.parts[COOLING][:, 0],
            "heating_kw_c": self.weights.parts[HEATING][:, 0],
            "other_kw": expected.other_kw[:, hours.has_weather].mean(axis=1),
            "solar_kw": expected.solar_kw.max(axis=1),
            "hot_kw": expected.cooling_kw[:, hot].mean(axis=1),
            "cold_kw": expected.heating_kw[:, cold].mean(axis=1),
        }
        return [
            FittedHome(
                meter_id=meter_id,
                left_out=self._reason(row),
                notes=self._notes(row),
                heating=_heating(columns["heating_kw_c"][row], columns["cooling_kw_c"][row]),
                cv_rmse=round(float(error_kw[row] / tested_kw[row]), 3) if tested_kw[row] > 0 else None,
                **{name: round(float(column[row]), 3) + 0.0 for name, column in columns.items()},
            )
            for row, meter_id in enumerate(self._meter_ids)
        ]

    def _reason(self, row: int) -> str | None:
        days, needed = self.read[row].sum() / 24, self._hours_needed / 24
        if days < needed:
            return (
                f"{TOO_LITTLE_DATA}: {days:.1f} days of readings with weather, where {needed:.3g} are needed"
            )
        if not self._enough[row]:
            return f"an empty house: it used next to nothing on {self._empty[row].sum()} days"
        if self.weights.parts[COOLING][row, 0] <= 0 and self.weights.parts[HEATING][row, 0] <= 0:
            return "no response to weather: its load does not rise enough with heat or with cold"
        return None

    def _notes(self, row: int) -> tuple[str, ...]:
        notes, hours = [], self._model.hours
        if count := self._impossible[row]:
            notes.append(f"{IMPOSSIBLE_READINGS} left out: {count}")
        if self._has[SOLAR, row]:
            notes.append("solar panels")
        if self._enough[row] and (days := self._empty[row].sum()):
            notes.append(f"empty on {days} days")
        if day := int(self._changes.day[row]):
            when = local_date(int(hours.start[0]), hours.place.timezone) + timedelta(days=day)
            notes.append(
                f"use changed by {self._changes.ratio[row] - 1:+.0%} about {when}, as with a new occupant"
            )
        return tuple(notes)


def _by_hour(kwh: Floats, hours: int) -> tuple[Singles, Singles]:
    """Each hour's mean power over the readings that it has, and that of its highest one."""
    steps = kwh.shape[1] // hours
    power_kw = (kwh * steps).astype(np.float32)
    parts = [power_kw[:, step::steps] for step in range(steps)]
    read = sum((np.isfinite(part) for part in parts), np.zeros_like(parts[0]))
    summed_kw = sum((np.where(np.isfinite(part), part, np.float32(0)) for part in parts), np.zeros_like(read))
    return np.where(read > 0, summed_kw / read.clip(1), np.float32(np.nan)), np.fmax.reduce(parts)


def _heating(heating_kw_c: float, cooling_kw_c: float) -> Heating:
    if heating_kw_c <= 0:
        return "gas"
    return "resistance" if heating_kw_c > _RESISTANCE_RATIO * cooling_kw_c > 0 else "heat_pump"
