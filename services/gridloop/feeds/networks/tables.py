"""The tables that go with a network: where homes are, what sensors read, and what is demanded."""

from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError
from gridloop.contracts.network import Connection, NetworkModel, Phase, Sensor, SensorKind
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.tables.table import Table, read_table
from gridloop.grid.measurement import Measurement
from gridloop.grid.sensors import VOLTAGE_SIGMA_PU

_PHASES: dict[str, Phase] = {"a": "a", "b": "b", "c": "c", "abc": "abc", "l1": "a", "l2": "b", "l3": "c"}
_PHASES |= {"1": "a", "2": "b", "3": "c"}
_KINDS: dict[str, SensorKind] = {kind: kind for kind in get_args(SensorKind)}
_VALUES = ("voltage_pu", "power_kw", "reactive_kvar")
_POWER_SIGMA = 0.01
_MOST_KW = 1e9


@dataclass(frozen=True)
class Orders:
    """A row each. Offers have negative power. A place that is not given is None, and such kvar NaN."""

    table: Table
    ids: list[str]
    places: list[Connection | None]
    power_kw: Floats
    reactive_kvar: Floats
    price_usd_mwh: Floats


def read_connections(file: Path, model: NetworkModel, options: ReadOptions) -> dict[str, Connection]:
    table = read_table(file, ("node",), options)
    column = table.first_of("home_id", "meter_id", "id") or "home_id"
    ids = table.texts(column)
    connections: dict[str, Connection] = {}
    for row, (home, place) in enumerate(zip(ids, _places(table, model, ids), strict=True)):
        if place is None:
            raise table.error(row, f"home {home} has no node")
        if connections.setdefault(home, place) != place:
            raise table.error(row, f"home {home} is already on node {connections[home].node}")
    return connections


def read_orders(file: Path, model: NetworkModel, options: ReadOptions) -> Orders:
    """A list of demands, or an order book."""
    table = read_table(file, ("power_kw",), options)
    if not len(table):
        raise InputError("has no rows", file=file)
    power_kw = table.numbers("power_kw")
    table.refuse((power_kw < 0) | (power_kw > _MOST_KW), "power_kw", "which is not from 0 to 1e9")
    column = table.first_of("price_usd_mwh", "value_usd_mwh") or "price_usd_mwh"
    price = table.numbers(column)
    table.refuse(np.abs(price) > 1e7, column, "which is beyond ±1e7")
    sides = np.array([side.lower() for side in table.texts("side", "buy")])
    table.refuse(~np.isin(sides, ["buy", "sell"]), "side", "which is neither buy nor sell")
    sign = np.where(sides == "sell", -1.0, 1.0)
    ids = table.texts(table.first_of("home_id", "meter_id", "id") or "id", "")
    reactive_kvar = table.numbers("reactive_kvar", np.nan)
    return Orders(table, ids, _places(table, model, ids), sign * power_kw, sign * reactive_kvar, price)


def read_measurements(file: Path, model: NetworkModel, options: ReadOptions) -> list[Measurement]:
    """A row for each sensor, or for each of its three phases."""
    table = read_table(file, ("kind",), options)
    if not len(table):
        raise InputError("has no rows", file=file)
    if not table.first_of(*_VALUES):
        raise InputError(f"has none of the columns {', '.join(_VALUES)}", file=file)
    values = np.array([table.numbers(column, np.nan) for column in _VALUES])
    for column, numbers in zip(_VALUES, values, strict=True):
        table.refuse(np.abs(numbers) > _MOST_KW, column, "which is beyond ±1e9")
    if np.isfinite(values[0]).any() and np.nanmin(values[0]) > 2:
        table.refuse(values[0] > 2, "voltage_pu", "which is not in per unit; divide by the nominal voltage")
    sigma = table.numbers("sigma", np.nan)
    table.refuse((sigma <= 0) | (sigma > _MOST_KW), "sigma", "which is not above 0 and at most 1e9")
    least_kw = _POWER_SIGMA * np.nanmax(np.abs(values[1:]), initial=1)
    known = {"node": {node.name for node in model.nodes}, "branch": {b.name for b in model.branches}}
    phases, sensors = _phases(table), dict[tuple[str, SensorKind, str], dict[Phase, int]]()
    rows = zip(table.texts("sensor", ""), table.texts("kind"), table.texts("at", ""), strict=True)
    for row, (name, text, at) in enumerate(rows):
        if (kind := _KINDS.get(text.lower())) is None:
            raise table.error(row, f"kind is {text[:40]!r}, which is not one of {', '.join(_KINDS)}")
        at, place = at or (model.head if kind == "head" else ""), "branch" if "flow" in kind else "node"
        if (at := _name(at, known[place])) not in known[place]:
            raise table.error(row, f"the network has no {place} {at[:60]!r}" if at else "at is empty")
        if kind == "head" and at != model.head:
            raise table.error(row, f"the head is node {model.head}, not {at}")
        seen = sensors.setdefault((name or f"{kind} at {at}", kind, at), {})
        if seen.setdefault(phases[row], row) != row:
            raise table.error(row, f"a second reading of the {kind} at {at}; give each sensor its own name")
    measurements = []
    for (name, kind, at), seen in sensors.items():
        if sorted(seen) not in (["abc"], ["a", "b", "c"]):
            raise table.error(
                min(seen.values()), f"{name} needs one row with no phase, or one for each of a, b, c"
            )
        own = [seen[phase] for phase in sorted(seen)]
        value = values[:1, own] if kind == "voltage" else values[1:, own]
        if np.isnan(value).all(axis=0).any():
            table.warn(
                own[0], f"{name} lacks its {'voltage_pu' if kind == 'voltage' else 'power'}, and is not used"
            )
            continue
        usual = (
            VOLTAGE_SIGMA_PU
            if kind == "voltage"
            else _POWER_SIGMA * np.nanmax(np.abs(value), initial=least_kw)
        )
        sensor = Sensor(name=name, kind=kind, at=at, sigma=float(np.nan_to_num(sigma[own], nan=usual).max()))
        measurements.append(Measurement.of(sensor, *value))
    return measurements


def _name(text: str, known: set[str]) -> str:
    """A column of whole numbers with a gap in it is often saved with ``.0`` after each."""
    return text if text in known else text.removesuffix(".0")


def _phases(table: Table) -> list[Phase]:
    texts = [text.lower().removesuffix(".0") for text in table.texts("phase", "abc")]
    table.refuse(
        np.array([text not in _PHASES for text in texts], bool), "phase", "which is not a, b, c or abc"
    )
    return [_PHASES[text] for text in texts]


def _places(table: Table, model: NetworkModel, ids: list[str]) -> list[Connection | None]:
    known = {node.name for node in model.nodes}
    nodes = [_name(text, known) for text in table.texts("node", "")]
    for row, node in enumerate(nodes):
        if node and node not in known:
            who = f"home {ids[row]}" if ids[row] else "the demand"
            raise table.error(row, f"{who} is on the unknown node {node[:60]!r}")
    pairs = zip(nodes, _phases(table), strict=True)
    return [Connection(node=node, phase=phase) if node else None for node, phase in pairs]
