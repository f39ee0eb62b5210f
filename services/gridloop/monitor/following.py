"""Whether a reading shows that its device did what its signal asked.

A device that may run need not, so what can be seen is a refusal to hold back, and a setpoint that is not
given back. Each rule leaves room for a signal that comes late in its interval, and for what goes before any
signal: temperature limits and the compressor.
"""

import logging
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.message import Batch, Message
from gridloop.contracts.readings import (
    COOL,
    HEAT,
    DeviceReadings,
    HvacReadings,
    MeterReadings,
    ThermostatReadings,
)
from gridloop.contracts.timegrid import DAY_S, INTERVAL_S
from gridloop.monitor.slots import NONE, look_up
from gridloop.runtime.homes.ratings import most_believed_kw
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.homes.setpoints import LEAST_WRITES
from gridloop.signals.feeder import (
    LONGEST_RESUME_DELAY_S,
    ActiveDecisions,
    SignalRules,
    Signals,
    expiry,
    signals_at,
)

KEPT_S = 2700
"""Readings that come later than this are not checked."""
_RUNNING_SHARE = 0.2
"""Of the most that a device can draw. Less is standby, or a fan."""
_NEAR_LIMIT_C = 1.0
_SWING_C = 1.5
"""How far past its setpoint a thermostat that obeys may still run."""
_HALF_STEP_C = 0.25
_STEP_C = 0.45
"""Just under the smallest step of a setpoint."""
_SETPOINT_WITHIN_S = 900
"""How long a thermostat has to show a new setpoint."""
_GIVEN_BACK_WITHIN_S = LONGEST_RESUME_DELAY_S + _SETPOINT_WITHIN_S

Readings = DeviceReadings | ThermostatReadings | MeterReadings

log = logging.getLogger(__name__)


class Checks(NamedTuple):
    """For each row of some readings."""

    checked: Bools
    lapsed: Bools


class RecentSignals:
    """What a feeder's homes were told in each of the last intervals."""

    def __init__(self, rules: SignalRules) -> None:
        self._rules = rules
        self._decisions: list[Any] = []
        self._roster: Roster | None = None
        self._by_interval: dict[int, Signals] = {}
        self._writes_back_at: dict[str, float] = {}
        """By account, for thermostats that lately held a setpoint: when their budget allows another."""

    def take(self, decision: Message, roster: Roster, now: int) -> None:
        self._decisions = [old for old in self._decisions if expiry(old) > now - KEPT_S]
        if expiry(decision) > now - KEPT_S:
            self._decisions.append(
                of_known_homes(decision, roster) if isinstance(decision, Batch) else decision
            )
            self._by_interval.clear()

    def during(self, interval_start: int, roster: Roster) -> Signals:
        if roster is not self._roster or len(self._by_interval) > KEPT_S // INTERVAL_S:
            self._roster, self._by_interval = roster, {}
        if interval_start not in self._by_interval:
            self._by_interval[interval_start] = self._signals(interval_start, roster)
        return self._by_interval[interval_start]

    def may_lack_writes(self, roster: Roster, rows: Ints, holding: Bools, now: int) -> Bools:
        """Gateways leave out a setback for which no write is left, and do not say so to the monitor."""
        accounts = [roster.homes[row].account for row in rows.tolist()]
        since = now - _SETPOINT_WITHIN_S
        lacking = np.array([self._writes_back_at.get(name, 0) > since for name in accounts], dtype=bool)
        back_at = now + LEAST_WRITES * DAY_S / roster.hvac.writes_per_day[rows]
        self._writes_back_at |= {accounts[at]: back_at[at] for at in np.flatnonzero(holding).tolist()}
        return lacking

    def forget(self, account: str) -> None:
        self._writes_back_at.pop(account, None)

    def _signals(self, start: int, roster: Roster) -> Signals:
        decisions = ActiveDecisions()
        decisions.take((each for each in self._decisions if each.interval_start <= start), start)
        try:
            return signals_at(self._rules, decisions, roster, start)
        except (ValueError, IndexError, KeyError):
            log.exception(
                "decisions could not be turned into signals", extra={"feeder": roster.feeder.feeder_id}
            )
            self._decisions = []
            return Signals.empty(roster.size)


