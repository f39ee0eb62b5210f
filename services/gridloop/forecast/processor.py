"""Sends each home's and the feeder's next day, for programs that plan ahead and for the network service."""

from datetime import date, timedelta

import numpy as np
from msgspec import Struct, field, structs

from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.day_ahead import FeederForecast, HomeForecasts
from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.outside import WeatherForecast
from gridloop.contracts.readings import MOST_HOME_KW, FeederReading
from gridloop.contracts.slots import Slots, home_blocks, slots_between
from gridloop.contracts.timegrid import DAY_S, INTERVAL_H, INTERVAL_S, day_bounds, local_time
from gridloop.forecast.estimate.processor import estimate_of
from gridloop.forecast.feeder import FeederModel, learn_feeder, new_feeder, predict_feeder
from gridloop.forecast.homes import HomeModels, learn_homes, new_homes, predict_homes
from gridloop.forecast.slot_log import KEPT_S, Grid, SlotLog
from gridloop.forecast.weather import slot_temperatures
from gridloop.runtime.homes.roster import grown
from gridloop.runtime.processor import Processor, Step

_WEATHER_EVERY_S = 900
# With fewer of the homes' meters read, their sum says too little about what else the head measures.
_MOST_HOMES = 0.9


class DayAheadState(Struct):
    grid: str = ""
    meters: SlotLog = field(default_factory=SlotLog)
    head: SlotLog = field(default_factory=SlotLog)
    homes: dict[str, HomeModels] = field(default_factory=dict)
    feeder: dict[str, FeederModel] = field(default_factory=dict)
    """Each model is the one entry of a dictionary, so that it is saved only when it changes."""
    weather_time: list[int] = field(default_factory=list)
    weather_c: list[float] = field(default_factory=list)
    outlook: WeatherForecast | None = None
    sent: dict[str, Bools] = field(default_factory=dict)
    """For today and tomorrow, the homes that were forecast."""


