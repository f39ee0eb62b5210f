"""What a household type's power is worth, and what it buys (Gérard, sections 3.3 and 3.5).

Both are linear programs over equally likely days of 24 hours, with the battery empty at the start of each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.devices import Battery
from gridloop.programs.priority.supply import HOURS
from gridloop.solver.highs import Solver, solve

_FUSE_LEVELS = 16


@dataclass(frozen=True)
class Slices:
    """Increments of power, each with its worth in each hour of the day, in USD/MWh."""

    power_kw: Floats
    value_usd_mwh: Floats


def _days_model(net_kw: Floats, battery: Battery | None) -> tuple[Any, list[Any]]:
    """A model with shedding and a battery, and each hour's draw from the grid."""
    import pyomo.environ as pyo

    model = pyo.ConcreteModel("household days")
    hours = range(net_kw.size)
    model.shed = pyo.Var(hours, bounds=lambda _, t: (0, max(float(net_kw.flat[t]), 0.0)))
    draws = [net - model.shed[t] for t, net in enumerate(net_kw.ravel().tolist())]
    if battery:
        model.charge = pyo.Var(hours, bounds=(0, battery.power_kw))
        model.discharge = pyo.Var(hours, bounds=(0, battery.power_kw))
        model.stored = pyo.Var(hours, bounds=(0, battery.capacity_kwh))
        model.storing = pyo.ConstraintList()
        for t in hours:
            before = model.stored[t - 1] if t % HOURS else 0.0
            gain = battery.round_trip_efficiency * model.charge[t] - model.discharge[t]
            model.storing.add(model.stored[t] == before + gain)
            draws[t] += model.charge[t] - model.discharge[t]
    return model, draws


def fuse_slices(net_kw: Floats, battery: Battery | None, shortage_usd_mwh: float) -> Slices:
    """Eq. 3.1 to 3.8: the dual of a fuse limit, for limits up to the peak. ``net_kw`` has a row per day."""
    import pyomo.environ as pyo

    model, draws = _days_model(net_kw, battery)
    model.fuse_kw = pyo.Param(initialize=0.0, mutable=True)
    model.fuse = pyo.Constraint(range(len(draws)), rule=lambda _, t: draws[t] <= model.fuse_kw)
    model.shortage = pyo.Objective(expr=sum(model.shed.values()))
    # Most hours are far below the peak, so the low slices are the thin ones.
    edges_kw = max(float(net_kw.max()), 0.0) * np.linspace(0, 1, _FUSE_LEVELS + 1) ** 1.7
    solver, values = Solver(model), []
    for middle_kw in ((edges_kw[:-1] + edges_kw[1:]) / 2).tolist():
        model.fuse_kw = middle_kw
        solver.solve()
        values.append(-np.reshape(solver.duals(model.fuse.values()), net_kw.shape).mean(axis=0))
    return Slices(np.diff(edges_kw), shortage_usd_mwh * np.array(values).clip(0))


def concave(values: Floats) -> Floats:
    """The nearest concave, rising curve through zero, by least squares. ``values`` are at 1, 2, 3 ..."""
    steps = np.arange(1, len(values) + 1)
    kinks = np.minimum(steps[:, None], steps).astype(float)
    fitted: Floats = kinks @ nnls(kinks, values, maxiter=100 * len(values))[0]
    return fitted


def pooled(slices: Sequence[Slices], count: int) -> Slices:
    """The slices that are worth anything, merged with their like into at most ``count``, the best last."""
    power_kw = np.concatenate([each.power_kw for each in slices])
    value = np.concatenate([each.value_usd_mwh for each in slices])
    order = [
        at for at in np.argsort(value.sum(axis=1), kind="stable") if power_kw[at] * value[at].sum() > 1e-9
    ]
    groups = np.array_split(order, min(count, len(order))) if order else []
    return Slices(
        np.array([power_kw[group].sum() for group in groups]),
        np.array([np.average(value[group], axis=0, weights=power_kw[group]) for group in groups]),
    )


def subscribe(
    net_kw: Floats,
    served: Bools,
    battery: Battery | None,
    hours: Sequence[float],
    price_usd_mw_day: Floats,
    shortage_usd_mwh: float,
) -> Floats:
    """Eq. 3.51 to 3.61: the kW to buy of each color (rows) and duration (columns).

    ``served`` is by color, day and hour.
    """
    import pyomo.environ as pyo

    model, draws = _days_model(net_kw, battery)
    colors, durations = range(len(served)), range(len(hours))
    model.bought = pyo.Var(colors, durations, bounds=(0, None))
    model.drawn = pyo.Var(np.argwhere(served.reshape(len(served), -1)).tolist(), bounds=(0, None))
    model.rules = pyo.ConstraintList()
    for t, draw in enumerate(draws):
        model.rules.add(draw <= sum(model.drawn[i, t] for i in colors if (i, t) in model.drawn))
    for i, t in model.drawn:
        model.rules.add(model.drawn[i, t] <= sum(model.bought[i, j] for j in durations))
    for i, day in np.argwhere(served.any(axis=2)).tolist() if min(hours) < HOURS else ():
        used = sum(model.drawn[i, t] for t in range(day * HOURS, (day + 1) * HOURS) if (i, t) in model.drawn)
        model.rules.add(used <= sum(hours[j] * model.bought[i, j] for j in durations))
    bill = sum(float(price_usd_mw_day[i, j]) * model.bought[i, j] for i in colors for j in durations)
    model.cost = pyo.Objective(expr=len(net_kw) * bill + shortage_usd_mwh * sum(model.shed.values()))
    solve(model)
    return np.array([[model.bought[i, j].value or 0.0 for j in durations] for i in colors]).clip(0)
