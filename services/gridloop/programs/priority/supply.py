"""Where an aggregator's power comes from: a market, or generators and renewables of its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats, Ints

HOURS = 24
_PRICE_GROUPS = np.unique(np.concatenate([np.linspace(0, 0.95, 39), 1 - np.geomspace(0.05, 0.001, 14), [1]]))
_COMMITTED_DAYS = 12


@dataclass(frozen=True)
class Generator:
    name: str
    capacity_kw: float
    cost_usd_mwh: float
    min_kw: float = 0.0
    start_usd: float = 0.0
    min_up_hours: int = 1
    min_down_hours: int = 1
    ramp_kw_per_hour: float | None = None


@dataclass(frozen=True)
class Periods:
    """Parts of an average day, in each of which the supply is alike."""

    hour: Ints
    """An hour of the day that the period stands for."""
    weight_h: Floats
    level: Floats
    """A market's price, or a fleet's renewable power less its other load."""


@dataclass(frozen=True)
class Market:
    """Any amount at a price. Arrays have a row per day and a column per hour."""

    price_usd_mwh: Floats

    def periods(self, band: Ints) -> Periods:
        """Hours of one band at about the same price are one period, so that every day can count."""
        parts = []
        for each in np.unique(band):
            prices = np.sort(self.price_usd_mwh[:, band == each].ravel())
            edges = np.unique((_PRICE_GROUPS * len(prices)).round().astype(int))
            sizes, hour = np.diff(edges), np.full(len(edges) - 1, (band == each).argmax())
            parts.append((hour, sizes / len(self.price_usd_mwh), np.add.reduceat(prices, edges[:-1]) / sizes))
        return Periods(*map(np.concatenate, zip(*parts, strict=True)))

    def cost(self, model: Any, periods: Periods, demand_kw: list[Any], shortage_usd_mwh: float) -> Any:
        return sum(w * d for w, d in zip((periods.weight_h * periods.level).tolist(), demand_kw, strict=True))

    def blocks(self, shortage_usd_mwh: float) -> list[tuple[Floats, Floats]]:
        """Each step of the supply curve, cheapest first: its size in kW and its cost, hour by hour."""
        return [(np.full(self.price_usd_mwh.size, np.inf), self.price_usd_mwh.ravel())]

    def signal_usd_mwh(self, demand_kw: Floats, shortage_usd_mwh: float) -> Floats:
        return self.price_usd_mwh.ravel()


@dataclass(frozen=True)
class Fleet:
    """``free_kw`` is renewable power less other customers' load, with a row per day and a column per hour."""

    generators: tuple[Generator, ...]
    free_kw: Floats

    def periods(self, band: Ints) -> Periods:
        """Whole days, from those with the least free power to those with the most."""
        count = min(_COMMITTED_DAYS, len(self.free_kw))
        ranks = ((np.arange(count) + 0.5) / count * len(self.free_kw)).astype(int)
        days = np.argsort(self.free_kw.sum(axis=1), kind="stable")[ranks]
        weight_h = np.full(count * HOURS, 1 / count)
        return Periods(np.tile(np.arange(HOURS), count), weight_h, self.free_kw[days].ravel())

    def cost(self, model: Any, periods: Periods, demand_kw: list[Any], shortage_usd_mwh: float) -> Any:
        """Eq. 3.41 and 3.42, with renewables that can be curtailed and other load that can be shed."""
        import pyomo.environ as pyo

        times, units, free_kw = range(len(demand_kw)), range(len(self.generators)), periods.level.tolist()
        model.made = pyo.Var(units, times, bounds=lambda _, g, t: (0, self.generators[g].capacity_kw))
        model.unserved = pyo.Var(times, bounds=lambda _, t: (0, max(-free_kw[t], 0.0)))
        model.running = pyo.VarList(domain=pyo.Binary)
        model.starting = pyo.VarList(bounds=(0, 1))
        model.supply = pyo.ConstraintList()
        for t in times:
            made = sum(model.made[g, t] for g in units)
            model.supply.add(demand_kw[t] <= made + free_kw[t] + model.unserved[t])
        cost = shortage_usd_mwh * sum(model.unserved.values())
        for g, generator in enumerate(self.generators):
            made = [model.made[g, t] for t in times]
            cost += generator.cost_usd_mwh * sum(made)
            for day in range(0, len(times), HOURS):
                cost += _commit(model, generator, made[day : day + HOURS])
        return float(periods.weight_h[0]) * cost

    def blocks(self, shortage_usd_mwh: float) -> list[tuple[Floats, Floats]]:
        """As in Eq. 4.1 to 4.5, without commitment. What the fleet lacks costs as much as a shortage."""
        free_kw = self.free_kw.ravel()
        steps = sorted((g.cost_usd_mwh, g.capacity_kw) for g in self.generators)
        steps = [step for step in steps if step[0] < shortage_usd_mwh] + [(shortage_usd_mwh, np.inf)]
        blocks, others_kw = [(free_kw.clip(0), np.zeros(len(free_kw)))], (-free_kw).clip(0)
        for cost, capacity_kw in steps:
            blocks.append(((capacity_kw - others_kw).clip(0), np.full(len(free_kw), cost)))
            others_kw = (others_kw - capacity_kw).clip(0)
        return blocks

    def signal_usd_mwh(self, demand_kw: Floats, shortage_usd_mwh: float) -> Floats:
        """The marginal cost, with the steps of the supply curve sloped so that few hours tie."""
        steps = sorted((min(g.cost_usd_mwh, shortage_usd_mwh), g.capacity_kw) for g in self.generators)
        edges_kw = np.cumsum([0.0, *(capacity for _, capacity in steps)])
        points = [-max(float(self.free_kw.max()), 1.0), *(edges_kw[:-1] + edges_kw[1:]) / 2, edges_kw[-1]]
        costs = [0.0, *(cost for cost, _ in steps), shortage_usd_mwh, 2 * shortage_usd_mwh]
        signal: Floats = np.interp(demand_kw - self.free_kw.ravel(), [*points, 2 * edges_kw[-1]], costs)
        return signal


