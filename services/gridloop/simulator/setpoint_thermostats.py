"""Thermostats as cloud services show them: they take setpoints late, report run time, and drop out.

Some households keep a schedule, and some take control back when they are uncomfortable.
"""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.chance import mix, uniform
from gridloop.contracts.message import Header, Message
from gridloop.contracts.readings import COOL, HEAT, SimulatedThermostats, ThermostatReadings
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H, INTERVAL_S, QUARTER_S, floor, local_time
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.homes.setpoints import COOLING, HEATING, Steps, differs, holds
from gridloop.runtime.processor import Step
from gridloop.signals.feeder import Signals, resume_delays_s
from gridloop.signals.setpoints import WriteBudget
from gridloop.simulator import behavior
from gridloop.simulator.thermostat import Setpoints

_SLEEPERS, _COMMUTERS = 0.3, 0.2
"""The shares of homes that sleep cooler, and that are set back on working days."""
_SCHEDULE_C = 10 / 9
_WARM_C = 18.0
"""Above this outdoors, a commuter's schedule is scored by its cooling setpoint, and below by its heating."""
_LATE_SHARE = 0.4
"""Of the writes, those that take effect an interval late. That is a mean lag of two minutes."""
_OFFLINE_SHARE = 0.01
"""Of a thermostat's hours."""
_ANNOYED_C = 2.0
_HURRY_C = 1.7
"""This far below its heating setpoint, a thermostat turns on all of a heat pump's strips."""
_OVERRIDE_S = 4 * HOUR_S
_SLEEP, _COMMUTE, _HABIT, _LATE, _OFFLINE, _OVERRIDE = range(6201, 6207)
"""The salts of the draws."""


class Habits:
    """All that follows from the enrolments."""

    def __init__(self, roster: Roster) -> None:
        hvac = roster.hvac
        self._timezone = roster.feeder.timezone
        self._hashes = mix(roster.hashes, roster.feeder.simulation.seed)
        self._enrolled_c = np.stack([hvac.heating_setpoint_c, hvac.cooling_setpoint_c])
        self._lowest_c, self._highest_c = hvac.min_temperature_c, hvac.max_temperature_c
        self._sleeps = hvac.takes_setpoints & (uniform(self._hashes, _SLEEP) < _SLEEPERS)
        self._commutes = hvac.takes_setpoints & (uniform(self._hashes, _COMMUTE) < _COMMUTERS)
        self._later_h = 2 * uniform(self._hashes, _HABIT)
        self.steps = Steps(hvac)
        self.reporting = roster.active & hvac.takes_setpoints
        self.blocks = roster.blocks(self.reporting)

    def own_c(self, moment: int) -> Floats:
        local = local_time(moment, self._timezone)
        hour = (local.hour + local.minute / 60 - self._later_h) % 24
        asleep = self._sleeps & ((hour >= 21.5) | (hour < 5.5))
        away = self._commutes & (local.weekday() < 5) & (hour >= 7.5) & (hour < 16)
        moved_c = _SCHEDULE_C * np.stack([-1.0 * (asleep | away), 1.0 * away - asleep])
        return np.asarray((self._enrolled_c + moved_c).round(2).clip(self._lowest_c, self._highest_c))

    def schedule_c(self, own_c: Floats, outdoor_c: float) -> Floats:
        side = COOLING if outdoor_c > _WARM_C else HEATING
        return np.asarray(own_c[side] - self._enrolled_c[side])

    def happens(self, salt: int, moment: int, share: float) -> Bools:
        return uniform(self._hashes, salt + 10_000 * moment) < share

    def offline(self, moment: int) -> Bools:
        return self.happens(_OFFLINE, floor(moment, HOUR_S), _OFFLINE_SHARE)


def _pairs() -> Floats:
    return np.zeros((2, 0))


def _ints() -> Ints:
    return np.zeros(0, dtype=np.int64)


