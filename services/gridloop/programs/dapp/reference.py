"""The linear program of Hayes et al., Eq. 6 to 16, as the readable reference for the fast path."""

from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.programs.dapp.problem import Problem
from gridloop.solver.highs import Limits, solve


def linear_program(problem: Problem) -> Any:
    import pyomo.environ as pyo

    demand_kw, feeder_kw = problem.demand_kw.tolist(), problem.feeder_kw.tolist()
    contract_kw, guaranteed = problem.contract_kw.tolist(), problem.guaranteed.tolist()
    storage_kwh, storage_kw = problem.storage_kwh.tolist(), problem.storage_kw.tolist()
    start_kwh, slot_h = problem.start_kwh.tolist(), problem.slot_h
    slots, homes = range(len(feeder_kw)), range(len(contract_kw))

    def action_bounds(_: Any, slot: int, home: int) -> tuple[float, float]:  # Eq. 9 and 15
        return max(min(-demand_kw[slot][home], 0), -storage_kw[home]), storage_kw[home]

    model = pyo.ConcreteModel(name="dapp")
    model.limit = pyo.Var(slots, homes, bounds=lambda _, slot, home: (0, contract_kw[home]))  # Eq. 13
    model.stored = pyo.Var(slots, homes, bounds=lambda _, slot, home: (0, storage_kwh[home]))  # Eq. 14
    model.action = pyo.Var(slots, homes, bounds=action_bounds)
    model.excess = pyo.Var(slots, bounds=(0, None))  # Eq. 16

    def balance(m: Any, slot: int, home: int) -> Any:  # Eq. 8; `stored` is the charge after the slot
        before = m.stored[slot - 1, home] if slot else storage_kwh[home] / 2 + start_kwh[home]
        return m.stored[slot, home] == before + slot_h * m.action[slot, home]

    def ends_half_full(m: Any, home: int) -> Any:  # Eq. 7, which as printed leaves the last action free
        return m.stored[slots[-1], home] == storage_kwh[home] / 2

    def covers_demand(m: Any, slot: int, home: int) -> Any:  # Eq. 10
        return m.action[slot, home] + demand_kw[slot][home] <= m.limit[slot, home]

    def guarantee(m: Any, home: int) -> Any:  # Eq. 11
        return sum(m.limit[slot, home] for slot in slots) >= guaranteed[home]

    def fits_feeder(m: Any, slot: int) -> Any:  # Eq. 12
        return sum(m.limit[slot, home] for home in homes) <= feeder_kw[slot] + m.excess[slot]

    model.balance = pyo.Constraint(slots, homes, rule=balance)
    model.ends_half_full = pyo.Constraint(homes, rule=ends_half_full)
    model.covers_demand = pyo.Constraint(slots, homes, rule=covers_demand)
    model.guarantee = pyo.Constraint(homes, rule=guarantee)
    model.fits_feeder = pyo.Constraint(slots, rule=fits_feeder)
    model.total_excess = pyo.Objective(expr=sum(model.excess[slot] for slot in slots))  # Eq. 6
    return model


def solve_reference(problem: Problem, limits: Limits | None = None) -> tuple[Floats, Floats] | None:
    """The optimal actions and limits, or None if the solver stopped short of them."""
    model = linear_program(problem)
    if solve(model, limits).status != "optimal":
        return None
    action_kw, limit_kw = (
        np.array([cell.value for cell in table.values()], float).reshape(problem.demand_kw.shape)
        for table in (model.action, model.limit)
    )
    return action_kw, limit_kw
