"""Simulated homes under priority service: each fits its heating and cooling under its served strips."""

from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.priority import COLORS, SHORTAGE_USD_MWH
from gridloop.contracts.readings import HEAT, OFF
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_H, day_bounds, local_date
from gridloop.programs.priority.control import Room, Wish, fit
from gridloop.programs.priority.signal import Subscribers
from gridloop.programs.priority.values import HOURS, Values, likely_changes, value_function
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.simulator.feeder import Response
from gridloop.simulator.thermostat import safe_mode

_LEAST_WORTH = 0.1
"""Running is worth this share of a shortage at the setpoint, and all of it at the temperature limit."""
_LATER_WORTH = 0.5
"""The same share for the running that a saved credit allows later in the day."""
_OUTCOMES = np.array([0.4, 1.0, 1.6])[:, None]
"""An hour's use, in multiples of what is usual."""
_LEARNING = 0.4
_REPLAN_S = 3 * DAY_S


def respond(home: Response) -> None:
    roster, signals, memory = home.step.roster, home.signals, home.memory
    subscribers = roster.derived(Subscribers)
    strips, everywhere = subscribers.strips, np.ones(roster.size, dtype=bool)
    served = np.array([signals.strips.get(color, everywhere) for color in COLORS])
    units, indoor_c = home.homes.thermostats, home.homes.temperatures_c[0]
    forced = safe_mode(np.zeros(roster.size, dtype=np.int64), units, roster.hvac, indoor_c)
    must_kw = home.other_load_kw + _rated_kw(home, forced)
    firm_kw = must_kw + home.least_device_kw
    wanted_kw = np.where(forced == OFF, _rated_kw(home, home.own_mode), 0.0)
    told = subscribers.homes & (signals.expires_at > 0)
    if not roster.derived(_counts_credits):
        room = Room(np.where(served, strips.power_kw, 0.0).sum(axis=0), np.zeros(roster.size))
        (granted_kw,) = fit(firm_kw, [Wish(wanted_kw, SHORTAGE_USD_MWH)], room).granted_kw
    else:
        _count(home, subscribers)
        _review(home, subscribers, len(COLORS) - served.sum(axis=0))
        room_kwh = strips.room_kwh(served, np.maximum(strips.credits_kwh - memory["used_kwh"], 0), INTERVAL_H)
        counted_kw = np.where(strips.counted, room_kwh, 0.0).sum(axis=0) / INTERVAL_H
        room = Room(room_kwh.sum(axis=0) / INTERVAL_H - counted_kw, counted_kw, memory["credit_usd_mwh"])
        (granted_kw,) = fit(firm_kw, [Wish(wanted_kw, _worth_usd_mwh(home))], room).granted_kw
        memory["last_kw"] = must_kw + np.where(told, granted_kw, wanted_kw)
        memory["room_kwh"] = room_kwh
        # Other devices can wait, or give power, so they get credits only while those are plentiful.
        plentiful = memory["credit_usd_mwh"] <= _LEAST_WORTH * SHORTAGE_USD_MWH
        np.copyto(signals.limit_kw, room.open_kw + np.where(plentiful, counted_kw, 0.0), where=told)
    signals.commands("hvac").power_kw[told & (granted_kw < wanted_kw)] = 0


def _count(home: Response, subscribers: Subscribers) -> None:
    """The last interval's use, now that all devices have had their turn."""
    memory, size = home.memory, home.step.roster.size
    if len(memory.get("last_kw", ())) < size:
        _grow(memory, size)
    used_kwh = (memory["last_kw"] + home.last_device_kw) * INTERVAL_H
    memory["used_kwh"] = memory["used_kwh"] + subscribers.strips.draw_kwh(used_kwh, memory["room_kwh"])
    memory["hour_kwh"] = memory["hour_kwh"] + used_kwh


def _rated_kw(home: Response, mode: Ints) -> Floats:
    hvac = home.step.roster.hvac
    running_kw = np.where(mode == HEAT, hvac.heating_kw_at(home.outdoor_c), hvac.cooling_kw)
    return np.where(hvac.present & (mode != OFF), running_kw, 0.0)


