"""power-grid-model's JSON input data, with rows as objects or as lists. Its units are volts and watts."""

import math
from collections import Counter
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError
from gridloop.contracts.network import Node, Sensor, SensorKind, some
from gridloop.feeds.networks.draft import Draft, Element, Nameplate, Network, only_source
from gridloop.grid.measurement import Measurement

_APPLIANCES = {"sym_load": 1, "asym_load": 1, "sym_gen": -1, "asym_gen": -1}
_STATUSES = ("status", "from_status", "to_status")
_RADIANS_PER_S = 2 * math.pi * 50
"""The files do not state a frequency, and this is the library's default."""
_HALF_OPEN = "lines that are charged from one end"
_STIFF_VA = 1e14
_GROUNDED_WYE, _DELTA = 1, 2
_BRANCH_FROM, _BRANCH_TO, _SOURCE, _LOAD, _GENERATOR, _NODE = 0, 1, 2, 4, 5, 9

Tables = dict[str, list[Element]]


def from_power_grid_model(document: dict[str, Any], file: str) -> Network:
    if document["type"] != "input" or document.get("is_batch"):
        raise InputError(f"holds {document['type']!r:.20} data, where one set of 'input' data is needed")
    tables, draft = _tables(document), Draft(file)
    for kind in ("three_winding_transformer", "voltage_regulator"):
        for row in tables.get(kind, ()):
            raise InputError(f"{row.name} is of a kind that cannot be modelled")
    for row in tables.get("transformer_tap_regulator", ()):
        draft.remark(row.name, "not used: taps stay where the file has them")
    for row in tables.get("node", ()):
        draft.nodes[row.get("id")] = Node(name=str(row.get("id")), voltage_kv=row.positive("u_rated") / 1000)
    source = only_source(tables.get("source", []), "source")
    terminal = draft.node(source, "node")
    head = _add_source(draft, source, terminal)
    for kind, sign in _APPLIANCES.items():
        for row in tables.get(kind, ()):
            watts, vars_ = (_values(row, f"{p}_specified", kind) for p in "pq")
            kva = [complex(p, q) for p, q in zip(watts * sign / 1000, vars_ * sign / 1000, strict=True)]
            draft.add_load(row.name, draft.node(row, "node"), kva)
            if row.get("type"):
                draft.remark(row.name, "taken as constant power")
    for row in tables.get("shunt", ()):
        node = draft.node(row, "node")
        draft.add_shunt(node, complex(row.number("g1"), -row.number("b1")) * node.voltage_kv**2 * 1000)
    for row in tables.get(_HALF_OPEN, ()):
        node = draft.node(row, "from_node" if row.get("from_status", 1) else "to_node")
        draft.add_shunt(node, -1j * row.number("c1", 0) * _RADIANS_PER_S * node.voltage_kv**2 * 1000)
    for kind, add in _BRANCHES.items():
        for row in tables.get(kind, ()):
            add(draft, row, draft.node(row, "from_node"), draft.node(row, "to_node"))
    for row in tables.get("transformer", ()):
        windings = {
            draft.node(row, f"{side}_node").name: row.get(f"winding_{side}") for side in ("from", "to")
        }
        grounded = [name for name, winding in windings.items() if winding == _GROUNDED_WYE]
        draft.remark_on_windings(
            row.name,
            grounded_wyes=len(grounded) == 2,
            delta_wye_at_head=windings.get(terminal.name) == _DELTA and len(grounded) == 1,
        )
    measurements = _measurements(draft, tables, source, head)
    return draft.network(head, measurements, head_voltage_pu=source.number("u_ref", 1))


def _tables(document: dict[str, Any]) -> Tables:
    """The components that are switched in."""
    tables: Tables = {}
    ids: Counter[Any] = Counter()
    for kind, rows in document["data"].items():
        for row in rows:
            named = row if isinstance(row, dict) else zip(document["attributes"][kind], row, strict=True)
            fields = dict(named)
            if isinstance(number := fields.get("id"), float) and number.is_integer():
                fields["id"] = int(number)
            element = Element(f"{kind.removeprefix('asym_').removeprefix('sym_')} {fields.get('id')}", fields)
            ids[element.number("id")] += 1
            if all(element.get(status, 1) for status in _STATUSES):
                tables.setdefault(kind, []).append(element)
            elif kind == "line" and (element.get("from_status", 1) or element.get("to_status", 1)):
                tables.setdefault(_HALF_OPEN, []).append(element)
    if repeated := [f"{key:.0f}" for key, count in ids.items() if count > 1]:
        raise InputError(f"more than one component has the id {some(repeated)}")
    return tables