def of_known_homes(batch: Any, roster: Roster) -> Any:
    """It shares the roster's ids too, which are most of a batch's memory."""
    rows = look_up(roster.row_of, batch.home_ids)
    is_known = rows != NONE
    known = batch if is_known.all() else batch.only(is_known)
    return replace(known, home_ids=tuple(map(roster.home_ids.__getitem__, rows[is_known].tolist())))


def check(
    readings: DeviceReadings | ThermostatReadings, rows: Ints, roster: Roster, told: RecentSignals
) -> Checks:
    """A device is held to what it was asked in both the reading's interval and the one before."""
    if isinstance(readings, ThermostatReadings):
        return _check_setpoints(readings, rows, roster, told)
    before, during = (told.during(readings.interval_start - back_s, roster) for back_s in (INTERVAL_S, 0))
    waits = _told_to_wait(before, readings.device, rows) & _told_to_wait(during, readings.device, rows)
    if isinstance(readings, HvacReadings):
        cut_kw = np.maximum(_cut_to_kw(before, roster)[rows], _cut_to_kw(during, roster)[rows])
        hvac = roster.hvac
        waits |= np.where(readings.mode == HEAT, hvac.heating_kw[rows], hvac.cooling_kw[rows]) > cut_kw
        setback_c = np.minimum(before.setback_c[rows], during.setback_c[rows])
        return _check_relays(readings, rows, roster, waits, setback_c)
    runs = np.abs(readings.power_kw) > _RUNNING_SHARE * most_believed_kw(roster, readings.device)[rows]
    return Checks(waits, waits & runs)


def _told_to_wait(signals: Signals, device: str, rows: Ints) -> Bools:
    if device not in signals.devices:
        return np.zeros(len(rows), dtype=bool)
    waits: Bools = signals.devices[device].power_kw[rows] == 0
    return waits


def _cut_to_kw(signals: Signals, roster: Roster) -> Floats:
    """The most that a home may draw while one of its strips is off. Any other limit is only a price."""
    interrupted = np.zeros(roster.size, dtype=bool)
    for color, served in signals.strips.items():
        interrupted |= ~served & roster.derived(_subscribed)[color]
    return np.where(interrupted & ~roster.derived(_has_own_power), signals.limit_kw, np.inf)


def _subscribed(roster: Roster) -> dict[str, Bools]:
    """By color, the homes that have such a strip."""
    homes: dict[str, Bools] = defaultdict(lambda: np.zeros(roster.size, dtype=bool))
    for row, home in enumerate(roster.homes):
        for strip in home.subscription.strips if home.subscription else ():
            homes[strip.color][row] = True
    return homes


def _has_own_power(roster: Roster) -> Bools:
    return np.array([any(each.sells for each in home.devices.values()) for home in roster.homes], dtype=bool)


def _check_relays(
    readings: HvacReadings, rows: Ints, roster: Roster, waits: Bools, setback_c: Floats
) -> Checks:
    hvac, indoor_c = roster.hvac, readings.indoor_c
    draws = readings.power_kw > _RUNNING_SHARE * hvac.cooling_kw[rows]
    cools = draws & (readings.mode == COOL) & (indoor_c < hvac.max_temperature_c[rows] - _NEAR_LIMIT_C)
    heats = draws & (readings.mode == HEAT) & (indoor_c > hvac.min_temperature_c[rows] + _NEAR_LIMIT_C)
    heats &= ~hvac.gas[rows]
    too_cool = cools & (indoor_c < hvac.cooling_setpoint_c[rows] + setback_c - _SWING_C)
    too_warm = heats & (indoor_c > hvac.heating_setpoint_c[rows] - setback_c + _SWING_C)
    checked = waits | (setback_c > 0)
    if readings.unchanged_s is not None:
        started_earlier = (cools | heats) & (readings.unchanged_s > INTERVAL_S)
        checked &= ~(started_earlier & (readings.unchanged_s <= hvac.min_on_s[rows]))
    return Checks(checked, checked & np.where(waits, cools | heats, too_cool | too_warm))


