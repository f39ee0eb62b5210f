"""Whether a reading shows that its device did what its signal asked.

Only a refusal to hold back can be seen: a device that may run need not. Each rule leaves room for a signal
that comes late in its interval, and for what goes before any signal: temperature limits and the compressor.
"""

import logging
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.message import Batch, Message
from gridloop.contracts.readings import COOL, HEAT, DeviceReadings, HvacReadings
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


def check(readings: DeviceReadings, rows: Ints, roster: Roster, told: RecentSignals) -> Checks:
    """A device is held to what it was asked in both the reading's interval and the one before."""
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


def _check_relays(readings: HvacReadings, rows: Ints, roster: Roster, waits: Bools, setback_c: Any) -> Checks:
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
