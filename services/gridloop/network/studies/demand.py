"""Residual demand curves, from a network's own loads, a list of demands or an order book."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import polars as pl
from msgspec.structs import replace

from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.network import NetworkModel
from gridloop.feeds.networks.tables import read_orders
from gridloop.grid.circuit import Circuit, reactive_ratio
from gridloop.network.demands import Demands, strips_of
from gridloop.network.formulations import FORMULATIONS, MESHED, Formulation
from gridloop.network.residual_demand import Curve, ResidualDemand
from gridloop.network.studies.case import Case

_MANY_NODES = 60


def choose_formulations(names: Sequence[str]) -> list[Formulation]:
    wanted = [name.strip().lower() for text in names for name in text.split(",")] or ["all"]
    for name in wanted:
        if name not in ("all", *FORMULATIONS):
            raise InputError(f"--formulation: {name[:40]!r} is not one of {', '.join(FORMULATIONS)}, all")
    return [name for name in FORMULATIONS if name in wanted or "all" in wanted]


def demands_of(case: Case, file: Path | None) -> tuple[NetworkModel, Demands]:
    """The demands, and the model whose loads they replace."""
    if file is None:
        if case.homes_file:
            raise InputError("--homes places the orders of --demands, and there are none")
        return case.without_loads(), strips_of(case.model)
    orders = read_orders(file, case.model, case.options)
    places = list(orders.places)
    names = [
        name or f"on line {line}" for name, line in zip(orders.ids, orders.table.sheet.lines, strict=True)
    ]
    loose = [row for row, place in enumerate(places) if place is None]
    # An offer that is nowhere on the feeder is the supply at its head, which the cap stands for.
    supply = {row for row in loose if orders.power_kw[row] < 0 and names[row] not in case.homes}
    if supply:
        warn(f"{file}: {len(supply):,} offers with no node are left out, as the supply at the head")
    loose = [row for row in loose if row not in supply and orders.power_kw[row]]
    if homes := list(dict.fromkeys(names[row] for row in loose)):
        where = dict(zip(homes, case.connections(homes), strict=True))
        for row in loose:
            places[row] = where[names[row]]
    kept = {row: place for row, place in enumerate(places) if place and orders.power_kw[row]}
    if not any(orders.power_kw[row] > 0 for row in kept):
        raise InputError("has no bid to buy any power", file=file)
    usual_kvar = orders.power_kw.clip(min=0) * reactive_ratio(case.power_factor)
    reactive_kvar = np.where(np.isnan(orders.reactive_kvar), usual_kvar, orders.reactive_kvar)
    rows = list(kept)
    demands = Demands(
        [(place.node, place.phase) for place in kept.values()],
        orders.power_kw[rows],
        reactive_kvar[rows],
        orders.price_usd_mwh[rows],
    )
    return case.without_loads(kept.values()), demands


def with_own_loads(case: Case, model: NetworkModel) -> NetworkModel:
    return replace(model, loads=case.model.loads)


def curves(
    case: Case,
    model: NetworkModel,
    demands: Demands,
    formulations: Sequence[Formulation],
    points: int,
    progress: Callable[[str, float], None] = lambda task, done: None,
) -> list[Curve]:
    with case.naming_it():
        for name in formulations:
            if name not in MESHED:
                Circuit(model).require_radial(name)
        if "sdp3" in formulations and len(model.nodes) > _MANY_NODES:
            warn(
                f"sdp3 on {len(model.nodes):,} nodes is slow; --formulation and --points can shorten the run"
            )
        found = [
            ResidualDemand(model, demands, case.bounds, name).curve(points, partial(progress, name))
            for name in formulations
        ]
    for curve in found:
        if caps := curve.unsolved_caps_kw:
            warn(f"{curve.formulation}: {len(caps)} caps are left out, at which the solver gave up")
    return found


def curves_summary(found: Sequence[Curve]) -> dict[str, Any]:
    if len(found) == 1:
        return {"format": 1, **msgspec.structs.asdict(found[0])}
    return {"format": 1, "formulations": {curve.formulation: curve for curve in found}}


def curves_table(found: Sequence[Curve]) -> pl.DataFrame:
    rows = [
        {
            "formulation": curve.formulation,
            **{
                name: getattr(point, name) for name in ("cap_kw", "load_kw", "price_usd_mwh", "benefit_usd_h")
            },
            "true_head_kw": point.power_flow and point.power_flow.head_kw,
            "true_lowest_voltage_pu": point.power_flow and point.power_flow.lowest_voltage_pu,
            "tight": point.tight,
            "violations": "; ".join(point.violations),
        }
        for curve in found
        for point in curve.curve
    ]
    return pl.DataFrame(rows, infer_schema_length=None)