class DayAheadForecaster(Processor[DayAheadState]):
    state_type = DayAheadState
    stage = "forecasts"
    reads = (topics.METER_READINGS, topics.WEATHER)
    writes = (topics.FORECASTS,)

    def __init__(self, planners: frozenset[ProgramName]) -> None:
        """``planners`` are the programs that plan the next day."""
        super().__init__()
        self._planners = planners

    def _wanted(self, step: Step) -> bool:
        programs = step.roster.programs  # Empty without an active home.
        return bool(programs & self._planners) or (bool(programs) and step.feeder.network is not None)

    def observe(self, step: Step) -> None:
        for outlook in step.of(WeatherForecast):
            if self.state.outlook is None or outlook.known_at >= self.state.outlook.known_at:
                self.state.outlook = outlook
        if not self._wanted(step):
            return
        grid = Grid.of(step)
        if grid.name != self.state.grid:
            self.state = DayAheadState(grid.name, outlook=self.state.outlook)
        state = self.state
        state.meters.add_meters(step, grid)
        heads: list[FeederReading | LoadEstimate] = [*step.of(FeederReading)]
        if (estimate := estimate_of(step)) and estimate.learned:
            heads.append(estimate)
        for head in heads:
            span = head.interval_start, head.interval_start + INTERVAL_S
            state.head.add(grid, span, slice(1), np.array([head.power_kw * INTERVAL_H]), 1)
        if step.weather and step.weather.time >= max(state.weather_time[-1:], default=0) + _WEATHER_EVERY_S:
            most = KEPT_S // _WEATHER_EVERY_S
            state.weather_time = [*state.weather_time[-most:], step.weather.time]
            state.weather_c = [*state.weather_c[-most:], step.weather.temperature_c]

    def decide(self, step: Step) -> None:
        if not self._wanted(step):
            return
        state, grid, now = self.state, Grid.of(step), step.interval_start
        if state.sent and grid.floor(now) != now:
            return
        local, active = local_time(now, grid.timezone), step.roster.active
        days = [local.date() + timedelta(ahead) for ahead in range(1 + (local.hour >= step.feeder.plan_hour))]
        due = [day for day in days if not np.array_equal(state.sent.get(str(day), ()), active)]
        if due:
            self._learn(step, grid)
            for day in due:
                self._send(step, grid, day)
            state.sent = {str(day): active for day in days}

    def _learn(self, step: Step, grid: Grid) -> None:
        state, size = self.state, step.roster.size
        observed = np.array(state.weather_time, np.int64), np.array(state.weather_c)
        homes = new_homes(size, grid.step_s)
        if known := state.homes.get(""):
            pairs = zip(structs.astuple(known), structs.astuple(homes), strict=True)
            homes = HomeModels(*(grown(column, size, blank.flat[0]) for column, blank in pairs))
        for slots, power_kw in state.meters.lessons(grid, step.interval_start, size):
            homes = learn_homes(homes, slots, power_kw, slot_temperatures(slots, *observed))
        feeder = state.feeder.get("") or new_feeder(grid.step_s)
        for slots, power_kw in state.head.lessons(grid, step.interval_start, 1):
            feeder = learn_feeder(feeder, slots, power_kw[:, 0], slot_temperatures(slots, *observed))
        state.homes[""], state.feeder[""] = homes, feeder

    def _send(self, step: Step, grid: Grid, day: date) -> None:
        state, roster = self.state, step.roster
        start, end = day_bounds(day, grid.timezone)
        slots = slots_between(max(start, grid.floor(step.interval_start)), end, grid.timezone, grid.step_s)
        temperature_c, missing = np.full(len(slots), np.nan), []
        if outlook := state.outlook:
            times = outlook.start + outlook.step_s * np.arange(len(outlook.temperature_c))
            temperature_c = slot_temperatures(slots, times, np.array(outlook.temperature_c))
        if np.isnan(temperature_c).any():
            missing.append("weather: that of the last days")

        rows = np.flatnonzero(roster.active)
        expected_kw, deviation_kw = (
            _thousandths(np.clip(table.T[rows], -MOST_HOME_KW, MOST_HOME_KW))
            for table in predict_homes(state.homes[""], slots, temperature_c)
        )
        for block in home_blocks(len(rows), len(slots)):
            step.emit(
                HomeForecasts(
                    **step.header,
                    home_ids=tuple(roster.home_ids[row] for row in rows[block].tolist()),
                    interval_start=int(slots.start[0]),
                    step_s=grid.step_s,
                    expected_kw=expected_kw[block],
                    deviation_kw=deviation_kw[block],
                )
            )
        head_kw, head_deviation_kw = predict_feeder(state.feeder[""], slots, temperature_c)
        has_head = step.feeder.head_meter and estimate_of(step) is None
        unmetered_kw = self._unmetered_kw(step, grid, slots) if has_head else np.zeros(len(slots))
        if np.isnan(head_kw).any():
            if has_head:
                missing.append("meter-readings: the sum of the homes' forecasts stands in for the head")
            head_kw, head_deviation_kw = expected_kw.sum(axis=0), deviation_kw.sum(axis=0)
        step.emit(
            FeederForecast(
                **step.header,
                interval_start=int(slots.start[0]),
                step_s=grid.step_s,
                expected_kw=tuple(_thousandths(head_kw).tolist()),
                deviation_kw=tuple(_thousandths(np.minimum(head_deviation_kw, 1e9)).tolist()),
                unmetered_kw=tuple(_thousandths(unmetered_kw).tolist()),
                missing=tuple(missing),
            )
        )

    def _unmetered_kw(self, step: Step, grid: Grid, slots: Slots) -> Floats:
        """The last week's mean at each time of day of the head less the homes' meters."""
        now, active = grid.floor(step.interval_start), step.roster.active
        week = slots_between(now - KEPT_S, now, grid.timezone, grid.step_s)
        homes_kw = self.state.meters.power_kw(week, len(active))
        read = np.isfinite(homes_kw[:, active]).mean(axis=1)
        rest_kw = self.state.head.power_kw(week, 1)[:, 0] - np.nansum(homes_kw, axis=1) / np.maximum(
            read, _MOST_HOMES
        )
        usable = np.isfinite(rest_kw) & (read >= _MOST_HOMES)
        if not usable.any():
            return np.zeros(len(slots))
        clock, rest_kw, times = week.clock[usable], rest_kw[usable], DAY_S // grid.step_s
        count = np.bincount(clock, minlength=times)
        mean_kw = np.bincount(clock, rest_kw, times) / np.maximum(count, 1)
        return np.asarray(np.where(count > 0, mean_kw, rest_kw.mean())[slots.clock])


def _thousandths(power_kw: Floats) -> Floats:
    return np.ascontiguousarray(power_kw.round(3) + 0.0)
