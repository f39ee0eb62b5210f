"""The forecasts that the planner has received, by local day, and what stands in for those it has not."""

from datetime import date, timedelta

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Floats
from gridloop.contracts.day_ahead import FeederForecast, HomeForecasts
from gridloop.contracts.slots import day_slots
from gridloop.contracts.timegrid import local_date
from gridloop.forecast.slot_log import Grid
from gridloop.runtime.homes.roster import grown
from gridloop.runtime.processor import Step

_KEPT_DAYS = 3


class DayOutlook(Struct, frozen=True):
    """One whole day, with a row per slot and a column per home. NaN where nothing was said."""

    expected_kw: Floats
    deviation_kw: Floats
    unmetered_kw: Floats
    missing: tuple[str, ...] = ()


class Outlooks(Struct):
    days: dict[str, DayOutlook] = field(default_factory=dict)
    new: list[str] = field(default_factory=list)
    """The days whose forecasts have not been planned on yet."""

    def take(self, step: Step, grid: Grid) -> None:
        for message in step.messages:
            if isinstance(message, HomeForecasts | FeederForecast):
                self._take(step, grid, message)

    def _take(self, step: Step, grid: Grid, message: HomeForecasts | FeederForecast) -> None:
        day, size = local_date(message.interval_start, grid.timezone), step.roster.size
        slots = day_slots(day, grid.timezone, grid.step_s)
        first, off_grid = divmod(message.interval_start - int(slots.start[0]), grid.step_s)
        if off_grid or message.step_s != grid.step_s or message.end != slots.start[-1] + grid.step_s:
            step.reject(message, f"it must run to a local midnight in slots of {grid.step_s // 60} minutes")
            return
        if day > local_date(step.interval_start, grid.timezone) + timedelta(1):
            step.reject(message, "it is for a day after tomorrow")
            return
        blank = np.zeros((len(slots), 0))
        old = self.days.get(str(day)) or DayOutlook(blank, blank, np.zeros(len(slots)))
        if isinstance(message, FeederForecast):
            unmetered_kw = np.concatenate([old.unmetered_kw[:first], message.unmetered_kw])
            new = DayOutlook(old.expected_kw, old.deviation_kw, unmetered_kw, message.missing)
        else:
            expected_kw, deviation_kw = (
                grown(t.copy(), size, np.nan) for t in (old.expected_kw, old.deviation_kw)
            )
            rows = step.roster.rows(message.home_ids)
            expected_kw[first:, rows], deviation_kw[first:, rows] = (
                message.expected_kw.T,
                message.deviation_kw.T,
            )
            new = DayOutlook(expected_kw, deviation_kw, old.unmetered_kw, old.missing)
        self.days = dict(sorted({**self.days, str(day): new}.items())[-_KEPT_DAYS:])
        self.new = sorted({*self.new, str(day)})

    def filled(self, day: date, grid: Grid, homes: int) -> DayOutlook | None:
        """A day without NaN, or None if there has never been a forecast.

        An earlier day stands in for a missing one, and the mean of the homes for a missing home.
        """
        usable = [
            name for name, old in self.days.items() if name <= str(day) and np.isfinite(old.expected_kw).any()
        ]
        if not usable:
            return None
        outlook = self.days[usable[-1]]
        missing, rows = outlook.missing, np.arange(len(outlook.unmetered_kw))
        if usable[-1] != str(day):
            then, now = (
                day_slots(d, grid.timezone, grid.step_s).clock for d in (date.fromisoformat(usable[-1]), day)
            )
            rows = np.abs(now[:, None] - then).argmin(axis=1)
            missing = (f"forecasts: those of {usable[-1]}",)
        expected_kw, deviation_kw = (
            _without_gaps(grown(table, homes, np.nan))[rows]
            for table in (outlook.expected_kw, outlook.deviation_kw)
        )
        return DayOutlook(expected_kw, deviation_kw, outlook.unmetered_kw[rows], missing)


def _without_gaps(table: Floats) -> Floats:
    known = np.isfinite(table).sum(axis=1)
    mean = np.where(known > 0, np.nansum(table, axis=1) / np.maximum(known, 1), np.nanmean(table))
    return np.where(np.isnan(table), mean[:, None], table)
