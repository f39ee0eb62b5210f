"""Plans each local day ahead of time, and the rest of it again when its limit or its homes change."""

from datetime import date, timedelta
from typing import Literal

import numpy as np
from msgspec import Struct, field, structs

from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.dapp import FeederPlan, Overload, PowerProfiles
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.slots import Slots, day_slots, home_blocks
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, iso, local_time
from gridloop.forecast.slot_log import KEPT_S, Grid, SlotLog
from gridloop.programs.dapp.history import Declared, ShiftHistory, claims, day_problem, new_history, remember
from gridloop.programs.dapp.outlook import Outlooks
from gridloop.programs.dapp.planner import plan
from gridloop.programs.dapp.problem import resumed
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.processor import Processor, Step

Reason = Literal["forecast", "limit", "homes"]

# An estimate of the network's limit wavers, and homes should not get new limits for every flicker.
_LEAST_CHANGE = 0.005


class Published(Struct, frozen=True):
    """What homes were told for one whole day. A limit is NaN where a home had none."""

    start: int
    limit_kw: Floats
    store_kw: Floats
    feeder_kw: Floats
    declared: Floats


class DappState(Struct):
    grid: str = ""
    meters: SlotLog = field(default_factory=SlotLog)
    outlooks: Outlooks = field(default_factory=Outlooks)
    published: dict[str, Published] = field(default_factory=dict)
    history: dict[str, ShiftHistory] = field(default_factory=dict)
    """The one entry of a dictionary, so that it is saved only when it changes."""


class DappPlanner(Processor[DappState]):
    state_type = DappState
    stage = "clearing"
    reads = (topics.METER_READINGS, topics.FORECASTS, topics.FEEDER_LIMITS)
    writes = (topics.POWER_PROFILES,)
    programs = ("dapp",)

    _roster: Roster | None = None

    def observe(self, step: Step) -> None:
        if step.feeder.dapp.pricing != "individual":
            return
        grid = Grid.of(step)
        if grid.name != self.state.grid:
            self.state = DappState(grid.name)
        self.state.meters.add_meters(step, grid)
        self.state.outlooks.take(step, grid)

    def decide(self, step: Step) -> None:
        if step.feeder.dapp.pricing != "individual":
            return
        state, grid, now = self.state, Grid.of(step), step.interval_start
        news = state.outlooks.new or step.roster is not self._roster or step.of(FeederLimits)
        if not news and grid.floor(now) != now:
            return
        self._roster = step.roster
        local = local_time(now, grid.timezone)
        self._review(step, grid, local.date())
        if local.hour >= step.feeder.dapp.plan_hour:
            self._review(step, grid, local.date() + timedelta(days=1))
        state.outlooks.new = []

    def _review(self, step: Step, grid: Grid, day: date) -> None:
        """Plan a day again if need be. A slot that has begun keeps its limits, which homes are billed by."""
        state, now = self.state, step.interval_start
        slots = day_slots(day, grid.timezone, grid.step_s)
        first = int(np.searchsorted(slots.start, now))
        if first == len(slots):
            return
        old = state.published.get(str(day))
        feeder_kw = _feeder_limits_kw(step, slots)
        at_slot = grid.floor(now) == now
        if str(day) in state.outlooks.new or (old is None and at_slot):
            self._plan(step, grid, day, first, feeder_kw, "forecast")
        elif old and not np.allclose(feeder_kw[first:], old.feeder_kw[first:], rtol=_LEAST_CHANGE):
            self._plan(step, grid, day, first, feeder_kw, "limit")
        elif (
            old
            and at_slot
            and not np.array_equal(old.declared, step.roster.derived(_declared), equal_nan=True)
        ):
            self._plan(step, grid, day, first, feeder_kw, "homes")

    def _plan(self, step: Step, grid: Grid, day: date, first: int, feeder_kw: Floats, reason: Reason) -> None:
        state, roster = self.state, step.roster
        slot_h = grid.step_s / HOUR_S
        outlook = state.outlooks.filled(day, grid, roster.size)
        homes = np.flatnonzero(roster.derived(_planned_homes))
        if outlook is None or not len(homes):
            # Learning is what empties the log of readings, which would otherwise grow for ever.
            if min(state.meters.entries, default=step.interval_start) < step.interval_start - KEPT_S - DAY_S:
                self._learn(step, grid)
            return
        slots = day_slots(day, grid.timezone, grid.step_s)
        history = self._learn(step, grid)
        others = roster.active & ~roster.derived(_planned_homes)
        other_kw = (outlook.expected_kw[:, others].sum(axis=1) + outlook.unmetered_kw)[first:]
        limit_kw = np.full((len(slots), roster.size), np.nan)
        store_kw = np.zeros((len(slots), roster.size))
        if old := state.published.get(str(day)):
            limit_kw[:first] = grown(old.limit_kw, roster.size, np.nan)[:first]
            store_kw[:first] = grown(old.store_kw, roster.size)[:first]

        declared = Declared(*roster.derived(_declared)).of(homes)
        demand_kw = outlook.expected_kw[first:, homes]
        room_kw = np.minimum(feeder_kw[first:] - other_kw, declared.contract_kw.sum())
        hours = step.feeder.dapp.guaranteed_hours
        problem = day_problem(
            demand_kw,
            feeder_kw=room_kw,
            slot_h=slot_h,
            declared=declared,
            variation_kw=history.variation_kw[homes],
            guaranteed_hours=hours,
        )
        # A slot in which a home had no limit counts as an even part of its guarantee.
        past_kwh = limit_kw[:first, homes] * slot_h
        given_kwh = np.where(np.isnan(past_kwh), problem.guaranteed_kwh / len(slots), past_kwh).sum(axis=0)
        problem = resumed(problem, store_kw[:first, homes].sum(axis=0) * slot_h, given_kwh)
        made = plan(problem, claims(outlook.deviation_kw[first:], history.favor)[:, homes])

        limit_kw[first:, homes] = _rounded(made.limit_kw)
        store_kw[first:, homes] = made.action_kw
        state.published[str(day)] = Published(
            start=int(slots.start[0]),
            limit_kw=limit_kw,
            store_kw=store_kw,
            feeder_kw=feeder_kw,
            declared=roster.derived(_declared),
        )
        slots = slots[first:]
        notes = list(outlook.missing)
        for slot, home in np.argwhere(demand_kw - made.demand_kw > 1e-6)[:3].tolist():
            place = f"{roster.home_ids[homes[home]]} at {iso(int(slots.start[slot]))}"
            notes.append(f"forecasts: the contract stands in for a higher forecast of {place}")
        _send_profiles(
            step, slots, roster.derived(_planned_homes), limit_kw[first:], _rounded(store_kw[first:])
        )
        step.emit(
            FeederPlan(
                **step.header,
                interval_start=int(slots.start[0]),
                step_s=grid.step_s,
                reason=reason,
                limit_kw=tuple(kw if kw < np.inf else None for kw in feeder_kw[first:].tolist()),
                other_kw=tuple(_rounded(other_kw).tolist()),
                planned_kw=tuple(_rounded(made.planned_kw.sum(axis=1) + other_kw).tolist()),
                excess_kwh=round(made.excess_kwh, 4),
                overloads=tuple(
                    Overload(start, kw)
                    for start, kw in zip(slots.start.tolist(), _rounded(made.excess_kw).tolist(), strict=True)
                    if kw
                ),
                missing=tuple(notes),
            )
        )

    def _learn(self, step: Step, grid: Grid) -> ShiftHistory:
        state, size, now = self.state, step.roster.size, step.interval_start
        known = state.history.get("") or new_history(size)
        history = ShiftHistory(*(grown(column, size) for column in structs.astuple(known)))
        for slots, power_kw in state.meters.lessons(grid, now, size):
            limit_kw = np.full_like(power_kw, np.nan)
            for day in state.published.values():
                rows = (slots.start - day.start) // grid.step_s
                inside = (rows >= 0) & (rows < len(day.limit_kw))
                limit_kw[inside] = grown(day.limit_kw, size, np.nan)[rows[inside]]
            history = remember(history, power_kw, limit_kw, grid.step_s / HOUR_S)
        state.history[""] = history
        state.published = {name: day for name, day in state.published.items() if day.start >= now - KEPT_S}
        return history