def _check_setpoints(readings: ThermostatReadings, rows: Ints, roster: Roster, told: RecentSignals) -> Checks:
    """A side is checked if it has been moved from the household's own throughout the last minutes.

    Any of the setpoints of those minutes will do. Arrays have a row for heating and one for cooling.
    """
    own_c = np.stack([readings.heating_setpoint_c, readings.cooling_setpoint_c])
    held = (readings.held_heating_setpoint_c, readings.held_cooling_setpoint_c)
    held_c = np.stack([np.full(len(rows), np.nan) if side is None else side for side in held])
    moved, matched = np.isfinite(held_c), np.zeros(own_c.shape, dtype=bool)
    named = np.zeros(len(rows), dtype=bool)
    for start in range(readings.end - _SETPOINT_WITHIN_S, readings.end, INTERVAL_S):
        signals = told.during(start, roster)
        asked_c, slack_c = _asked_setpoints(signals, own_c, rows, roster)
        moved &= np.abs(asked_c - own_c) > slack_c
        matched |= np.abs(held_c - asked_c) <= slack_c
        # An event's setback needs writes of the gateways' budget, also beside a named setpoint.
        named |= (slack_c == _HALF_STEP_C).any(axis=0) & ~_held_by_event(signals, rows)
    holding = np.asarray((np.abs(held_c - own_c) > _STEP_C).any(axis=0))
    excused = told.may_lack_writes(roster, rows, holding, readings.end) & ~named
    refuses = (moved & ~matched).any(axis=0)
    checked = np.asarray(moved.any(axis=0) & ~(refuses & excused))
    stuck = holding & _nothing_asked(readings, own_c, rows, roster, told) if holding.any() else holding
    by_hand = np.zeros(len(rows), dtype=bool) if readings.overridden is None else readings.overridden
    return Checks((checked | stuck) & ~by_hand, ((checked & refuses) | stuck) & ~by_hand)


def _nothing_asked(
    readings: ThermostatReadings, own_c: Floats, rows: Ints, roster: Roster, told: RecentSignals
) -> Bools:
    """The homes that have had the time to go back to their own setpoints."""
    first = readings.end - _GIVEN_BACK_WITHIN_S
    free = np.full(len(rows), first >= readings.known_at - KEPT_S)
    for start in range(first, readings.end, INTERVAL_S):
        asked_c, _ = _asked_setpoints(told.during(start, roster), own_c, rows, roster)
        free &= np.isnan(asked_c).all(axis=0)
    return free


def _asked_setpoints(signals: Signals, own_c: Floats, rows: Ints, roster: Roster) -> tuple[Floats, Floats]:
    """The setpoints, and how far off a thermostat may be. A setback is cut to its steps and its limits."""
    hvac, setback_c = roster.hvac, np.broadcast_to(signals.setback_c[rows], own_c.shape)
    if signals.setpoint_setback_c is not None:
        setback_c = np.maximum(setback_c, signals.setpoint_setback_c[:, rows])
    heating_c = np.maximum(own_c[0] - setback_c[0], hvac.min_temperature_c[rows])
    cooling_c = np.minimum(own_c[1] + setback_c[1], hvac.max_temperature_c[rows])
    set_back_c = np.stack([np.where(hvac.gas[rows], np.nan, heating_c), cooling_c])
    asked_c = np.where(setback_c > 0, set_back_c, np.nan)
    # A small setback would be lost in the slack that a large one needs.
    slack_c = np.clip(setback_c / 2, _STEP_C, _NEAR_LIMIT_C)
    if signals.setpoints_c is None:
        return asked_c, slack_c
    named_c = signals.setpoints_c[:, rows]
    # In an event the deeper of the two holds. One that is nearly as deep may be passed by a rounded setback.
    ahead_c = np.stack([asked_c[0] - named_c[0], named_c[1] - asked_c[1]])
    by_event = _held_by_event(signals, rows) & (ahead_c < _HALF_STEP_C)
    unnamed = np.isnan(named_c) | by_event
    return np.where(unnamed, asked_c, named_c), np.where(unnamed, slack_c, _HALF_STEP_C)


def _held_by_event(signals: Signals, rows: Ints) -> Bools:
    return np.zeros(len(rows), dtype=bool) if signals.held_by_event is None else signals.held_by_event[rows]
