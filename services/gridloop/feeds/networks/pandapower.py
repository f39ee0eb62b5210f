"""What ``pandapower.to_json`` writes, read as data: none of the classes that it names is loaded."""

import json
import math
from collections import Counter
from typing import Any

import numpy as np

from gridloop.contracts.errors import InputError
from gridloop.contracts.network import Node, Sensor, SensorKind
from gridloop.feeds.networks.draft import Draft, Element, Nameplate, Network, only_source
from gridloop.feeds.tables.cells import plain_name
from gridloop.grid.measurement import Measurement

_UNSUPPORTED = (
    *("gen", "motor", "trafo3w", "impedance", "ward", "xward", "dcline"),
    *("svc", "ssc", "tcsc", "vsc", "line_dc"),
)
_NO_RATING_KA = 1000
"""Cases from MATPOWER mark a line with no rating by a huge one."""


class _Tables:
    def __init__(self, net: dict[str, Any]) -> None:
        self._net = net
        self._dead = {index for index, bus in self.every("bus").items() if not bus.get("in_service", True)}

    def every(self, table: str) -> dict[Any, Element]:
        if table not in self._net:
            return {}
        frame = json.loads(self._net[table]["_object"])
        return {
            index: Element(f"{table} {index}", dict(zip(frame["columns"], row, strict=True)))
            for index, row in zip(frame["index"], frame["data"], strict=True)
        }

    def live(self, table: str) -> dict[Any, Element]:
        ends = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")
        return {
            index: row
            for index, row in self.every(table).items()
            if row.get("in_service", True) and self._dead.isdisjoint(row.get(end) for end in ends)
        }


def from_pandapower(net: Any, file: str) -> Network:
    net = json.loads(net) if isinstance(net, str) else net
    tables, draft = _Tables(net), Draft(file)
    for table in _UNSUPPORTED:
        for row in tables.live(table).values():
            raise InputError(f"{row.name} is of a kind that cannot be modelled; take it out of service")
    buses = tables.live("bus")
    names = Counter(plain_name(str(bus.get("name", ""))) for bus in buses.values())
    named = len(names) == len(buses) and all(0 < len(name) <= 60 for name in names)
    for index, bus in buses.items():
        name = plain_name(str(bus.get("name"))) if named else str(index)
        draft.nodes[index] = Node(name=name, voltage_kv=bus.positive("vn_kv"))
    source = only_source(list(tables.live("ext_grid").values()), "ext_grid")
    head = draft.node(source, "bus")
    _add_loads(draft, tables)

    switches = tables.live("switch").values()
    opened: dict[tuple[str, Any], set[Any]] = {}
    for switch in switches:
        if not switch.get("closed", True):
            opened.setdefault((switch.get("et"), switch.get("element")), set()).add(switch.get("bus"))
    for index, line in tables.live("line").items():
        _add_line(draft, line, float(net.get("f_hz", 50)), opened.get(("l", index), set()))
    for index, transformer in tables.live("trafo").items():
        if ("t", index) not in opened:
            _add_transformer(draft, transformer, head)
    for switch in switches:
        if switch.get("et") == "b" and switch.get("closed", True) and switch.get("element") in buses:
            ends = draft.node(switch, "bus"), draft.node(switch, "element")
            draft.add_branch(switch.name, *ends, switch.number("z_ohm", 0) * (2 + 1j) / math.sqrt(5))

    measurements = _measurements(draft, tables, head)
    return draft.network(
        head,
        measurements,
        head_voltage_pu=source.number("vm_pu", 1),
        head_max_kw=_cap(source.get("max_p_mw")),
        head_max_kvar=_cap(source.get("max_q_mvar")),
    )


def _cap(megawatts: float | None) -> float | None:
    return megawatts * 1000 if megawatts is not None and 0 < megawatts < 1e6 else None


def _add_loads(draft: Draft, tables: _Tables) -> None:
    for table, sign, phases in (
        ("load", 1, [""]),
        ("storage", 1, [""]),
        ("sgen", -1, [""]),
        ("asymmetric_load", 1, ["a_", "b_", "c_"]),
        ("asymmetric_sgen", -1, ["a_", "b_", "c_"]),
    ):
        for row in tables.live(table).values():
            factor = sign * 1000 * row.number("scaling", 1)
            kva = [complex(row.number(f"p_{p}mw"), row.number(f"q_{p}mvar", 0)) * factor for p in phases]
            draft.add_load(row.name, draft.node(row, "bus"), kva)
            if any(row.get(name) for name in row.fields if name.startswith("const_")):
                draft.remark(row.name, "taken as constant power")
            if len(phases) == 3 and row.get("type") == "delta":
                draft.remark(row.name, "taken as connected between phase and neutral")
    for row in tables.live("shunt").values():
        node = draft.node(row, "bus")
        factor = (
            1000 * row.number("step", 1) * (node.voltage_kv / row.positive("vn_kv", node.voltage_kv)) ** 2
        )
        draft.add_shunt(node, complex(row.number("p_mw", 0), row.number("q_mvar")) * factor)


