"""The setpoints between which one interval's auction chooses for each thermostat, and what each would draw.

Temperatures here are signed so that more always means less running: cooling's as they are, heating's negated.
"""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.market import SetpointBids
from gridloop.contracts.readings import HEAT
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.homes.setpoints import COOLING, HEATING, LEAK_DUTY, LEAST_WRITES, Steps

# The costs of a write were chosen on Dallas's July 2021, August 2020 and June 2023.
_WRITE_COST = 3.0
"""In USD/MWh times degrees, for a home that has all its writes left."""
_SCARCITY = 4.0
"""A home's last write costs e to this power times as much."""
_BUSY_DUTY = 0.17
"""A unit that runs less than this has less to gain from a write."""
_BACKUP_C = 1.1
"""Some thermostats call for backup heat from 2 °F below their setpoints."""
_MOST_AHEAD_C = 2.0
_CLEAR_OF_OTHER_C = 0.5
"""Running ahead stops this far short of the household's other setpoint, so that it never sets that off."""
_LEAST_SPAN_C = 1.6
"""Thermostats refuse a pair that is closer than about 3 °F, unless it was so already."""


def steps_of(roster: Roster) -> Steps:
    return Steps(roster.hvac)


class Choice:
    """``bids`` has a row for each home of the roster."""

    def __init__(
        self, bids: SetpointBids, roster: Roster, held_c: Floats, air_c: Floats, writes: Floats
    ) -> None:
        hvac = roster.hvac
        self._bids = bids
        steps = self._steps = roster.derived(steps_of)
        heats = self._heats = bids.mode == HEAT
        sign = self._sign = np.where(heats, -1.0, 1.0)
        self.rated_kw = np.where(heats, bids.heating_kw, hvac.cooling_kw)
        self._most_heating_kw = hvac.heating_kw + hvac.strips_kw
        self.own = np.where(heats, -bids.heating_setpoint_c, bids.cooling_setpoint_c)
        self._span_c = bids.cooling_setpoint_c - bids.heating_setpoint_c
        self._air = sign * air_c
        self._steady_duty = (
            bids.needed_duty
            + bids.mass_duty * (sign * bids.mass_c - self._air)
            - LEAK_DUTY * (self._air - self.own)
        )

        ahead_c = np.clip(self._span_c - _CLEAR_OF_OTHER_C, 0, _MOST_AHEAD_C)
        least = self._up(np.maximum(self.own - ahead_c, np.where(heats, -steps.highest_c, steps.lowest_c)))
        most = np.where(heats, -steps.lowest_c, steps.highest_c)
        # A household that has set its thermostat beyond its own limits is left alone.
        steered = (self.rated_kw > 0) & ~bids.overridden & (self.own < most + steps.step_c)
        self._least = np.where(steered, np.minimum(least, self.own), self.own)
        self._most = np.where(steered, np.maximum(most, self.own), self.own)

        held = np.where(heats, -held_c[HEATING], held_c[COOLING])
        # The schedule may have moved, or the mode have changed, since the setpoint was written.
        self.held = np.where((held >= self._least) & (held <= self._most), held, self.own)
        self.may_write = writes >= LEAST_WRITES
        self._write_cost = _WRITE_COST * np.exp(_SCARCITY * (1 - writes / hvac.writes_per_day))

    def wanted(self, price_usd_mwh: float) -> Floats:
        """The setpoint that a price implies, where getting there is worth a write."""
        bids, own, held = self._bids, self.own, self.held
        ideal = own + (price_usd_mwh - bids.price_usd_mwh) / bids.slope_usd_mwh_c
        best = np.clip(self._sign * self._steps.nearest(self._sign * ideal), self._least, self._most)
        best = np.where(np.abs(best - own) < self._steps.step_c / 2, own, best)
        # Once the price no longer leans the way of the held setpoint, the household gets its own back.
        lapsed = (ideal - own) * np.sign(held - own) < self._steps.step_c / 4
        otherwise = np.where(lapsed, own, held)
        gain = bids.slope_usd_mwh_c / 2 * ((otherwise - ideal) ** 2 - (best - ideal) ** 2)
        gain *= np.clip(bids.needed_duty / _BUSY_DUTY, 0.0, 1.0)
        worth_it = (gain > self._write_cost) & (self.may_write | (best == own))
        return np.where(worth_it, best, otherwise)

    def waiting(self, setpoint: Floats) -> Floats:
        """The setpoint at which a unit that holds this one would rest for an interval."""
        resting = self._up(np.maximum(setpoint, self._air) + self._steps.step_c / 2)
        return np.clip(resting, self.own, self._most)

    def price_usd_mwh(self, setpoint: Floats) -> Floats:
        return self._bids.price_usd_mwh + self._bids.slope_usd_mwh_c * (setpoint - self.own)

    @property
    def write_usd_mwh(self) -> Floats:
        """What a write for one step costs, as a price."""
        return np.asarray(self._write_cost / self._steps.step_c)

    def duty(self, setpoint: Floats) -> Floats:
        """The share of the interval for which each unit is expected to run."""
        return np.clip(self._steady_duty + (self._air - setpoint) / self._bids.run_c, 0.0, 1.0)

    def power_kw(self, setpoint: Floats) -> Floats:
        """The mean over the interval. Far below its setpoint, a heat pump turns on all its strips."""
        hurries = self._heats & (self._air - setpoint > _BACKUP_C)
        return np.where(hurries, self._most_heating_kw, self.rated_kw) * self.duty(setpoint)

    def air_after_c(self, setpoint: Floats) -> Floats:
        return self._sign * (self._air + self._bids.run_c * (self._steady_duty - self.duty(setpoint)))

    def pair_c(self, setpoint: Floats) -> Floats:
        """The pair to hold. The other mode's setpoint makes way for one that runs ahead."""
        steps = self._steps
        apart = -self._up(np.minimum(self._span_c, _LEAST_SPAN_C) - setpoint, -self._sign)
        other_c = np.where(apart < self.own - self._span_c - steps.step_c / 4, self._sign * apart, np.nan)
        other_c = np.where(setpoint < self.own, other_c.clip(steps.lowest_c, steps.highest_c), np.nan)
        moved_c = np.where(setpoint == self.own, np.nan, self._sign * setpoint)
        return np.where(self._heats, [moved_c, other_c], [other_c, moved_c])

    def _up(self, value: Floats, sign: Floats | None = None) -> Floats:
        """The next setpoint that the thermostat can take, at or above a signed temperature."""
        negated = (self._sign if sign is None else sign) < 0
        return np.where(negated, -self._steps.below(-value), self._steps.above(value))
