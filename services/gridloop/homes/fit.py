"""All of a file's homes, fitted a group at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.series import WeatherSeries
from gridloop.contracts.timegrid import HOUR_S, day_bounds, iso
from gridloop.feeds.series.meter_groups import Grid, Group, MeterGroups
from gridloop.feeds.series.shelf import Shelf
from gridloop.homes.group_fit import IMPOSSIBLE_READINGS, FittedHome, GroupFit, Split
from gridloop.homes.hours import Hours, Place
from gridloop.homes.regression import Model, Weights
from gridloop.homes.weather_check import weather_doubts

Span = tuple[int, int]
_WEEKS_FOR_WEEKS = 4
"""With fewer weeks of readings than this, every second day is left out in place of every second week."""
_MOST_MEAN_KW = 20.0
"""Over ten times a Texas home's."""


@dataclass(frozen=True)
class FittedGroup:
    homes: list[FittedHome]
    kwh: Floats
    """A row for each home and a column for each interval of the fit's grid."""
    split: Split
    weights: Weights


class Totals:
    """Sums over the homes, for each hour."""

    def __init__(self, hours: int) -> None:
        self.meters, self.load_kw, self.fitted_kw = np.zeros((3, hours))
        """Of the meters that were read."""
        self.cooling_kw, self.heating_kw = np.zeros((2, hours))
        """What is expected of all fitted homes, whether they were read or not."""
        self.scored_meters, self.scored_kw, self.tested_kw = np.zeros((3, hours))
        """In the hours that were left out: what was measured, and what a fit without them expects."""

    def add(self, group: GroupFit) -> None:
        self.meters += group.read.sum(axis=0)
        self.load_kw += group.load_kw.sum(axis=0, where=group.read, dtype=float)
        self.fitted_kw += group.expected.net_kw.sum(axis=0, where=group.read, dtype=float)
        self.cooling_kw += group.expected.cooling_kw.sum(axis=0)
        self.heating_kw += group.expected.heating_kw.sum(axis=0)
        self.scored_meters += group.scored.sum(axis=0)
        self.scored_kw += group.load_kw.sum(axis=0, where=group.scored, dtype=float)
        self.tested_kw += group.tested_kw.sum(axis=0, where=group.scored, dtype=float)


