"""Meter readings and weather, cut into local days of slots."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError
from gridloop.contracts.series import MeterSeries, WeatherSeries
from gridloop.contracts.slots import Slots, day_slots
from gridloop.contracts.timegrid import HOUR_S, day_bounds, local_date
from gridloop.feeds import ReadOptions, read_meters
from gridloop.feeds.series.steps import step_text
from gridloop.forecast.weather import slot_temperatures


@dataclass(frozen=True)
class Day:
    date: date
    slots: Slots
    power_kw: Floats
    temperature_c: Floats


@dataclass(frozen=True)
class Days:
    meters: MeterSeries
    weather: WeatherSeries | None
    timezone: str
    step_s: int

    def __post_init__(self) -> None:
        step, first = self.meters.step_s, int(self.meters.interval_start[0])
        if self.step_s % step:
            raise InputError(
                f"the readings cover {step_text(step)} each, which does not divide a slot of "
                f"{step_text(self.step_s)}; use a longer --slot-minutes, or finer readings"
            )
        if (first - day_bounds(self.first, self.timezone)[0]) % step:
            raise InputError(f"the readings straddle midnight in {self.timezone}; is --timezone right?")

    @property
    def first(self) -> date:
        return local_date(int(self.meters.interval_start[0]), self.timezone)

    @property
    def last(self) -> date:
        return local_date(int(self.meters.interval_start[-1]), self.timezone)

    def span(self, first: date | None, last: date | None) -> tuple[date, date]:
        """The days to judge. Unless said, they start after a week of readings, or half of them if fewer."""
        if first and last and first > last:
            raise InputError(f"--from {first} is after --to {last}")
        if self.first == self.last:
            raise InputError(f"the readings cover only {self.first}; a forecast needs a day before it")
        last = min(last or self.last, self.last)
        first = first or self.first + timedelta(min(7, ((last - self.first).days + 1) // 2))
        first = max(first, self.first + timedelta(1))
        if first > last:
            raise InputError(
                "no day between --from and --to has readings on it and before it: "
                f"they run from {self.first} to {self.last} in {self.timezone}"
            )
        return first, last

    def on(self, day: date) -> Day:
        slots = day_slots(day, self.timezone, self.step_s)
        temperature_c = np.full(len(slots), np.nan)
        if self.weather is not None:
            temperature_c = slot_temperatures(slots, self.weather.time, self.weather.temperature_c)
        return Day(day, slots, self._power_kw(slots), temperature_c)

    def between(self, first: date, last: date) -> list[date]:
        return [first + timedelta(days) for days in range((last - first).days + 1)]

    def _power_kw(self, slots: Slots) -> Floats:
        """A slot is known only if all of its readings are."""
        meters = self.meters
        rows = (slots.start[:, None] - meters.interval_start[0]) // meters.step_s
        rows = rows + np.arange(self.step_s // meters.step_s)
        kwh = meters.kwh.take(rows, axis=0, mode="clip").sum(axis=1)
        kwh[(rows[:, 0] < 0) | (rows[:, -1] >= len(meters.kwh))] = np.nan
        return np.asarray(kwh * HOUR_S / self.step_s)


def read_load(
    files: Sequence[Path], column: str | None, unit: str | None, timezone: str | None
) -> MeterSeries:
    """One column of any table. A name such as ``coast_mw`` gives the unit."""
    ending = (column or "").lower().rpartition("_")[2]
    unit = unit or (ending if ending in ("w", "kw", "mw", "wh", "kwh", "mwh") else None)
    meters = read_meters(files, ReadOptions(timezone=timezone, value_column=column, unit=unit))
    # Files with no column of ids give a meter each. Where they do not overlap, they are one series.
    if len(meters.meter_ids) > len(files) or (np.isfinite(meters.kwh).sum(axis=1) > 1).any():
        return meters
    kwh = np.fmax.reduce(meters.kwh, axis=1)[:, None]
    return MeterSeries((column or meters.meter_ids[0],), meters.interval_start, kwh, meters.step_s)
