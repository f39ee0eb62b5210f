"""A plan in two stages: the least excess over the feeder's limit, then a fair share of what room is left."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.programs.dapp.fairness import shared_out
from gridloop.programs.dapp.flow import least_excess
from gridloop.programs.dapp.pooled import pooled_actions, water_filled
from gridloop.programs.dapp.problem import NEGLIGIBLE_KW, Problem, within_contracts
from gridloop.programs.dapp.reference import solve_reference
from gridloop.solver.highs import Limits


@dataclass(frozen=True)
class Plan:
    """``demand_kw`` is the forecast, less what neither the contract nor the store can serve."""

    limit_kw: Floats
    demand_kw: Floats
    action_kw: Floats
    excess_kw: Floats
    excess_kwh: float
    solver: Literal["flow", "lp"]

    @property
    def planned_kw(self) -> Floats:
        return self.demand_kw + self.action_kw


def plan(problem: Problem, claim_kw: Floats) -> Plan:
    """Plan by maximum flow. Spare room goes to homes in proportion to ``claim_kw``, which is above zero."""
    problem = within_contracts(problem)
    action_kw, _ = least_excess(problem, pooled_actions(problem), np.zeros(len(problem.contract_kw), bool))
    draw_kw = problem.draw_kw(action_kw)
    floor_kw = _guaranteed(problem, draw_kw)
    # Guarantees mostly fit into spare room, so the larger network is built only when they do not.
    if (problem.excess_kw(floor_kw) - problem.excess_kw(draw_kw)).sum() > NEGLIGIBLE_KW:
        guarded = problem.draw_kw(problem.lowest_action_kw).sum(axis=0) < problem.guaranteed
        action_kw, extra_kw = least_excess(problem, action_kw, guarded)
        floor_kw = _guaranteed(problem, problem.draw_kw(action_kw) + extra_kw)
    return _finished(problem, action_kw, floor_kw, claim_kw, "flow")


def plan_by_reference(problem: Problem, claim_kw: Floats, limits: Limits | None = None) -> Plan:
    """Plan with the linear program. If it stops at its limits, the maximum flow takes over."""
    problem = within_contracts(problem)
    solution = solve_reference(problem, limits)
    if solution is None:
        return plan(problem, claim_kw)
    action_kw, limit_kw = solution
    # Of the solver's own pick of limits, only what a guarantee needs is kept.
    draw_kw = problem.draw_kw(action_kw)
    floor_kw = draw_kw + _spread(_short(problem, draw_kw), np.maximum(limit_kw - draw_kw, 0))
    return _finished(problem, action_kw, floor_kw, claim_kw, "lp")


def _finished(
    problem: Problem, action_kw: Floats, floor_kw: Floats, claim_kw: Floats, solver: Literal["flow", "lp"]
) -> Plan:
    floor_kw = np.minimum(floor_kw, problem.contract_kw)
    excess_kw = problem.excess_kw(floor_kw)
    limit_kw = shared_out(problem, floor_kw, claim_kw)
    return Plan(
        limit_kw=limit_kw,
        demand_kw=problem.demand_kw,
        action_kw=action_kw,
        excess_kw=excess_kw,
        excess_kwh=float(excess_kw.sum()) * problem.slot_h,
        solver=solver,
    )


def _guaranteed(problem: Problem, floor_kw: Floats) -> Floats:
    """Limits raised to each home's guarantee: in the slots with most room, and if that runs out, in all."""
    short = _short(problem, floor_kw)
    if not short.any():
        return floor_kw
    spare_kw = np.maximum(problem.feeder_kw - floor_kw.sum(axis=1), 0)
    given_kw = water_filled(-spare_kw, np.zeros_like(spare_kw), spare_kw, short.sum())
    floor_kw = floor_kw + np.minimum(given_kw[:, None] * short / short.sum(), _headroom(problem, floor_kw))
    # What a contract kept out of those slots goes to any that have room.
    short = _short(problem, floor_kw)
    spare_kw = np.maximum(spare_kw - given_kw, 0)[:, None] * short / max(short.sum(), NEGLIGIBLE_KW)
    floor_kw = floor_kw + _spread(short, np.minimum(spare_kw, _headroom(problem, floor_kw)))
    return np.asarray(floor_kw + _spread(_short(problem, floor_kw), _headroom(problem, floor_kw)))


def _headroom(problem: Problem, floor_kw: Floats) -> Floats:
    return np.asarray(np.maximum(problem.contract_kw - floor_kw, 0))


def _short(problem: Problem, floor_kw: Floats) -> Floats:
    return np.asarray(np.maximum(problem.guaranteed - floor_kw.sum(axis=0), 0))


def _spread(wanted: Floats, room_kw: Floats) -> Floats:
    """As much of what each home wants as its room allows, in proportion to that room."""
    return np.asarray(room_kw * np.minimum(wanted / np.maximum(room_kw.sum(axis=0), 1e-12), 1))
