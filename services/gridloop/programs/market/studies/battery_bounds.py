"""What a battery could earn: with perfect foresight, and on a schedule made from day-ahead prices."""

from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.devices import Battery
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.solver.highs import solve


def earnings_usd(battery: Battery, power_kw: Floats, price_usd_mwh: Floats, step_h: float) -> float:
    """After losses and wear. ``power_kw`` is negative while it discharges."""
    wear = battery.wear_usd_mwh * np.maximum(-power_kw, 0)
    return float(-(power_kw * price_usd_mwh + wear).sum() * step_h / KWH_PER_MWH)


def best_schedule(battery: Battery, price_usd_mwh: Floats, step_h: float, usable_kwh: float = 0.0) -> Floats:
    """The power in each step that earns most, from ``usable_kwh`` above the reserve, by a linear program."""
    import pyomo.environ as pyo

    steps, one_way = range(len(price_usd_mwh)), battery.round_trip_efficiency**0.5
    prices, model = price_usd_mwh.tolist(), pyo.ConcreteModel()
    model.buys = pyo.Var(steps, bounds=(0, battery.power_kw))
    model.sells = pyo.Var(steps, bounds=(0, battery.power_kw))
    model.usable = pyo.Var(steps, bounds=(0, battery.capacity_kwh * (1 - battery.reserve_share)))

    def balance(m: Any, t: int) -> Any:
        before = m.usable[t - 1] if t else usable_kwh
        return m.usable[t] == before + step_h * (one_way * m.buys[t] - m.sells[t] / one_way)

    model.balance = pyo.Constraint(steps, rule=balance)
    gains = ((prices[t] - battery.wear_usd_mwh) * model.sells[t] - prices[t] * model.buys[t] for t in steps)
    model.earnings = pyo.Objective(expr=pyo.quicksum(gains), sense=pyo.maximize)
    solve(model)
    return np.array([model.buys[t].value - model.sells[t].value for t in steps])


def day_ahead_schedule(battery: Battery, day_ahead_usd_mwh: Floats, steps_per_hour: int) -> Floats:
    """The best plan for hourly day-ahead prices. It sees all days at once, which can only flatter it."""
    return best_schedule(battery, day_ahead_usd_mwh, 1.0).repeat(steps_per_hour)