class HomesFit:
    """What was learned of the homes. Of this, ``summary`` and ``warnings`` are promised."""

    def __init__(
        self,
        meters: MeterGroups,
        weather: WeatherSeries,
        place: Place,
        *,
        days: tuple[date | None, date | None] = (None, None),
        also: Span | None = None,
        progress: Callable[[str, float], None],
    ) -> None:
        """``days`` bounds the readings that are used. The model also covers the time in ``also``."""
        self._meters = meters
        self._used = _chosen_span(meters.grid, days, place.timezone)
        self.grid = _grid_over(meters.grid, self._used, also or self._used)
        start = self.grid.hour_start
        self.hours = Hours(start, weather, place, metered=(start >= self._used[0]) & (start < self._used[1]))
        if not self.hours.metered_days:
            covers = (
                f"the meters {_span_text(self._used)} and the weather {_span_text(weather.time[[0, -1]])}"
            )
            raise InputError(f"the files do not overlap: {covers}")
        self.model = Model(self.hours)
        self.by_weeks = self.hours.metered_days >= 7 * _WEEKS_FOR_WEEKS
        self.totals = Totals(len(start))
        self._shelf = Shelf()
        self._groups: list[tuple[list[FittedHome], list[int], Weights]] = []
        for number, group in enumerate(meters):
            fitted = GroupFit(self.model, group.meter_ids, self._on_grid(group), self._tested)
            self.totals.add(fitted)
            tables = [self._shelf.put(table) for table in vars(fitted.split).values()]
            self._groups.append((fitted.homes(), tables, fitted.weights))
            progress("Fitting the homes", (number + 1) / len(meters))
        if not self.totals.meters.any():
            raise InputError("has no reading in the days that have weather", file=meters.place)
        self.warnings = self._doubts()
        for doubt in self.warnings:
            warn(doubt)

    @cached_property
    def homes(self) -> list[FittedHome]:
        """In the order of their ids."""
        return sorted((home for homes, *_ in self._groups for home in homes), key=lambda home: home.meter_id)

    @property
    def group_count(self) -> int:
        return len(self._groups)

    def groups(self) -> Iterator[FittedGroup]:
        for group, (homes, tables, weights) in zip(self._meters, self._groups, strict=True):
            yield FittedGroup(homes, self._on_grid(group), Split(*map(self._shelf.get, tables)), weights)

    @cached_property
    def cv_rmse(self) -> float | None:
        """The error of the hourly total in the hours that were left out, over its mean."""
        totals, scored = self.totals, self.totals.scored_meters > 0
        if not totals.scored_kw.sum():
            return None
        error_kw = np.sqrt(((totals.tested_kw - totals.scored_kw)[scored] ** 2).mean())
        return round(float(error_kw / abs(totals.scored_kw[scored].mean())), 4)

    @cached_property
    def summary(self) -> dict[str, Any]:
        fitted = [home for home in self.homes if not home.left_out]
        return {
            "homes": len(fitted),
            "left_out": {home.meter_id: home.left_out for home in self.homes if home.left_out},
            "cv_rmse": self.cv_rmse,
            "meters": len(self.homes),
            "heating": {
                kind: sum(home.heating == kind for home in fitted)
                for kind in ("heat_pump", "resistance", "gas")
            },
            "hot_kw": round(sum(home.hot_kw for home in fitted), 3),
            "cold_kw": round(sum(home.cold_kw for home in fitted), 3),
            "notes": {home.meter_id: list(home.notes) for home in self.homes if home.notes},
            "warnings": self.warnings,
        }

    @cached_property
    def _tested(self) -> Bools:
        day = self.hours.day - self.hours.day[(self.hours.metered & self.hours.has_weather).argmax()]
        return np.asarray(day // (7 if self.by_weeks else 1) % 2 == 1)

    def _on_grid(self, group: Group) -> Floats:
        own, grid = self._meters.grid, self.grid
        if own == grid and self.hours.metered.all():
            return group.kwh
        kwh = np.full((len(group.kwh), grid.hours * grid.steps_an_hour), np.nan)
        first, end = ((moment - own.start) // own.step_s for moment in self._used)
        shift = (own.start - grid.start) // own.step_s
        kwh[:, first + shift : end + shift] = group.kwh[:, first:end]
        return kwh

    def _doubts(self) -> list[str]:
        meters, hours = self.totals.meters, self.hours
        mean_kw = np.divide(self.totals.load_kw, meters, out=np.full(len(meters), np.nan), where=meters > 0)
        solar = sum(home.solar_kw for home in self.homes) > 0.5 * sum(home.other_kw for home in self.homes)
        doubts = weather_doubts(hours, mean_kw, homes=int(np.median(meters[meters > 0])), solar=solar)
        if (days := (hours.metered & ~hours.has_weather).sum() / 24) >= 1:
            doubts.append(f"{days:,.0f} of the meters' days have no weather, and are left out of the fit")
        return doubts + _meter_doubts(self.homes)


def _meter_doubts(homes: list[FittedHome]) -> list[str]:
    doubts = []
    if faulty := [home for home in homes if any(note.startswith(IMPOSSIBLE_READINGS) for note in home.notes)]:
        doubts.append(
            f"{len(faulty):,} of the meters, such as {faulty[0].meter_id!r}, have readings far beyond what a "
            "home can draw. The fit leaves those out, but a replay of the meters themselves counts them"
        )
    if large := [home for home in homes if home.mean_kw > _MOST_MEAN_KW]:
        doubts.append(
            f"{len(large):,} of the meters use too much for a home, such as {large[0].meter_id!r} with a "
            f"mean of {large[0].mean_kw:,.0f} kW. Check that readings are each interval's kWh, and not Wh "
            "or a running total"
        )
    return doubts


def _chosen_span(grid: Grid, days: tuple[date | None, date | None], timezone: str) -> Span:
    """In whole hours of the grid."""
    first, last = days
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}")
    start = grid.hour_start
    chosen = start[
        (start >= (day_bounds(first, timezone)[0] if first else start[0]))
        & (start < (day_bounds(last, timezone)[1] if last else start[-1] + 1))
    ]
    if not len(chosen):
        covered = _span_text((start[0], start[-1] + HOUR_S))
        raise InputError(f"nothing lies between --from and --to: the meters run from {covered}")
    return int(chosen[0]), int(chosen[-1]) + HOUR_S


def _grid_over(grid: Grid, *spans: Span) -> Grid:
    first, end = min(span[0] for span in spans), max(span[1] for span in spans)
    start = first - (first - grid.start) % HOUR_S
    return Grid(start, grid.step_s, -((start - end) // HOUR_S))


def _span_text(span: Any) -> str:
    return f"{iso(int(span[0]))} to {iso(int(span[1]))}"