def _send_profiles(step: Step, slots: Slots, homes: Bools, limit_kw: Floats, store_kw: Floats) -> None:
    chosen = np.flatnonzero(homes)
    for rows in (chosen[block] for block in home_blocks(len(chosen), len(slots))):
        step.emit(
            PowerProfiles(
                **step.header,
                home_ids=tuple(step.roster.home_ids[row] for row in rows.tolist()),
                interval_start=int(slots.start[0]),
                decided_at=step.now,
                step_s=slots.step_s,
                limit_kw=np.ascontiguousarray(limit_kw.T[rows]),
                store_kw=np.ascontiguousarray(store_kw.T[rows]),
            )
        )


def _feeder_limits_kw(step: Step, slots: Slots) -> Floats:
    """The lowest limit within each slot, and infinity where there is none."""
    offsets = range(0, slots.step_s, INTERVAL_S) if step.network_limits else (0,)
    limits = [[step.limit_at(start + offset) for offset in offsets] for start in slots.start.tolist()]
    return np.array([min((kw for kw in slot if kw is not None), default=np.inf) for slot in limits], float)


def _planned_homes(roster: Roster) -> Bools:
    """A home that has opted out keeps its profile, since it may come back at any time."""
    return roster.enrolled("dapp") & ~roster.protected


def _declared(roster: Roster) -> Floats:
    """The columns of ``Declared``, all NaN for a home that gets no profile."""
    columns = np.full((3, roster.size), np.nan)
    for row in np.flatnonzero(_planned_homes(roster)).tolist():
        home = roster.homes[row]
        columns[0, row] = home.contract_kw
        if battery := home.battery:
            columns[1:, row] = battery.capacity_kwh * (1 - battery.reserve_share), battery.power_kw
    return columns


def _rounded(power_kw: Floats) -> Floats:
    return power_kw.round(4) + 0.0  # Adding zero turns -0.0 into 0.0.
