"""Measured homes, hour by hour, under their subscriptions (Gérard's Algorithm 1) or real-time prices."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.programs.priority.control import Room, Storage, fit
from gridloop.programs.priority.strips import Strips
from gridloop.programs.priority.supply import Supply, supply_cost_usd
from gridloop.programs.priority.values import Batteries, counted_changes, value_function
from gridloop.solver.highs import solve

_OUTCOMES = 5
_HOMES_AT_ONCE = 500


@dataclass(frozen=True)
class Operated:
    """Over all hours. ``net_kw`` is what the homes together draw in each."""

    net_kw: Floats
    drawn_kwh: Floats
    shed_kwh: Floats
    """These two have a value for each home."""


def operate(net_kw: Floats, served: Bools, strips: Strips, batteries: Batteries) -> Operated:
    """Each hour a home knows its load, its solar power and the colors that are served, but nothing later."""
    parts = []
    for at in range(0, net_kw.shape[2], _HOMES_AT_ONCE):
        homes = slice(at, at + _HOMES_AT_ONCE)
        own = Batteries(batteries.capacity_kwh[homes], batteries.power_kw[homes], batteries.efficiency)
        bought = Strips(strips.power_kw[:, homes], strips.credits_kwh[:, homes])
        parts.append(_operate(net_kw[:, :, homes], served, bought, own))
    return Operated(
        np.sum([part.net_kw for part in parts], axis=0),
        np.concatenate([part.drawn_kwh for part in parts]),
        np.concatenate([part.shed_kwh for part in parts]),
    )


def _operate(net_kw: Floats, served: Bools, strips: Strips, batteries: Batteries) -> Operated:
    homes, interrupted = net_kw.shape[2], (~served).sum(axis=0)
    outcomes = np.quantile(net_kw, (np.arange(_OUTCOMES) + 0.5) / _OUTCOMES, axis=0).swapaxes(0, 1)
    values = value_function(outcomes, strips, counted_changes(interrupted), batteries)
    stored_kwh, drawn_kwh, shed_kwh = np.zeros((3, homes))
    total_kw, credits_kwh = np.zeros(served.shape[1]), strips.credits_kwh
    for t, firm_kw in enumerate(net_kw.reshape(-1, homes)):
        if t % 24 == 0:
            credits_kwh = strips.credits_kwh
        pooled_kwh = np.where(strips.counted, credits_kwh, 0.0).sum(axis=0)
        stored, credit = values.margins(t % 24, np.full(homes, interrupted[t]), stored_kwh, pooled_kwh)
        room_kwh = strips.room_kwh(served[:, t, None], credits_kwh, 1.0)
        room = Room((room_kwh * ~strips.counted).sum(axis=0), (room_kwh * strips.counted).sum(axis=0), credit)
        space_kw = np.minimum(
            batteries.power_kw, (batteries.capacity_kwh - stored_kwh) / batteries.efficiency
        )
        storage = Storage(space_kw, np.minimum(batteries.power_kw, stored_kwh), stored, batteries.efficiency)
        done = fit(firm_kw, (), room, storage)
        stored_kwh = stored_kwh + done.battery_kw * np.where(done.battery_kw > 0, batteries.efficiency, 1.0)
        stored_kwh = stored_kwh.clip(0, batteries.capacity_kwh)
        grid_kw = firm_kw + done.battery_kw - done.short_kw
        credits_kwh = credits_kwh - strips.draw_kwh(grid_kw, room_kwh)
        total_kw[t] = grid_kw.sum()
        drawn_kwh += grid_kw.clip(0)
        shed_kwh += done.short_kw
    return Operated(total_kw, drawn_kwh, shed_kwh)


def real_time(
    net_kw: Floats, supply: Supply, batteries: Batteries, shortage_usd_mwh: float
) -> tuple[Floats, Floats]:
    """Eq. 4.20 to 4.33, with perfect foresight: what the homes together draw and shed in each hour."""
    total_kw, sheddable_kw = net_kw.sum(axis=2).ravel(), net_kw.clip(0).sum(axis=2).ravel()
    blocks = supply.blocks(shortage_usd_mwh)
    if batteries.capacity_kwh.any():
        return _with_batteries(total_kw, sheddable_kw, blocks, batteries, shortage_usd_mwh)
    worth_kw = sum(np.where(cost < shortage_usd_mwh, size_kw, 0.0) for size_kw, cost in blocks)
    drawn_kw = np.minimum(total_kw.clip(0), worth_kw)
    return drawn_kw, total_kw.clip(0) - drawn_kw


def _with_batteries(
    total_kw: Floats,
    sheddable_kw: Floats,
    blocks: list[tuple[Floats, Floats]],
    batteries: Batteries,
    shortage_usd_mwh: float,
) -> tuple[Floats, Floats]:
    """Batteries that are alike and see one price act as one."""
    import pyomo.environ as pyo

    model, hours = pyo.ConcreteModel("real-time prices"), range(len(total_kw))
    power_kw, spare_kw = float(batteries.power_kw.sum()), sheddable_kw - total_kw
    model.charge = pyo.Var(hours, bounds=(0, power_kw))
    model.discharge = pyo.Var(hours, bounds=(0, power_kw))
    model.stored = pyo.Var(hours, bounds=(0, float(batteries.capacity_kwh.sum())))
    model.shed = pyo.Var(hours, bounds=lambda _, t: (0, float(sheddable_kw[t])))
    model.bought = pyo.VarList(bounds=(0, None))
    model.rules = pyo.ConstraintList()
    bought, costs = [], []
    for t in hours:
        parts = []
        for size_kw, cost in blocks:
            if size_kw[t] > 0 and cost[t] < shortage_usd_mwh:
                parts.append(model.bought.add())
                parts[-1].setub(float(size_kw[t]))
                costs.append(float(cost[t]) * parts[-1])
        before = model.stored[t - 1] if t else 0.0
        model.rules.add(
            model.stored[t] == before + batteries.efficiency * model.charge[t] - model.discharge[t]
        )
        supplied = sum(parts) + model.shed[t] + model.discharge[t] - model.charge[t]
        model.rules.add((float(total_kw[t]), supplied, float(total_kw[t] + spare_kw[t])))
        bought.append(parts)
    model.cost = pyo.Objective(expr=sum(costs) + shortage_usd_mwh * sum(model.shed.values()))
    solve(model)
    drawn_kw = np.array([sum(part.value for part in parts) for parts in bought], dtype=float)
    return drawn_kw, np.array([shed.value for shed in model.shed.values()], dtype=float)


def supply_usd(supply: Supply, drawn_kw: Floats, shortage_usd_mwh: float) -> tuple[float, float]:
    """What the supply costs, and what it sells for at marginal prices."""
    cost, price = supply_cost_usd(supply.blocks(shortage_usd_mwh), drawn_kw)
    return float(cost.sum()), float(price @ drawn_kw.clip(0)) / 1000
