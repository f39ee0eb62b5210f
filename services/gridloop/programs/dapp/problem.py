"""What the planner is given, and what a home's store can do."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridloop.contracts.arrays import Floats

NEGLIGIBLE_KW = 1e-7


@dataclass(frozen=True)
class Problem:
    """Tables have a row per slot and a column per home.

    A store's level counts from half full. It starts at ``start_kwh``, and must be back at zero after the
    last slot. An action is the power that goes into the store, so a discharge is negative.
    """

    demand_kw: Floats
    feeder_kw: Floats  # for each slot: what the homes' limits may add up to
    slot_h: float
    contract_kw: Floats
    guaranteed_kwh: Floats
    storage_kwh: Floats
    storage_kw: Floats
    start_kwh: Floats

    @cached_property
    def lowest_action_kw(self) -> Floats:
        """A store serves its own home, and never the grid."""
        return -np.clip(self.demand_kw, 0, self.storage_kw)

    @cached_property
    def highest_action_kw(self) -> Floats:
        return np.minimum(self.storage_kw, self.contract_kw - self.demand_kw)

    @cached_property
    def reach(self) -> Floats:
        """How far a level can go either way, in kW-slots."""
        return self.storage_kwh / 2 / self.slot_h

    @cached_property
    def guaranteed(self) -> Floats:
        """The least sum of a home's limits, in kW-slots. No guarantee goes beyond the contract."""
        return np.minimum(self.guaranteed_kwh / self.slot_h, self.contract_kw * len(self.feeder_kw))

    def levels(self, action_kw: Floats) -> Floats:
        """Each store's level after each slot, in kW-slots."""
        return np.asarray(self.start_kwh / self.slot_h + action_kw.cumsum(axis=0))

    def draw_kw(self, action_kw: Floats) -> Floats:
        """What each home takes from the grid, which its limit must cover."""
        return np.maximum(self.demand_kw + action_kw, 0)

    def excess_kw(self, limit_kw: Floats) -> Floats:
        """How far each slot's limits add up to more than the feeder's, beyond what rounding leaves."""
        total_kw = limit_kw.sum(axis=1)
        over_kw = total_kw - self.feeder_kw
        return np.where(over_kw > NEGLIGIBLE_KW * (10 + total_kw / 10), over_kw, 0.0)


def within_contracts(problem: Problem) -> Problem:
    """The problem without the demand above a contract that the home's store cannot cover.

    It cuts the least that makes the program feasible, and nothing if it already is.
    """
    homes = np.flatnonzero((problem.demand_kw > problem.contract_kw).any(axis=0))
    if not len(homes):
        return problem
    contract_kw, storage_kw, reach = (
        problem.contract_kw[homes],
        problem.storage_kw[homes],
        problem.reach[homes],
    )
    fitted_kw = np.minimum(problem.demand_kw[:, homes], contract_kw + storage_kw)
    highest_kw = np.minimum(storage_kw, contract_kw - fitted_kw)
    can_charge_kw = np.maximum(highest_kw, 0)
    floor = np.maximum(-reach, can_charge_kw.cumsum(axis=0) - can_charge_kw.sum(axis=0))
    level = problem.start_kwh[homes] / problem.slot_h
    for slot in range(len(fitted_kw)):
        level = np.minimum(level + highest_kw[slot], reach)
        cut_kw = np.clip(floor[slot] - level, 0, np.maximum(-highest_kw[slot], 0))
        fitted_kw[slot] -= cut_kw
        level += cut_kw
    demand_kw = problem.demand_kw.copy()
    demand_kw[:, homes] = fitted_kw
    return replace(problem, demand_kw=demand_kw)


def followed(problem: Problem, wanted_kw: Floats) -> Floats:
    """Actions that each store can carry out, as near to the wanted ones as it can slot by slot."""
    lowest_kw, highest_kw, reach = problem.lowest_action_kw, problem.highest_action_kw, problem.reach
    # The levels after each slot from which the store can still get back to half full.
    floor, ceiling = np.zeros_like(wanted_kw), np.zeros_like(wanted_kw)
    for slot in range(len(wanted_kw) - 1, 0, -1):
        np.maximum(floor[slot] - highest_kw[slot], -reach, out=floor[slot - 1])
        np.minimum(ceiling[slot] - lowest_kw[slot], reach, out=ceiling[slot - 1])
    action_kw = np.minimum(np.maximum(wanted_kw, lowest_kw), highest_kw)
    level = problem.start_kwh / problem.slot_h
    for slot in range(len(action_kw)):
        after = np.minimum(np.maximum(level + action_kw[slot], floor[slot]), ceiling[slot])
        action_kw[slot] = after - level
        level = after
    return action_kw


def resumed(problem: Problem, start_kwh: Floats, given_kwh: Floats) -> Problem:
    """The rest of a day, after stores have moved and a part of the guarantee has been given.

    A level from which a store can no longer get back to half full is taken as the nearest from which it can.
    """
    can_charge_kwh = np.maximum(problem.highest_action_kw, 0).sum(axis=0) * problem.slot_h
    can_give_kwh = np.minimum(-problem.lowest_action_kw, problem.contract_kw).sum(axis=0) * problem.slot_h
    half_kwh = problem.storage_kwh / 2
    return replace(
        problem,
        start_kwh=np.clip(
            start_kwh, -np.minimum(half_kwh, can_charge_kwh), np.minimum(half_kwh, can_give_kwh)
        ),
        guaranteed_kwh=np.maximum(problem.guaranteed_kwh - given_kwh, 0),
    )