def _values(row: Element, field: str, kind: str) -> Floats:
    """A value for each phase of an asymmetric component, and otherwise one. NaN where there is none."""
    try:
        values = np.array(row.get(field), dtype=float)
        return np.broadcast_to(values, 3 if kind.startswith("asym") else 1).copy()
    except (TypeError, ValueError):
        raise InputError(f"{row.name}: {field} is {row.get(field)!r:.40}, which is not a number") from None


def _add_source(draft: Draft, source: Element, terminal: Node) -> Node:
    """The head lies behind the source's own impedance."""
    if source.get("sk") == "inf" or (short_circuit_va := source.positive("sk", 1e10)) >= _STIFF_VA:
        return terminal
    head = draft.nodes["source"] = Node(name=source.name, voltage_kv=terminal.voltage_kv)
    direction = complex(source.number("rx_ratio", 0.1), 1)
    ohms = terminal.voltage_kv**2 * 1e6 / short_circuit_va * direction / abs(direction)
    draft.add_branch(source.name, head, terminal, ohms, ohms * source.positive("z01_ratio", 1))
    return head


def _rating_kva(row: Element, end: Node) -> float | None:
    return math.sqrt(3) * end.voltage_kv * row.number("i_n", 0) or None


def _add_line(draft: Draft, row: Element, start: Node, end: Node) -> None:
    siemens = row.number("c1", 0) * _RADIANS_PER_S
    positive = complex(row.number("r1"), row.number("x1"))
    zero = complex(row.number("r0", 0), row.number("x0", 0)) or None
    rating = _rating_kva(row, end)
    draft.add_branch(row.name, start, end, positive, zero, charging_us=siemens * 1e6, rating_kva=rating)
    for node in (start, end):
        draft.add_shunt(node, siemens * row.number("tan1", 0) * node.voltage_kv**2 * 500)


def _add_asymmetric_line(draft: Draft, row: Element, start: Node, end: Node) -> None:
    wires = "abc" if row.get("r_nn") is None else "abcn"
    ohms = np.zeros((len(wires), len(wires)), dtype=complex)
    for i, j in zip(*np.tril_indices(len(wires)), strict=True):
        pair = wires[i] + wires[j]
        ohms[i, j] = ohms[j, i] = complex(row.number(f"r_{pair}"), row.number(f"x_{pair}"))
    if len(wires) == 4:
        ohms = ohms[:3, :3] - np.outer(ohms[:3, 3], ohms[3, :3]) / ohms[3, 3]
    own_farads = sum(row.number(f"c_{pair}", 0) for pair in ("aa", "bb", "cc")) / 3
    mutual_farads = sum(row.number(f"c_{pair}", 0) for pair in ("ba", "ca", "cb")) / 3
    triangle = ohms[np.tril_indices(3)]
    draft.unbalanced = True
    draft.add_branch(
        row.name,
        start,
        end,
        complex(ohms.trace() / 3 - (ohms.sum() - ohms.trace()) / 6),
        r_phases_ohm=tuple(triangle.real.tolist()),
        x_phases_ohm=tuple(triangle.imag.tolist()),
        charging_us=row.number("c1", own_farads - mutual_farads) * _RADIANS_PER_S * 1e6,
        rating_kva=_rating_kva(row, end),
    )


def _add_link(draft: Draft, row: Element, start: Node, end: Node) -> None:
    draft.add_branch(row.name, start, end, 0j)


def _add_generic_branch(draft: Draft, row: Element, start: Node, end: Node) -> None:
    ratio, rating = 1 / row.positive("k", 1), row.number("sn", 0) / 1000 or None
    ohms = complex(row.number("r1"), row.number("x1"))
    draft.add_branch(row.name, start, end, ohms, ratio=ratio, rating_kva=rating)
    kva = complex(row.number("g1", 0), -row.number("b1", 0)) * end.voltage_kv**2 * 500
    draft.add_shunt(start, kva * ratio**2)
    draft.add_shunt(end, kva)
    if row.get("theta"):
        draft.remark(row.name, "its phase shift is left out, which matters only in a loop")


