"""Menus that maximize welfare while each type picks the option meant for it (Gérard, Eq. 3.30 to 3.50).

A type is a slice of power with a value for each duration. Values and prices are in USD per MW and day.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.priority import COLORS
from gridloop.programs.priority.supply import HOURS, Supply
from gridloop.programs.priority.valuation import Slices, concave
from gridloop.solver.highs import Limits, Outcome, solve

NO_OPTION = -1
_COLORS = range(len(COLORS))
_HURRIED_GAP = 0.05
_LEAST_STEP = 0.005
"""Colors differ in reliability by at least this, or they would not be different products."""


@dataclass(frozen=True)
class Types:
    """The least valuable first. ``value`` has a column for each duration from 1 to 24 hours."""

    power_kw: Floats
    value: Floats
    hour_rank: Ints
    """A duration of so many hours covers the hours of the day with a lower rank."""

    @classmethod
    def of(cls, slices: Slices) -> "Types":
        order = np.argsort(-(slices.power_kw @ slices.value_usd_mwh), kind="stable")
        value = np.array([concave(np.cumsum(row[order])) for row in slices.value_usd_mwh])
        rising = np.argsort(value[:, -1], kind="stable")
        return cls(slices.power_kw[rising], value[rising], np.argsort(order))


@dataclass(frozen=True)
class Design:
    """``price`` is by color and duration, and ``meant`` holds each type's color and duration."""

    reliability: Floats
    hours: tuple[int, ...]
    price: Floats
    meant: Ints
    welfare_usd_per_day: float
    gap: float | None
    stopped: bool

    def surplus(self, types: Types) -> Floats:
        """By type, color and duration."""
        return self.reliability[:, None] * types.value[:, None, np.array(self.hours) - 1] - self.price


def _welfare_model(types: Types, supply: Supply, hours: Sequence[int], shortage_usd_mwh: float) -> Any:
    """Who gets which option, and the supply that keeps its reliability (Eq. 3.40 to 3.48)."""
    import pyomo.environ as pyo

    model = pyo.ConcreteModel("menu")
    kinds, durations = range(len(types.power_kw)), range(len(hours))
    options, power_kw = list(product(_COLORS, durations)), types.power_kw.tolist()
    band = np.searchsorted(hours, types.hour_rank, side="right")
    periods = supply.periods(band)
    model.takes = pyo.Var(kinds, options, domain=pyo.Binary)
    model.gets = pyo.Var(kinds, options, bounds=(0, 1))
    model.sold = pyo.Var(options, bounds=(0, None))
    model.given = pyo.VarList(bounds=(0, None))
    model.rules = pyo.ConstraintList()
    demand_kw: list[list[Any]] = [[] for _ in periods.hour]
    for i, j in options:
        model.rules.add(model.sold[i, j] == sum(power_kw[k] * model.takes[k, i, j] for k in kinds))
        energy = []
        for t in np.flatnonzero(band[periods.hour] <= j).tolist():
            given = model.given.add()
            demand_kw[t].append(given)
            model.rules.add(given <= model.sold[i, j])
            energy.append(float(periods.weight_h[t]) * given)
        model.rules.add(sum(energy) == hours[j] * sum(power_kw[k] * model.gets[k, i, j] for k in kinds))
    for k in kinds:
        model.rules.add(sum(model.takes[k, i, j] for i, j in options) <= 1)
    worth = types.power_kw[:, None] * types.value[:, np.array(hours) - 1]
    benefit = sum(float(worth[k, j]) * gets for (k, _, j), gets in model.gets.items())
    cost = supply.cost(model, periods, [sum(parts) for parts in demand_kw], shortage_usd_mwh)
    model.welfare = pyo.Objective(expr=benefit - cost, sense=pyo.maximize)
    return model


def _solved(model: Any, plain: Ints, limits: Limits) -> tuple[Outcome, Ints]:
    """If time runs out before any menu is found, each type gets its ``plain`` option."""
    outcome = solve(model, limits)
    if outcome.status == "stopped" and not outcome.has_solution:
        for (kind, *option), takes in model.takes.items():
            takes.fix(int(plain[kind].tolist() == option))
        settled = solve(model, Limits(gap=_HURRIED_GAP))
        if not settled.has_solution:
            raise InputError("the solver found no menu in its time; raise --time-limit, or add generators")
        outcome = replace(outcome, objective=settled.objective)
    if not outcome.has_solution:
        raise InputError("the supply cannot keep these reliabilities; lower them, or add generators")
    meant = np.full(plain.shape, NO_OPTION)
    for (kind, color, duration), takes in model.takes.items():
        if takes.value > 0.5:
            meant[kind] = color, duration
    return outcome, meant


