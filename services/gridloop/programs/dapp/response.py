"""A home's energy manager: it keeps heating and cooling at the lower price, as far as comfort allows.

It answers a personal limit and the common time-of-use price by the same two rules. It waits while running
would cost the high price, until the home has drifted as far as the household accepts; and it runs ahead a
little in the hours before. Cars, water heaters and batteries fit themselves into the room that is left.
"""

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.chance import mix, uniform
from gridloop.contracts.dapp import PowerProfiles
from gridloop.contracts.readings import COOL, HEAT, OFF
from gridloop.contracts.timegrid import HOUR_S, local_time
from gridloop.programs.dapp.setbacks import drift_c
from gridloop.programs.dapp.time_of_use import time_of_use_ratio
from gridloop.runtime.homes.roster import Roster
from gridloop.simulator.feeder import Response

_IGNORING_SALT, _PHASE_SALT, _AHEAD_SALT = 5001, 5002, 5003
_AHEAD_C = 1.0
_CLEAR_OF_OTHER_SETPOINT_C = 0.75


def respond(home: Response) -> None:
    roster, signals = home.step.roster, home.signals
    hvac, indoor_c, units = roster.hvac, home.homes.temperatures_c[0], home.homes.thermostats
    listening = roster.derived(_listening) & (signals.expires_at > 0)
    mode = np.where(home.own_mode != OFF, home.own_mode, units.last_running_mode)
    rated_kw = np.where(mode == HEAT, hvac.heating_kw_at(home.outdoor_c), hvac.cooling_kw)
    if roster.feeder.dapp.pricing == "time_of_use":
        cheap, dear_soon = _by_the_clock(home)
    else:
        cheap, dear_soon = _within_limit(home, rated_kw), _asked_to_shift_soon(home)

    # How far the home is on the uncomfortable side of its setpoint.
    gap_c = np.where(mode == COOL, indoor_c - hvac.cooling_setpoint_c, hvac.heating_setpoint_c - indoor_c)
    waits = listening & hvac.present & ~cheap & (home.own_mode != OFF) & (gap_c < roster.derived(drift_c))
    in_season = np.where(mode == COOL, home.outdoor_c > indoor_c, home.outdoor_c < indoor_c) & (mode != OFF)
    runs_ahead = listening & cheap & dear_soon & in_season & (gap_c > -roster.derived(_ahead_c))
    runs_ahead &= (home.own_mode == OFF) & (rated_kw > 0) & hvac.present
    if signals.setpoint_setback_c is not None:
        signals.setpoint_setback_c[:, roster.enrolled("dapp") & ~listening] = 0
    if waits.any() or runs_ahead.any():
        commands = signals.commands("hvac")
        commands.power_kw[waits] = 0
        commands.power_kw[runs_ahead] = rated_kw[runs_ahead]
        commands.mode[runs_ahead] = mode[runs_ahead]

    if roster.feeder.dapp.pricing == "time_of_use":
        signals.limit_kw[listening & ~cheap] = 0
    else:
        # While heating or cooling saves up, other devices must not spend the allowance.
        signals.limit_kw[waits] = np.minimum(signals.limit_kw, home.other_load_kw)[waits]
        signals.limit_kw[roster.enrolled("dapp") & ~listening] = np.nan


def _within_limit(home: Response, rated_kw: Floats) -> Bools:
    """Unused allowance is saved up until it pays for one interval of running.

    Spending each slot's allowance from its start would make all homes start together.
    """
    roster, memory, units = home.step.roster, home.memory, home.homes.thermostats
    saved_kw = memory.get("saved_kw", np.zeros(0))
    if len(saved_kw) < roster.size:
        phase_kw = uniform(roster.hashes, _PHASE_SALT) * rated_kw
        saved_kw = np.concatenate([saved_kw, phase_kw[len(saved_kw) :]])
    allowed_kw = np.nan_to_num(home.signals.limit_kw - home.other_load_kw)
    spent_kw = np.where(units.mode != OFF, rated_kw, 0.0) + home.last_device_kw
    saved_kw = np.clip(saved_kw - spent_kw, 0, rated_kw) + allowed_kw
    memory["saved_kw"] = saved_kw
    return np.asarray(saved_kw - home.least_device_kw >= rated_kw)


def _asked_to_shift_soon(home: Response) -> Bools:
    roster, now = home.step.roster, home.step.interval_start
    until_s = np.full(roster.size, np.inf)
    for profiles in home.decisions.of(PowerProfiles):
        if profiles.interval_start <= now:
            slot, into_s = divmod(now - profiles.interval_start, profiles.step_s)
            shifts = profiles.store_kw[:, slot:] < 0
            first_s = shifts.argmax(axis=1) * profiles.step_s - into_s
            until_s[roster.rows(profiles.home_ids)] = np.where(shifts.any(axis=1), first_s, np.inf)
    return np.asarray((until_s > 0) & (until_s <= roster.derived(_ahead_s)))


def _by_the_clock(home: Response) -> tuple[Bools, Bools]:
    roster = home.step.roster
    local = local_time(home.step.interval_start, roster.feeder.timezone)
    hours = next(hours for hours in range(24) if time_of_use_ratio((local.hour + hours) % 24) > 1)
    until_s = hours * HOUR_S - local.minute * 60
    return np.full(roster.size, hours > 0), until_s <= roster.derived(_ahead_s)


def _ahead_s(roster: Roster) -> Floats:
    """From one to three hours, for households do not all start at once."""
    return (1 + 2 * uniform(roster.hashes, _AHEAD_SALT)) * HOUR_S


def _listening(roster: Roster) -> Bools:
    chance = uniform(mix(roster.hashes, roster.feeder.simulation.seed), _IGNORING_SALT)
    return roster.responsive("dapp") & (chance >= roster.feeder.dapp.ignoring_share)


def _ahead_c(roster: Roster) -> Floats:
    """Never so far that cooling sets off the heating, or the other way round."""
    between_c = roster.hvac.cooling_setpoint_c - roster.hvac.heating_setpoint_c
    return np.asarray(np.clip(between_c - _CLEAR_OF_OTHER_SETPOINT_C, 0, _AHEAD_C))
