"""Whether a reading shows that its device did what its signal asked.

Only a refusal to hold back can be seen: a device that may run need not. Each rule leaves room for a signal
that comes late in its interval, and for what goes before any signal: temperature limits and the compressor.
"""

import logging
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
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.homes.ratings import most_believed_kw
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import ActiveDecisions, SignalRules, Signals, expiry, signals_at

KEPT_S = 1800
"""Readings that come later than this are not checked."""
_RUNNING_SHARE = 0.2
"""Of the most that a device can draw. Less is standby, or a fan."""
_NEAR_LIMIT_C = 1.0
_SWING_C = 1.5
"""How far past its setpoint a thermostat that obeys may still run."""
_HALF_STEP_C = 0.25
_SETPOINT_WITHIN_S = 900
"""How long a thermostat has to show a new setpoint."""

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
    rows = [roster.row_of.get(home_id, -1) for home_id in batch.home_ids]
    known = batch.only(np.array(rows) >= 0) if -1 in rows else batch
    return replace(known, home_ids=tuple(roster.home_ids[row] for row in rows if row >= 0))


def check(
    readings: DeviceReadings | ThermostatReadings, rows: Ints, roster: Roster, told: RecentSignals
) -> Checks:
    """A device is held to what it was asked in both the reading's interval and the one before."""
    if isinstance(readings, ThermostatReadings):
        return _check_setpoints(readings, rows, roster, told)
    before, during = (told.during(readings.interval_start - back_s, roster) for back_s in (INTERVAL_S, 0))
    waits = _told_to_wait(before, readings.device, rows) & _told_to_wait(during, readings.device, rows)
    if isinstance(readings, HvacReadings):
        setback_c = np.minimum(before.setback_c[rows], during.setback_c[rows])
        return _check_relays(readings, rows, roster, waits, setback_c)
    runs = np.abs(readings.power_kw) > _RUNNING_SHARE * most_believed_kw(roster, readings.device)[rows]
    return Checks(waits, waits & runs)


def _told_to_wait(signals: Signals, device: str, rows: Ints) -> Bools:
    if device not in signals.devices:
        return np.zeros(len(rows), dtype=bool)
    waits: Bools = signals.devices[device].power_kw[rows] == 0
    return waits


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
    for start in range(readings.end - _SETPOINT_WITHIN_S, readings.end, INTERVAL_S):
        asked_c, slack_c = _asked_setpoints(told.during(start, roster), own_c, rows, roster)
        moved &= np.abs(asked_c - own_c) > slack_c
        matched |= np.abs(held_c - asked_c) <= slack_c
    if readings.overridden is not None:
        moved &= ~readings.overridden
    return Checks(np.asarray(moved.any(axis=0)), np.asarray((moved & ~matched).any(axis=0)))


def _asked_setpoints(signals: Signals, own_c: Floats, rows: Ints, roster: Roster) -> tuple[Floats, Floats]:
    """The setpoints, and how far off a thermostat may be. A setback is cut to its steps and its limits."""
    hvac, setback_c = roster.hvac, signals.setback_c[rows]
    heating_c = np.maximum(own_c[0] - setback_c, hvac.min_temperature_c[rows])
    cooling_c = np.minimum(own_c[1] + setback_c, hvac.max_temperature_c[rows])
    set_back_c = np.stack([np.where(hvac.gas[rows], np.nan, heating_c), cooling_c])
    asked_c = np.where(setback_c > 0, set_back_c, np.nan)
    slack_c = np.full(own_c.shape, _NEAR_LIMIT_C)
    if signals.setpoints_c is None:
        return asked_c, slack_c
    named_c = signals.setpoints_c[:, rows]
    return np.where(np.isnan(named_c), asked_c, named_c), np.where(np.isnan(named_c), slack_c, _HALF_STEP_C)
