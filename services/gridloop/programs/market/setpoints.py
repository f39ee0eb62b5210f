"""Thermostats that take setpoints, in the auction.

Each makes two ordinary bids: for the mean power that it draws at the setpoint it has, and for the further
power that it would draw at the setpoint it wants. Each bid's price allows for the write that it saves or
costs, so that homes do not swap places in every interval while a limit binds.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Bools, Floats, Ints, total
from gridloop.contracts.market import Bids, SetpointAwards, SetpointBids
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.programs.market.bidding.hvac import UNDER_CAP
from gridloop.programs.market.control_group import market_day
from gridloop.programs.market.setpoint_choice import Choice
from gridloop.runtime.homes.roster import grown
from gridloop.runtime.homes.setpoints import COOLING, HEATING, differs, refilled
from gridloop.runtime.processor import Step

_READING_ERROR_C = 0.6
"""A reading lies this far from the mean of a cycle, for it is rounded and the air swings."""
_KEPT_INTERVALS = 6
_BIAS_S = 3600
_DEAR = 1.1


class UsualDay(Struct):
    """The load that the feeder would draw with no market, over about the last day."""

    mean_kw: float = 0.0
    watched_s: int = 0


class Held(Struct):
    """What the market knows of each thermostat between its reports."""

    held_c: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    writes: Floats = field(default_factory=lambda: np.zeros(0))
    """Those that are left of its budget."""
    air_c: Floats = field(default_factory=lambda: np.zeros(0))
    """The temperature over a whole cycle. NaN for a home that is not bidding."""
    read_until: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    duties: Floats = field(default_factory=lambda: np.zeros((_KEPT_INTERVALS, 0)))
    """What was expected in the last intervals, the latest first."""
    bias: Floats = field(default_factory=lambda: np.zeros(0))
    """By how much its reported duty has lately been above the expected one."""
    delayed_s: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """How long it has waited to come back from a setback."""
    usual_day: UsualDay = field(default_factory=UsualDay)

    def grow(self, size: int) -> None:
        for name in ("held_c", "writes", "air_c", "duties"):
            setattr(self, name, grown(getattr(self, name), size, np.nan))
        self.read_until, self.bias = grown(self.read_until, size), grown(self.bias, size)
        self.delayed_s = grown(self.delayed_s, size)

    def take(self, bids: SetpointBids, start: int) -> None:
        """Correct the estimates by the reports that are new."""
        fresh = bids.read_until > self.read_until
        air_c = np.where(np.isnan(self.air_c), bids.indoor_c, self.air_c)
        near_c = air_c.clip(bids.indoor_c - _READING_ERROR_C, bids.indoor_c + _READING_ERROR_C)
        self.air_c = np.where(fresh, near_c, air_c)
        if not fresh.any():
            return
        self.read_until = np.where(fresh, bids.read_until, self.read_until)
        ends = start - INTERVAL_S * np.arange(_KEPT_INTERVALS)[:, None]
        covered = (ends <= bids.read_until) & (ends > bids.read_until - bids.read_s)
        errors = np.where(covered, bids.duty - self.duties - self.bias, 0.0).sum(axis=0)
        self.bias = self.bias + np.where(fresh, np.nan_to_num(errors), 0.0) * INTERVAL_S / _BIAS_S


class SetpointRound:
    """One interval: ``book`` goes into the auction, and ``awards`` takes what it bought."""

    def __init__(self, held: Held, step: Step, supply_usd_mwh: float) -> None:
        roster, self.held, self._step = step.roster, held, step
        bids, self.bidding = _by_row(step)
        held.grow(roster.size)
        held.writes = refilled(held.writes, INTERVAL_S, roster.hvac)
        held.take(bids, step.interval_start)
        choice = self.choice = Choice(bids, roster, held.held_c, held.air_c, held.writes)
        self.wanted = choice.wanted(supply_usd_mwh)
        self.kept = np.maximum(self.wanted, choice.held)
        self._waiting = choice.waiting(self.kept)
        self.dear = supply_usd_mwh > _DEAR * bids.price_usd_mwh
        """Where the price speaks for a setback, if not for a write."""
        self._blocks = roster.blocks(self.bidding)

        rated_kw = np.where(self.bidding, choice.rated_kw, 0.0)
        duty = choice.duty(self.kept)
        self._kept_kw = np.where(self.bidding, choice.power_kw(self.kept), 0.0)
        self._more_kw = np.where(self.bidding, choice.power_kw(self.wanted), 0.0) - self._kept_kw
        self.bias_kw = total(rated_kw * held.bias)
        """What the thermostats have lately drawn beyond their awards."""
        self.noise_kw = math.sqrt(total(rated_kw**2 * duty * (1 - duty)))
        """The standard deviation of their load, for each runs or rests at its own time."""
        usual_duty = bids.needed_duty.clip(0, 1)
        self.usual_noise_kw = math.sqrt(total(rated_kw**2 * usual_duty * (1 - usual_duty)))

        cap = step.feeder.market.price_cap_usd_mwh
        least, most = min(supply_usd_mwh, cap), cap * UNDER_CAP
        keep_usd_mwh = choice.price_usd_mwh((self.kept + self._waiting) / 2) + choice.write_usd_mwh
        more_usd_mwh = choice.price_usd_mwh((self.kept + self.wanted) / 2) - choice.write_usd_mwh
        self._can_wait = (self._waiting > self.kept) & (choice.may_write | (self._waiting == choice.own))
        keep_usd_mwh = np.where(self._can_wait, np.maximum(np.minimum(keep_usd_mwh, most), least), cap)
        more_usd_mwh = np.maximum(np.minimum(more_usd_mwh, most), least)
        usual_kw = rated_kw * usual_duty
        self.book = [
            *self._bids(keep_usd_mwh, self._kept_kw, usual_kw),
            *self._bids(more_usd_mwh, self._more_kw, np.zeros(roster.size)),
        ]

    def awards(self, bought_kw: Floats) -> Iterator[SetpointAwards]:
        """``bought_kw`` is for the whole book, which ends with these bids."""
        held, choice, bidding, step = self.held, self.choice, self.bidding, self._step
        won_kw = np.zeros((2, len(bidding)))
        won_kw[:, bidding] = bought_kw[len(bought_kw) - 2 * int(bidding.sum()) :].reshape(2, -1)
        waits = won_kw[0] < self._kept_kw
        delayed = won_kw[1] < self._more_kw
        setpoint = np.select([waits, delayed], [self._waiting, self.kept], self.wanted)
        pair_c = np.where(bidding, choice.pair_c(setpoint), np.nan)
        unmoved = bidding & (setpoint == choice.held) & (setpoint != choice.own)
        pair_c = np.where(unmoved & ~choice.may_write, held.held_c, pair_c)
        duty = np.where(bidding, choice.duty(setpoint), np.nan)
        held.writes = held.writes - differs(pair_c, held.held_c)
        held.held_c = pair_c
        overdue = bidding & (setpoint > choice.own) & (setpoint > self.wanted)
        held.delayed_s = np.where(overdue, held.delayed_s + INTERVAL_S, 0)
        held.air_c = np.where(bidding, choice.air_after_c(setpoint), np.nan)
        held.duties = np.vstack([duty, held.duties[:-1]])
        sent_c, power_kw = np.nan_to_num(pair_c), choice.power_kw(setpoint)
        for home_ids, rows in self._blocks:
            yield SetpointAwards(
                **step.header,
                interval_start=step.interval_start,
                home_ids=home_ids,
                power_kw=power_kw[rows],
                heating_setpoint_c=sent_c[HEATING, rows],
                cooling_setpoint_c=sent_c[COOLING, rows],
            )

    def _bids(self, price_usd_mwh: Floats, power_kw: Floats, usual_kw: Floats) -> Iterator[Bids]:
        for home_ids, rows in self._blocks:
            yield Bids(
                **self._step.header,
                interval_start=self._step.interval_start,
                home_ids=home_ids,
                price_usd_mwh=price_usd_mwh[rows],
                power_kw=power_kw[rows],
                usual_kw=total(usual_kw[rows]),
            )


def _by_row(step: Step) -> tuple[SetpointBids, Bools]:
    """This interval's bids with a row for each home of the roster, and the homes that bid."""
    roster = step.roster
    columns: dict[str, Any] = {name: np.ones(roster.size, dtype=kind) for name, kind in _COLUMNS.items()}
    bidding = np.zeros(roster.size, dtype=bool)
    house: dict[str, Any] = {}
    for bids in step.of(SetpointBids):
        if bids.interval_start == step.interval_start:
            house = {"run_c": bids.run_c, "mass_duty": bids.mass_duty}
            rows = roster.rows(bids.home_ids)
            bidding[rows] = True
            for name, column in columns.items():
                column[rows] = getattr(bids, name)
    bidding &= market_day(roster, step.interval_start).bidders & roster.hvac.takes_setpoints
    whole = SetpointBids(
        **step.header, interval_start=step.interval_start, home_ids=roster.home_ids, **columns, **house
    )
    return whole, bidding


_COLUMNS: dict[str, type] = {
    "mode": np.int64,
    "heating_setpoint_c": float,
    "cooling_setpoint_c": float,
    "price_usd_mwh": float,
    "slope_usd_mwh_c": float,
    "needed_duty": float,
    "mass_c": float,
    "read_until": np.int64,
    "read_s": np.int64,
    "indoor_c": float,
    "duty": float,
    "overridden": bool,
    "heating_kw": float,
}