def _add_line(draft: Draft, line: Element, hertz: float, open_at: set[Any]) -> None:
    start, end = draft.node(line, "from_bus"), draft.node(line, "to_bus")
    length, parallel = line.number("length_km"), line.positive("parallel", 1)

    def ohms(sequence: str) -> complex:
        per_km = complex(line.number(f"r{sequence}_ohm_per_km"), line.number(f"x{sequence}_ohm_per_km"))
        return per_km * length / parallel

    charging_us = 2 * math.pi * hertz * line.number("c_nf_per_km", 0) * 1e-3 * length * parallel
    if open_at:
        # A cable that is open at one end is still charged from the other.
        for bus in {line.get("from_bus"), line.get("to_bus")} - open_at:
            draft.add_shunt(draft.nodes[bus], -1j * charging_us * end.voltage_kv**2 / 1000)
        return
    rated_ka = line.number("max_i_ka", 0) * line.number("df", 1) * parallel
    draft.add_branch(
        line.name,
        start,
        end,
        ohms(""),
        ohms("0") if line.get("r0_ohm_per_km") and length else None,
        charging_us=charging_us,
        rating_kva=math.sqrt(3) * end.voltage_kv * rated_ka * 1000 if 0 < rated_ka < _NO_RATING_KA else None,
    )
    for node in (start, end):
        draft.add_shunt(node, line.number("g_us_per_km", 0) * length * parallel * node.voltage_kv**2 / 2000)


def _add_transformer(draft: Draft, row: Element, head: Node) -> None:
    windings = {side: row.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
    neutral = row.number("tap_neutral", 0)
    steps = row.number("tap_pos", neutral) - neutral
    # From version 3, a tap changer with no type is ignored.
    if row.get("tap_side") in windings and row.fields.get("tap_changer_type", "Ratio") and steps:
        if row.get("tap_step_degree") or row.get("tap_dependency_table"):
            raise InputError(f"{row.name}: taps that shift the phase or follow a table cannot be modelled")
        windings[row.get("tap_side")] *= 1 + steps * row.number("tap_step_percent", 0) / 100
    parallel, zero = row.positive("parallel", 1), None
    if row.get("vk0_percent"):
        size, resistance = row.number("vk0_percent") / 100, row.number("vkr0_percent", 0) / 100
        zero = complex(resistance, math.sqrt(max(size**2 - resistance**2, 0)))
    plate = Nameplate(
        rating_kva=row.positive("sn_mva") * 1000 * parallel,
        from_kv=windings["hv"],
        to_kv=windings["lv"],
        impedance_pu=row.number("vk_percent") / 100,
        resistance_pu=row.number("vkr_percent") / 100,
        idle_current_pu=row.number("i0_percent", 0) / 100,
        idle_kw=row.number("pfe_kw", 0) * parallel,
        zero_pu=zero,
    )
    start = draft.node(row, "hv_bus")
    draft.add_transformer(row.name, start, draft.node(row, "lv_bus"), plate)
    group = str(row.get("vector_group", "Dyn")).rstrip("0123456789")
    draft.remark_on_windings(
        row.name, grounded_wyes=group == "YNyn", delta_wye_at_head=group == "Dyn" and start == head
    )


def _measurements(draft: Draft, tables: _Tables, head: Node) -> list[Measurement]:
    """A reading of kW and one of kvar at the same place make one measurement."""
    branches = {branch.name: branch for branch in draft.branches}
    found: list[Measurement] = []
    halves: dict[tuple[str, str, int], list[Measurement]] = {}
    for row in tables.every("measurement").values():
        quantity, element = row.get("measurement_type"), row.get("element_type")
        branch, side = branches.get(f"{element} {row.get('element')}"), row.get("side")
        kind: SensorKind
        if element == "bus" and quantity in ("v", "p", "q") and row.get("element") in draft.nodes:
            at = draft.node(row, "element").name
            kind = "voltage" if quantity == "v" else "head" if at == head.name else "load"
        elif branch and quantity in ("p", "q"):
            at_start = side in ("from", "hv") or getattr(draft.nodes.get(side), "name", 0) == branch.from_node
            at, kind = branch.name, "flow_from" if at_start else "flow_to"
        else:
            draft.remark(row.name, "not used: only voltage, and power at a bus or branch in service, can be")
            continue
        unit = 1 if kind == "voltage" else 1000
        value, sigma = (
            row.number("value") * unit * (-1 if kind == "head" else 1),
            row.positive("std_dev") * unit,
        )
        sensor = Sensor(name=row.name, kind=kind, at=at, sigma=sigma)
        if kind == "voltage":
            found.append(Measurement.of(sensor, np.array([value])))
            continue
        part = int(quantity == "q")
        if waiting := halves.get((kind, at, part)):
            measurement = waiting.pop(0)
        else:
            measurement = Measurement.of(sensor, *np.full((2, 1), np.nan))
            found.append(measurement)
            halves.setdefault((kind, at, 1 - part), []).append(measurement)
        measurement.value[part], measurement.sigma[part] = value, sigma
    return found