def _add_transformer(draft: Draft, row: Element, start: Node, end: Node) -> None:
    volts, rating_va = [row.positive("u1"), row.positive("u2")], row.positive("sn")
    neutral, low, high = (row.number(f"tap_{name}", 0) for name in ("nom", "min", "max"))
    steps = row.number("tap_pos", neutral) - neutral
    volts[bool(row.get("tap_side"))] += steps * row.number("tap_size", 0) * (1 if high > low else -1)

    def at_tap(field: str) -> float:
        nominal = row.number(field)
        name, last = ("max", high) if steps * (high - neutral) > 0 else ("min", low)
        share = steps / (last - neutral) if last != neutral else 0
        return nominal + share * (row.number(f"{field}_{name}", nominal) - nominal)

    plate = Nameplate(
        rating_kva=rating_va / 1000,
        from_kv=volts[0] / 1000,
        to_kv=volts[1] / 1000,
        impedance_pu=at_tap("uk"),
        resistance_pu=at_tap("pk") / rating_va,
        idle_current_pu=row.number("i0", 0),
        idle_kw=row.number("p0", 0) / 1000,
    )
    draft.add_transformer(row.name, start, end, plate)


_BRANCHES = {
    "line": _add_line,
    "asym_line": _add_asymmetric_line,
    "link": _add_link,
    "generic_branch": _add_generic_branch,
    "transformer": _add_transformer,
}


def _measurements(draft: Draft, tables: Tables, source: Element, head: Node) -> list[Measurement]:
    found = []
    for kind in ("sym_voltage_sensor", "asym_voltage_sensor"):
        for row in tables.get(kind, ()):
            node = draft.node(row, "measured_object")
            volts = node.voltage_kv * 1000 / (math.sqrt(3) if kind.startswith("asym") else 1)
            sensor = Sensor(
                name=row.name, kind="voltage", at=node.name, sigma=row.positive("u_sigma") / volts
            )
            if not np.isnan(values := _values(row, "u_measured", kind)).any():
                found.append(Measurement.of(sensor, values / volts))
    places = _power_places(draft, tables, source, head)
    for kind in ("sym_power_sensor", "asym_power_sensor"):
        for row in tables.get(kind, ()):
            if not (place := places.get((row.get("measured_terminal_type"), row.get("measured_object")))):
                draft.remark(row.name, "not used: it measures no branch, source or whole node in service")
                continue
            value = np.array([_values(row, f"{p}_measured", kind) for p in "pq"]) * place[2] / 1000
            sigma = np.array([_values(row, f"{p}_sigma", kind) for p in "pq"]) / 1000
            if np.isnan(sigma).any():
                sigma[:] = row.positive("power_sigma") / math.sqrt(2) / 1000
            if (sigma <= 0).any():
                raise InputError(f"{row.name}: p_sigma and q_sigma must be above 0")
            sensor = Sensor(name=row.name, kind=place[0], at=place[1], sigma=float(sigma.min()))
            found.append(Measurement(sensor, np.nan_to_num(value), np.where(np.isnan(value), np.inf, sigma)))
    for row in (*tables.get("sym_current_sensor", ()), *tables.get("asym_current_sensor", ())):
        draft.remark(row.name, "not used: only voltage and power can be")
    return found


def _power_places(
    draft: Draft, tables: Tables, source: Element, head: Node
) -> dict[tuple[int, Any], tuple[SensorKind, str, int]]:
    """What a sensor on each terminal measures, with the sign that turns its reading into Gridloop's."""
    places: dict[tuple[int, Any], tuple[SensorKind, str, int]] = {}
    for row in (row for kind in _BRANCHES for row in tables.get(kind, ())):
        places[_BRANCH_FROM, row.get("id")] = ("flow_from", row.name, 1)
        places[_BRANCH_TO, row.get("id")] = ("flow_to", row.name, 1)
    behind = "source" in draft.nodes
    places[_SOURCE, source.get("id")] = ("flow_to", source.name, -1) if behind else ("head", head.name, 1)
    appliances = [(row, sign) for kind, sign in _APPLIANCES.items() for row in tables.get(kind, ())]
    counts = Counter(row.get("node") for row, _ in appliances)
    for row, sign in appliances:
        if counts[row.get("node")] == 1:
            terminal = _LOAD if sign > 0 else _GENERATOR
            places[terminal, row.get("id")] = ("load", draft.node(row, "node").name, sign)
    for key, node in draft.nodes.items():
        if key != source.get("node"):
            places[_NODE, key] = ("load", node.name, -1)
    if source.get("node") not in counts:
        places[_NODE, source.get("node")] = places[_SOURCE, source.get("id")]
    return places
