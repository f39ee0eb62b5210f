"""Pictures of a network at one load."""

from html import escape
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.network import Bounds
from gridloop.grid.circuit import Circuit
from gridloop.grid.flow import Flow
from gridloop.reports.charts import BASELINE_COLOR, COLORS, LIMIT_COLOR, Chart, Trace, bars, dots, line

_MOST_BARS = 25
_MOST_LABELS = 70
_HIDDEN = {"visible": False}


def feeder_charts(flow: Flow, bounds: Bounds) -> list[Chart]:
    charts = [_diagram(flow, bounds), _profile(flow, bounds)]
    return [*charts, _loading(flow, bounds)] if flow.loading.any() else charts


def _diagram(flow: Flow, bounds: Bounds) -> Chart:
    circuit, voltage = flow.circuit, flow.voltage_pu[0].min(axis=1)
    x, y = _places(circuit)
    share = flow.loading[0] / bounds.max_loading
    rated = np.isfinite(circuit.rated_current)
    traces = [
        _segments(name, circuit, chosen, x, y, color=color, width=width)
        for name, chosen, color, width in (
            ("not rated", ~rated, "#C9CED6", 2),
            ("loaded under 50%", rated & (share < 0.5), BASELINE_COLOR, 2),
            ("50 to 80%", (share >= 0.5) & (share < 0.8), COLORS[0], 3.5),
            ("80 to 100%", (share >= 0.8) & (share <= 1), COLORS[4], 5),
            ("overloaded", share > 1, COLORS[1], 7),
        )
        if chosen.any()
    ]
    few = len(circuit.nodes) <= _MOST_LABELS
    broken = (voltage < bounds.min_voltage_pu) | (flow.voltage_pu[0].max(axis=1) > bounds.max_voltage_pu)
    nodes = dots(
        "nodes",
        x,
        y,
        color=voltage.round(4).tolist(),
        colorscale="Viridis",
        colorbar={"title": {"text": "Voltage, pu"}, "thickness": 12},
        size=13 if few else 5,
        symbol=np.where(~circuit.beyond_head, "square", np.where(broken, "x", "circle")).tolist(),
    )
    nodes |= {"text": _names(circuit), "showlegend": False, "textposition": "top right", "cliponaxis": False}
    nodes |= {"hovertemplate": "%{text}: %{marker.color} pu<extra></extra>", "textfont": {"size": 10}}
    title = "The feeder: a square is its head, and a cross a voltage out of bounds"
    layout = {"xaxis": _HIDDEN, "yaxis": _HIDDEN, "showlegend": True}
    return Chart(title, [*traces, nodes | {"mode": "markers+text" if few else "markers"}], layout=layout)


def _profile(flow: Flow, bounds: Bounds) -> Chart:
    circuit = flow.circuit
    depth, _ = _places(circuit)
    everything = np.ones(len(circuit.branches), dtype=bool)
    traces = []
    for phase in range(circuit.phases):
        name = f"phase {'abc'[phase]}" if circuit.phases == 3 else "voltage"
        trace = _segments(name, circuit, everything, depth, flow.voltage_pu[0, :, phase], color=COLORS[phase])
        names = _names(circuit)
        labels = [
            text for a, b in zip(circuit.start, circuit.end, strict=True) for text in (names[a], names[b], "")
        ]
        traces.append(trace | {"mode": "lines+markers", "marker": {"size": 4}, "text": labels})
    ends = [0, depth.max()]
    for name, level, near in (
        ("lowest allowed", bounds.min_voltage_pu, flow.voltage_pu.min() - bounds.min_voltage_pu < 0.1),
        ("highest allowed", bounds.max_voltage_pu, bounds.max_voltage_pu - flow.voltage_pu.max() < 0.03),
    ):
        if near:
            traces.append(line(name, ends, [level, level], color=LIMIT_COLOR, dash="dash"))
    return Chart("Voltage along the feeder", traces, "Branches from the head", "Per unit")


def _loading(flow: Flow, bounds: Bounds) -> Chart:
    loading = flow.loading[0]
    order = [n for n in np.argsort(-loading, kind="stable")[:_MOST_BARS] if loading[n]]
    names = [flow.circuit.branches[n] for n in order]
    colors = [COLORS[1] if loading[n] > bounds.max_loading else COLORS[0] for n in order]
    allowed = np.full(len(names), 100 * bounds.max_loading)
    traces = [
        bars("loading", names, 100 * loading[order], color=colors) | {"showlegend": False},
        line("allowed", names, allowed, color=LIMIT_COLOR, dash="dash"),
    ]
    return Chart(
        "The most loaded branches", traces, y_title="% of rating", layout={"xaxis": {"type": "category"}}
    )


def _places(circuit: Circuit) -> tuple[Floats, Floats]:
    """Each node's distance from the head in branches, and a row: the longest path runs straight on."""
    size = len(circuit.nodes)
    depth, reach, row = np.zeros(size), np.zeros(size), np.zeros(size)
    children: list[list[int]] = [[] for _ in range(size)]
    for node in circuit.order[:0:-1]:
        parent = circuit.parent[node]
        children[parent].append(node)
        reach[parent] = max(reach[parent], reach[node] + 1)
    stack, rows = [(circuit.head, False)], 0
    while stack:
        node, branches_off = stack.pop()
        rows += branches_off
        row[node] = -rows
        ordered = sorted(children[node], key=lambda child: reach[child])
        depth[ordered] = depth[node] + 1
        stack += [(child, child != ordered[-1]) for child in ordered]
    return depth, row


def _segments(name: str, circuit: Circuit, chosen: Any, x: Floats, y: Floats, **style: Any) -> Trace:
    start, end = circuit.start[chosen], circuit.end[chosen]
    gaps = np.full(len(start), np.nan)
    xs, ys = (np.column_stack([values[start], values[end], gaps]).ravel() for values in (x, y))
    return line(name, xs, ys, **style)


def _names(circuit: Circuit) -> list[str]:
    return [escape(name, quote=False) for name in circuit.nodes]
