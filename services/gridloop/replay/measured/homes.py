"""The homes of a replay of meters: those in the files, or others like them."""

from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.enrolment import Home
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.message import Header
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S
from gridloop.contracts.topics import DRIVER
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.series.many_meters import read_meter_groups
from gridloop.feeds.series.meter_groups import Grid, MeterGroups
from gridloop.homes.equipment import equipment_of, home_id_of
from gridloop.homes.fit import HomesFit
from gridloop.homes.group_fit import TOO_LITTLE_DATA, FittedHome
from gridloop.homes.hours import Hours, Place
from gridloop.homes.report import FEWEST_IN_A_TOTAL
from gridloop.replay.history import Coverage, History, coverage
from gridloop.replay.measured.drawing import Copies, drawn_loads
from gridloop.replay.measured.recording import Loads, Recording
from gridloop.replay.scenario import Scenario
from gridloop.replay.sources import Progress
from gridloop.simulator.stock import account_of, draw_homes


class MeasuredHomes:
    def __init__(self, scenario: Scenario, history: History, progress: Progress) -> None:
        self._scenario = scenario
        self.warnings: list[str] = []
        self.coverage, fit = _fitted(scenario, history, progress)
        first, end = self.coverage.stretches[0][0], self.coverage.stretches[-1][1]
        self._hours = slice((first - fit.grid.start) // HOUR_S, (end - 1 - fit.grid.start) // HOUR_S + 1)
        self._header = Header(writer=DRIVER, known_at=first - INTERVAL_S, feeder_id="")
        copies = self._copies(fit) if scenario.draws_homes else None
        self.homes = self._by_feeder(self._drawn(fit, copies) if copies else self._as_measured(fit))
        """For each feeder."""
        self.private = min(map(len, self.homes)) < FEWEST_IN_A_TOTAL
        """Whether a feeder's load would show much of one household's readings."""
        grid = Grid(
            int(fit.hours.start[self._hours.start]), fit.grid.step_s, self._hours.stop - self._hours.start
        )
        self.recording = Recording(grid, [[home.home_id for home in homes] for homes in self.homes])
        missing_share = self._record(fit, copies, progress)
        self._remark(fit, missing_share)
        self.summary: dict[str, Any] = {
            "meters": len(fit.homes),
            "fitted": fit.summary["homes"],
            "left_out": fit.summary["left_out"],
            "cv_rmse": fit.cv_rmse,
            "step_minutes": grid.step_s // 60,
            "missing_share": missing_share,
            "drawn": copies is not None,
        }

    def _copies(self, fit: HomesFit) -> Copies:
        sources = [
            n for n, home in enumerate(fit.homes) if not (home.left_out or "").startswith(TOO_LITTLE_DATA)
        ]
        if not sources:
            home = fit.homes[0]
            raise InputError(f"no homes can be drawn like these meters; {home.meter_id} has {home.left_out}")
        scenario = self._scenario
        return Copies.draw(np.array(sources), scenario.homes * scenario.feeders, scenario.seed)

    def _typical(self, count: int) -> list[Home]:
        """The stock gives what a meter does not show: setpoints, thermostats, other devices and the rest."""
        return draw_homes(self._header, range(count), self._scenario.seed, self._scenario.stock)

    def _drawn(self, fit: HomesFit, copies: Copies) -> list[Home]:
        rows = zip(self._typical(len(copies.size)), copies.source.tolist(), copies.size.tolist(), strict=True)
        return [self._equipped(typical, fit.homes[source], fit.hours, size) for typical, source, size in rows]

    def _as_measured(self, fit: HomesFit) -> list[Home]:
        homes = []
        for typical, fitted in zip(self._typical(len(fit.homes)), fit.homes, strict=True):
            home_id = home_id_of(fitted.meter_id)
            named = replace(typical, home_id=home_id, account=account_of(home_id, self._scenario.seed))
            homes.append(self._equipped(named, fitted, fit.hours, 1.0))
        return homes

    def _equipped(self, typical: Home, fitted: FittedHome, hours: Hours, size: float) -> Home:
        equipment = equipment_of(fitted, hours, size, self._scenario.stock.kind)
        contract_kw = equipment.contract_kw + sum(device.power_kw for device in typical.devices.values())
        if fitted.left_out or typical.hvac is None:
            return replace(typical, hvac=None, contract_kw=contract_kw)
        hvac = replace(
            typical.hvac,
            heating=equipment.heating,
            cooling_kw=equipment.cooling_kw,
            heating_kw=equipment.heating_kw,
            strips_kw=0.0,  # The fitted heating holds them.
        )
        return replace(typical, hvac=hvac, floor_area_m2=equipment.floor_area_m2, contract_kw=contract_kw)

    def _by_feeder(self, homes: list[Home]) -> list[list[Home]]:
        feeders = self._scenario.feeders
        if feeders > len(homes):
            cause = f"--feeders {feeders} is more than the {len(homes):,} meters"
            raise InputError(f"{cause}; to draw homes like them for each feeder, add --homes")
        ends = [len(homes) * number // feeders for number in range(feeders + 1)]
        return [homes[first:end] for first, end in pairwise(ends)]

    def _record(self, fit: HomesFit, copies: Copies | None, progress: Progress) -> float:
        """Gives the share of the replay's readings that the meters lack."""
        number_of = {home.meter_id: number for number, home in enumerate(fit.homes)}
        grid, hours, steps = self.recording.grid, self._hours, fit.grid.steps_an_hour
        played = np.unique((self.coverage.interval_start - grid.start) // grid.step_s)
        missing, uses_power = 0, False
        for done, group in enumerate(fit.groups(), 1):
            numbers, split = np.array([number_of[home.meter_id] for home in group.homes]), group.split
            if copies:
                parts = drawn_loads(fit, group, numbers, copies, hours)
            else:
                power_kw = group.kwh[:, hours.start * steps : hours.stop * steps] * steps
                hvac_kw = split.heating_kw[:, hours] - split.cooling_kw[:, hours]
                parts = iter([Loads(numbers, power_kw, hvac_kw, split.least_kw[:, hours])])
            for loads in parts:
                self.recording.add(loads)
                played_kw = loads.power_kw.take(played, axis=1)
                missing += int(np.isnan(played_kw).sum())
                uses_power |= bool((played_kw > 0).any())
            progress("Preparing the homes", done / fit.group_count)
        if not uses_power:
            raise InputError("the meters read no use at all in the days that are replayed")
        return missing / len(played) / sum(map(len, self.homes))

    def _remark(self, fit: HomesFit, missing_share: float) -> None:
        scenario = self._scenario
        if reasons := Counter(reason.partition(":")[0] for reason in fit.summary["left_out"].values()):
            counts = ", ".join(f"{count:,} for {reason}" for reason, count in reasons.most_common())
            fate = "any homes like them are" if scenario.draws_homes else "they stay in as"
            self.warnings.append(
                f"{reasons.total():,} of {len(fit.homes):,} meters could not be fitted ({counts}); {fate} "
                "load that does not respond"
            )
        if missing_share:
            share = f"{missing_share:.1%}" if missing_share >= 0.001 else "under 0.1%"
            self.warnings.append(f"{share} of the meters' readings are missing, and count as no load")
        if (days := (~fit.hours.metered[self._hours]).sum() // 24) >= 1:
            seen_c = fit.hours.outdoor_c[fit.hours.metered & fit.hours.has_weather]
            self.warnings.append(
                f"{days:,} of the days lie outside the meters', so their load is the fit's, which has seen "
                f"only {seen_c.min():.0f} to {seen_c.max():.0f} °C"
            )
        if any(scenario.stock.shares.values()):
            self.warnings.append(
                "the devices in stock.shares are added to the meters' load, also in the flat run"
            )
        for remark in self.warnings:
            warn(remark)
        self.warnings[:0] = fit.warnings


def _fitted(scenario: Scenario, history: History, progress: Progress) -> tuple[Coverage, HomesFit]:
    """Homes are fitted to all days that have weather, however few of them are replayed."""
    if history.meters is not None:
        meters = MeterGroups.of(history.meters)
    elif history.synthetic:
        raise InputError("--meters needs real prices and weather: --prices and --weather, or --point")
    else:
        options = ReadOptions(timezone=scenario.timezone, meter=scenario.meter)
        meters = read_meter_groups([Path(name) for name in scenario.meters], options, progress)
    period = (history, scenario.first_day, scenario.last_day, scenario.local_zone)
    place, grid = Place(scenario.local_zone, history.latitude, history.longitude), meters.grid
    if not scenario.draws_homes:
        covered = coverage(*period, meters=(meters.read_at, grid.step_s))
        return covered, HomesFit(meters, history.weather, place, progress=progress)
    covered = coverage(*period)
    metered = np.arange(meters.read_at[0], meters.read_at[-1] + 1, grid.step_s)
    if not (scenario.first_day or scenario.last_day) and np.isin(covered.interval_start, metered).any():
        covered = coverage(*period, meters=(metered, grid.step_s))
    also = (covered.stretches[0][0], covered.stretches[-1][1])
    return covered, HomesFit(meters, history.weather, place, also=also, progress=progress)