def design_priority(
    types: Types,
    supply: Supply,
    shortage_usd_mwh: float,
    limits: Limits,
    reliabilities: Sequence[float] | None = None,
) -> Design:
    """With one duration, prices exist exactly when a higher value never gets a lower reliability.

    That order takes the place of Eq. 3.30 to 3.33 and 3.49, and Eq. 2.13 then gives the prices.
    """
    import pyomo.environ as pyo

    model, kinds = _welfare_model(types, supply, [HOURS], shortage_usd_mwh), range(len(types.power_kw))
    model.reliability = pyo.Var(_COLORS, bounds=(_LEAST_STEP, 1))
    for i in _COLORS:
        reliability = model.reliability[i] if reliabilities is None else reliabilities[i]
        model.rules.add(sum(model.takes[k, i, 0] for k in kinds) >= 1)
        if i and reliabilities is None:
            model.rules.add(reliability >= model.reliability[i - 1] + _LEAST_STEP)
        for k in kinds:
            takes, gets = model.takes[k, i, 0], model.gets[k, i, 0]
            if reliabilities is None:
                model.rules.add(gets <= takes)
                model.rules.add(gets <= reliability)
                model.rules.add(gets >= takes + reliability - 1)
            else:
                model.rules.add(gets == reliability * takes)
        for lower, higher in pairwise(kinds):
            model.rules.add(
                sum(model.takes[lower, c, 0] - model.takes[higher, c, 0] for c in _COLORS[i:]) <= 0
            )
    thirds = np.array([(kind * len(COLORS) // len(kinds), 0) for kind in kinds])
    outcome, meant = _solved(model, thirds, limits)
    found = np.array(reliabilities or [min(round(r.value, 6), 1.0) for r in model.reliability.values()])
    # Each breakpoint lies midway between the types on its two sides, so that neither is indifferent.
    whole_day = np.concatenate([[0.0], types.value[:, -1]])
    firsts = np.searchsorted(meant[:, 0], _COLORS)
    price = np.cumsum((whole_day[firsts] + whole_day[firsts + 1]) / 2 * np.diff(found, prepend=0.0))
    return Design(found, (HOURS,), price[:, None], meant, *_quality(outcome))


def _quality(outcome: Outcome) -> tuple[float, float | None, bool]:
    return (outcome.objective or 0.0) / 1000, outcome.gap, outcome.status == "stopped"


def _add_prices(model: Any, types: Types, base: Design, hours: Sequence[int], takes: Any) -> None:
    """Prices under which no type prefers another option to the one it takes (Eq. 3.30 to 3.33 and 3.49)."""
    import pyomo.environ as pyo

    kinds, durations, whole_day = range(len(types.power_kw)), range(len(hours)), base.price[:, 0].tolist()
    # A shorter strip costs no more than a longer one, and no less for each kWh of its credits.
    model.price = pyo.Var(
        _COLORS, durations, bounds=lambda _, i, j: (whole_day[i] * hours[j] / HOURS, whole_day[i])
    )
    model.surplus = pyo.Var(kinds, bounds=(0, None))
    model.choices = rules = pyo.ConstraintList()
    for i, j in product(_COLORS, durations):
        if j:
            rules.add(model.price[i, j - 1] <= model.price[i, j])
        if i:
            rules.add(model.price[i - 1, j] <= model.price[i, j])
    for k in kinds:
        worth = base.reliability[:, None] * types.value[k, np.array(hours) - 1]
        most = max(float((worth - base.price * np.array(hours) / HOURS).max()), 0.0)
        rules.add(model.surplus[k] <= most * sum(takes(k, i, j) for i, j in product(_COLORS, durations)))
        for i, j in product(_COLORS, durations):
            gain = float(worth[i, j]) - model.price[i, j]
            rules.add(model.surplus[k] >= gain)
            rules.add(
                model.surplus[k] <= gain + (most - float(worth[i, j]) + whole_day[i]) * (1 - takes(k, i, j))
            )


def design_multilevel(
    types: Types, supply: Supply, shortage_usd_mwh: float, limits: Limits, base: Design, hours: Sequence[int]
) -> Design:
    """Add shorter durations to a priority service menu, whose reliabilities and prices stay."""
    import pyomo.environ as pyo

    model = _welfare_model(types, supply, hours, shortage_usd_mwh)
    for (k, i, j), gets in model.gets.items():
        model.rules.add(gets == float(base.reliability[i]) * model.takes[k, i, j])
    _add_prices(model, types, base, hours, lambda k, i, j: model.takes[k, i, j])
    whole_days = np.where(base.meant == NO_OPTION, NO_OPTION, base.meant + np.array([0, len(hours) - 1]))
    outcome, meant = _solved(model, whole_days, limits)
    # Welfare does not depend on prices. Midway between the lowest and the highest that keep every choice,
    # the fewest types are indifferent.
    prices = []
    for sense in (pyo.minimize, pyo.maximize):
        pricing = pyo.ConcreteModel("prices")
        _add_prices(pricing, types, base, hours, lambda k, i, j: int(tuple(meant[k]) == (i, j)))
        pricing.total = pyo.Objective(expr=sum(pricing.price.values()), sense=sense)
        found = pricing.price if solve(pricing).has_solution else model.price
        prices.append([[found[i, j].value for j in range(len(hours))] for i in _COLORS])
    return Design(base.reliability, tuple(hours), np.mean(prices, axis=0), meant, *_quality(outcome))