def _counts_credits(roster: Roster) -> bool:
    return bool(roster.derived(Subscribers).strips.counted.any())


def _bands_c(roster: Roster) -> tuple[Floats, Floats]:
    hvac = roster.hvac
    below, above = (
        hvac.heating_setpoint_c - hvac.min_temperature_c,
        hvac.max_temperature_c - hvac.cooling_setpoint_c,
    )
    return below.clip(0.1), above.clip(0.1)


def _worth_usd_mwh(home: Response) -> Floats:
    hvac, indoor_c = home.step.roster.hvac, home.homes.temperatures_c[0]
    below_c, above_c = home.step.roster.derived(_bands_c)
    strayed = np.maximum(
        (hvac.heating_setpoint_c - indoor_c) / below_c, (indoor_c - hvac.cooling_setpoint_c) / above_c
    )
    worth: Floats = SHORTAGE_USD_MWH * (_LEAST_WORTH + (1 - _LEAST_WORTH) * np.maximum(strayed, 0.0))
    return worth


class _Outlook:
    """A cache of the value function, which follows from the roster and the usual use that is in memory."""

    def __init__(self, roster: Roster) -> None:
        self.planned_kw: Floats | None = None
        self.values: Values | None = None
        self.strips = roster.derived(Subscribers).strips
        self.changes = likely_changes([terms.reliability for terms in roster.feeder.priority.terms])

    def of(self, planned_kw: Floats) -> Values:
        if self.values is None or planned_kw is not self.planned_kw:
            self.planned_kw = planned_kw
            self.values = value_function(planned_kw[:, None] * _OUTCOMES, self.strips, self.changes, None)
        return self.values


def _review(home: Response, subscribers: Subscribers, interrupted: Ints) -> None:
    """Each hour, learn what is usual and value the credits that are left. They are renewed at midnight."""
    memory, roster, start = home.memory, home.step.roster, home.step.interval_start
    if start < memory.get("review_at", 0):
        return
    if start == memory.get("review_at"):
        usual_kw, hour = memory["usual_kw"].copy(), memory["hour"]
        usual_kw[hour] += (memory["hour_kwh"] - usual_kw[hour]) * np.where(usual_kw[hour], _LEARNING, 1.0)
        memory["usual_kw"] = usual_kw
    if start >= memory.get("day_end", 0):
        timezone = roster.feeder.timezone
        memory["day_start"], memory["day_end"] = day_bounds(local_date(start, timezone), timezone)
        memory["used_kwh"] = np.zeros((len(COLORS), roster.size))
        if start >= memory.get("plan_at", 0) and memory["usual_kw"].all(axis=0).any():
            memory["planned_kw"], memory["plan_at"] = memory["usual_kw"], start + _REPLAN_S - HOUR_S
    hours = (start - memory["day_start"]) // HOUR_S
    memory["hour"] = min(hours, HOURS - 1)
    memory["review_at"] = memory["day_start"] + (hours + 1) * HOUR_S
    memory["hour_kwh"] = np.zeros(roster.size)
    strips = subscribers.strips
    left_kwh = np.where(strips.counted, strips.credits_kwh - memory["used_kwh"], 0.0).clip(0).sum(axis=0)
    values = roster.derived(_Outlook).of(memory["planned_kw"])
    _, needed = values.margins(memory["hour"], interrupted, np.zeros(roster.size), left_kwh)
    memory["credit_usd_mwh"] = needed * (_LATER_WORTH * SHORTAGE_USD_MWH)


def _grow(memory: dict[str, Any], size: int) -> None:
    for rows, names in (
        ((), ("last_kw", "hour_kwh", "credit_usd_mwh")),
        ((HOURS,), ("usual_kw", "planned_kw")),
        ((len(COLORS),), ("used_kwh", "room_kwh")),
    ):
        for name in names:
            memory[name] = grown(memory.get(name, np.zeros((*rows, 0))), size)