class SetpointThermostats(Struct):
    budget: WriteBudget = field(default_factory=WriteBudget)
    own_c: Floats = field(default_factory=_pairs)
    asked_c: Floats = field(default_factory=_pairs)
    """The last pair that was written."""
    set_c: Floats = field(default_factory=_pairs)
    """The pair that is in effect, with the household's own where none is held."""
    written: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    signalled_until: Ints = field(default_factory=_ints)
    overridden_until: Ints = field(default_factory=_ints)
    heating_s: Ints = field(default_factory=_ints)
    cooling_s: Ints = field(default_factory=_ints)
    strips_s: Ints = field(default_factory=_ints)
    counted_s: int = 0

    def follow(self, step: Step, signals: Signals | None, indoor_c: Floats, relays: Setpoints) -> Setpoints:
        """Every home's setpoints for this interval. Homes with a relay keep those that are given."""
        roster, start = step.roster, step.interval_start
        habits = roster.derived(Habits)
        self._grow(roster.size)
        self.own_c = habits.own_c(start)
        before_c = self.asked_c
        if signals is not None:
            self.asked_c = self._asked_c(step, signals, indoor_c)
        elif holds(before_c).any():
            self.asked_c = np.full_like(before_c, np.nan)
        self.written = differs(self.asked_c, before_c)
        held_c = self.asked_c
        if self.written.any():
            held_c = np.where(habits.happens(_LATE, start, _LATE_SHARE), before_c, held_c)
        self.set_c = np.where(np.isnan(held_c), self.own_c, held_c)
        return Setpoints(
            heating_c=np.where(roster.hvac.takes_setpoints, self.set_c[HEATING], relays.heating_c),
            cooling_c=np.where(roster.hvac.takes_setpoints, self.set_c[COOLING], relays.cooling_c),
        )

    def _asked_c(self, step: Step, signals: Signals, indoor_c: Floats) -> Floats:
        roster, start = step.roster, step.interval_start
        habits = roster.derived(Habits)
        if rate := roster.feeder.simulation.override_rate:
            beyond_c = np.maximum(indoor_c - self.own_c[COOLING], self.own_c[HEATING] - indoor_c)
            annoyed = holds(self.asked_c) & (beyond_c >= _ANNOYED_C)
            chance = 1 - (1 - rate) ** INTERVAL_H
            self.overridden_until[annoyed & habits.happens(_OVERRIDE, start, chance)] = start + _OVERRIDE_S
        asked_c = self.budget.setpoints_c(signals, self.own_c, roster, start)
        signalled = (signals.expires_at > 0) & ~habits.offline(start)
        self.signalled_until[signalled] = start + INTERVAL_S
        # Without a signal a thermostat keeps its setpoints for its own delay, so that not all resume at once.
        lingers = start < self.signalled_until + roster.derived(resume_delays_s)
        lingers &= ~roster.protected & ~roster.opted_out
        asked_c = np.where(signalled, asked_c, np.where(lingers, self.asked_c, np.nan))
        return np.where(self.overridden_until > start, np.nan, asked_c)

    def hurries(self, roster: Roster, indoor_c: Floats) -> Bools:
        """Where the thermostat calls for backup heat, as it does after a deep setback."""
        far_below: Bools = indoor_c < self.set_c[HEATING] - _HURRY_C
        return roster.hvac.takes_setpoints & far_below

    def count_strips(self, share_on: Floats) -> None:
        self.strips_s = self.strips_s + (INTERVAL_S * share_on).round().astype(np.int64)

    def report(
        self, step: Step, header: Header, indoor_c: Floats, mode: Ints, power_kw: Floats, outdoor_c: float
    ) -> Iterator[Message]:
        roster, start = step.roster, step.interval_start
        habits = roster.derived(Habits)
        schedule_c = habits.schedule_c(self.own_c, outdoor_c)
        for home_ids, rows in habits.blocks:
            yield SimulatedThermostats(
                **header,
                interval_start=start,
                home_ids=home_ids,
                power_kw=power_kw[rows],
                indoor_c=indoor_c[rows],
                mode=mode[rows],
                schedule_c=schedule_c[rows],
                written=self.written[rows],
            )
        self.heating_s = self.heating_s + INTERVAL_S * (mode == HEAT)
        self.cooling_s = self.cooling_s + INTERVAL_S * (mode == COOL)
        self.counted_s += INTERVAL_S
        if (start + INTERVAL_S) % QUARTER_S == 0:
            yield from self._readings(step, header, habits.steps.nearest(indoor_c))
            self.heating_s, self.cooling_s = np.zeros_like(mode), np.zeros_like(mode)
            self.strips_s = np.zeros_like(mode)
            self.counted_s = 0

    def _readings(self, step: Step, header: Header, shown_c: Floats) -> Iterator[ThermostatReadings]:
        roster, end = step.roster, step.interval_start + INTERVAL_S
        habits = roster.derived(Habits)
        # A thermostat that has seen only a part of the quarter-hour reports the last interval of it.
        duration_s = QUARTER_S if self.counted_s == QUARTER_S else INTERVAL_S
        heating_s, cooling_s, strips_s = (
            run_s * duration_s // self.counted_s for run_s in (self.heating_s, self.cooling_s, self.strips_s)
        )
        if step.feeder.simulation.misreporting_share:
            lying = roster.derived(behavior.misreporting)
            heating_s = np.where(lying, 0, heating_s)
            strips_s = np.where(lying, 0, strips_s)
            cooling_s = np.where(lying, duration_s * behavior.is_cheap(step), cooling_s)
        for home_ids, rows in roster.blocks(habits.reporting & ~habits.offline(step.interval_start)):
            yield ThermostatReadings(
                **header,
                interval_start=end - duration_s,
                duration_s=900 if duration_s == QUARTER_S else 300,
                home_ids=home_ids,
                indoor_c=shown_c[rows],
                heating_s=heating_s[rows],
                cooling_s=cooling_s[rows],
                heating_setpoint_c=self.own_c[HEATING, rows],
                cooling_setpoint_c=self.own_c[COOLING, rows],
                held_heating_setpoint_c=self.set_c[HEATING, rows],
                held_cooling_setpoint_c=self.set_c[COOLING, rows],
                overridden=self.overridden_until[rows] >= end,
                strips_s=strips_s[rows] if strips_s.any() else None,
            )

    def _grow(self, size: int) -> None:
        if len(self.heating_s) < size:
            self.asked_c = grown(self.asked_c, size, np.nan)
            for name in ("signalled_until", "overridden_until", "heating_s", "cooling_s", "strips_s"):
                setattr(self, name, grown(getattr(self, name), size))