Supply = Market | Fleet


def _commit(model: Any, generator: Generator, made: list[Any]) -> Any:
    """One unit's limits over a day that repeats, and the cost of its starts."""
    rules = model.supply
    if generator.ramp_kw_per_hour is not None:
        ramp_kw = max(generator.ramp_kw_per_hour, generator.min_kw)
        for hour in range(HOURS):
            rules.add((-ramp_kw, made[hour] - made[hour - 1], ramp_kw))
    if not generator.min_kw:
        return 0.0
    on, starts = ([kind.add() for _ in made] for kind in (model.running, model.starting))
    for hour in range(HOURS):
        rules.add(made[hour] <= generator.capacity_kw * on[hour])
        rules.add(made[hour] >= generator.min_kw * on[hour])
        rules.add(starts[hour] >= on[hour] - on[hour - 1])
        rules.add(sum(starts[hour - back] for back in range(generator.min_up_hours)) <= on[hour])
        down = generator.min_down_hours
        rules.add(sum(starts[hour - back] for back in range(down)) <= 1 - on[hour - down])
    return 1000 * generator.start_usd * sum(starts)


def supply_cost_usd(blocks: list[tuple[Floats, Floats]], demand_kw: Floats) -> tuple[Floats, Floats]:
    """Each hour's cost of meeting a demand, and its marginal price."""
    cost, price, left_kw = np.zeros(len(demand_kw)), blocks[0][1], demand_kw.clip(0)
    for size_kw, cost_usd_mwh in blocks:
        used_kw = np.minimum(left_kw, size_kw)
        price = np.where(used_kw > 1e-6, cost_usd_mwh, price)
        cost, left_kw = cost + used_kw * cost_usd_mwh / 1000, left_kw - used_kw
    return cost, price
