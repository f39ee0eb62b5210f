"""The pages of ``gridloop network``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridloop.grid.flow import Flow
from gridloop.network.estimation import Estimate
from gridloop.network.formulations import RELAXATIONS
from gridloop.network.reports.charts import feeder_charts
from gridloop.network.residual_demand import Curve, Point
from gridloop.network.studies.case import Case
from gridloop.network.studies.state import Limits
from gridloop.reports.charts import BASELINE_COLOR, COLORS, LIMIT_COLOR, Chart, Trace, line, local_times
from gridloop.reports.page import Page, Section, Table

_STYLES: dict[str, dict[str, Any]] = {
    "dc": {"color": BASELINE_COLOR, "width": 2},
    "decoupled": {"color": COLORS[4], "dash": "dash", "width": 2},
    "exact": {"color": COLORS[5], "width": 5},
    "socp": {"color": COLORS[0], "dash": "dot", "width": 2},
    "lindistflow": {"color": COLORS[1], "dash": "dashdot", "width": 2},
    "lindist3flow": {"color": COLORS[3], "dash": "dash", "width": 3},
    "sdp3": {"color": COLORS[2], "width": 2},
}


def kw(power_kw: float) -> str:
    return f"{power_kw:,.3f}" if abs(power_kw) < 100 else f"{power_kw:,.1f}"


def state_words(case: Case, flow: Flow, estimate: Estimate | None = None) -> list[str]:
    found = flow.extremes(case.bounds)
    words = [
        f"The head supplies {kw(found.head_kw)} kW, of which {kw(found.losses_kw)} kW are lost.",
        f"Voltage runs from {found.lowest_voltage_pu:.4f} pu at node {found.lowest_voltage_node} to "
        f"{found.highest_voltage_pu:.4f} pu at node {found.highest_voltage_node}.",
    ]
    if found.highest_loading_branch:
        words.append(
            f"Most loaded: {found.highest_loading_branch}, at {found.highest_loading:.1%} of its rating."
        )
    words.append(f"Violations: {'; '.join(found.violations)}." if found.violations else "No bound is broken.")
    if estimate:
        bad = [
            f"{s.measurement.sensor.name} ({s.residual:,.1f} standard deviations out)"
            for s in estimate.set_aside
        ]
        words.append(f"Set aside: {'; '.join(bad)}." if bad else "No measurement was found bad.")
    return words


def state_page(case: Case, flow: Flow, estimate: Estimate | None = None) -> Page:
    return Page(
        title="State estimate" if estimate else "Power flow",
        subtitle=_subtitle(case),
        verdict=state_words(case, flow, estimate),
        sections=[Section("Voltages and loading", feeder_charts(flow, case.bounds))],
    )


def limits_words(limits: Limits) -> list[str]:
    now = limits.now
    words = f"The limit now is {kw(now.limit_kw)} kW, set by: {now.binding}."
    if now.most_kw > now.limit_kw:
        words += f" The network could carry {kw(now.most_kw)} kW if load fell exactly as expected."
    over = sum(limits.expected_kw[start] > limit.limit_kw for start, limit in limits.slots.items())
    ahead = f"Expected load is over the limit in {over:,} of {len(limits.slots):,} slots."
    return [words, ahead] if limits.slots else [words]


def slots_table(limits: Limits, timezone: str) -> Table:
    times = local_times(np.array(list(limits.slots), dtype=np.int64), timezone)
    rows = [
        [time, kw(limits.expected_kw[start]), kw(limit.limit_kw), limit.binding]
        for time, (start, limit) in zip(times, limits.slots.items(), strict=True)
    ]
    return Table([f"Slot ({timezone})", "Expected kW", "Limit kW", "Set by"], rows)


def limits_page(case: Case, limits: Limits, timezone: str) -> Page:
    sections = []
    if limits.slots:
        table = slots_table(limits, timezone)
        times = [row[0] for row in table.rows]
        traces = [
            line("expected load", times, list(limits.expected_kw.values()), shape="hv"),
            line(
                "limit",
                times,
                [slot.limit_kw for slot in limits.slots.values()],
                shape="hv",
                color=LIMIT_COLOR,
            ),
        ]
        sections.append(Section("Slot by slot", [Chart("Load and limit", traces, y_title="kW"), table]))
    if limits.flow:
        words = " ".join(state_words(case, limits.flow, limits.estimate))
        title = "The feeder as estimated" if limits.estimate else "The feeder at the expected load"
        sections.insert(0, Section(title, [words, *feeder_charts(limits.flow, case.bounds)]))
    stand_ins = [f"In place of {text}." for text in limits.missing]
    return Page("Feeder limits", _subtitle(case), limits_words(limits), sections, stand_ins)


def curves_comparison(curves: Sequence[Curve]) -> Table:
    rows = []
    for curve in curves:
        broken = [point for point in curve.curve if point.violations]
        tight = f"{sum(bool(point.tight) for point in curve.curve)} of {len(curve.curve)}"
        tight = {None: "", True: "yes", False: tight}[curve.tight]
        over_kw = max((point.over_cap_kw for point in curve.curve), default=0)
        worst = broken[-1].violations[0] if broken else "none"
        counted = f"{len(broken)} of {len(curve.curve)}"
        rows.append([curve.formulation, kw(curve.max_load_kw), tight, kw(over_kw), counted, worst])
    header = [
        "Formulation",
        "Most load kW",
        "Tight",
        "Over cap kW",
        "Points that violate",
        "At the last of them",
    ]
    return Table(header, rows)


def curve_points(curve: Curve) -> Table:
    rows = [
        [kw(p.cap_kw), kw(p.load_kw), f"{p.price_usd_mwh:,.2f}", "; ".join(p.violations)] for p in curve.curve
    ]
    return Table(["Cap kW", "Load kW", "Price USD/MWh", "Found by the power flow"], rows)


def demand_page(case: Case, curves: Sequence[Curve]) -> Page:
    def traces(value: Any, **style: Any) -> list[Trace]:
        drawn = sorted(curves, key=lambda curve: curve.formulation != "exact")
        return [
            line(
                c.formulation,
                [p.cap_kw for p in c.curve],
                list(map(value, c.curve)),
                **_STYLES[c.formulation],
                **style,
            )
            | {"showlegend": True}
            for c in drawn
        ]

    cap, caps = "Cap at the head, kW", [point.cap_kw for curve in curves for point in curve.curve] or [0]
    floor = line(
        "allowed", [min(caps), max(caps)], [case.bounds.min_voltage_pu] * 2, color=LIMIT_COLOR, dash="dash"
    )
    charts = [
        Chart("Residual demand", traces(lambda point: point.price_usd_mwh, shape="hv"), cap, "USD/MWh"),
        Chart("Total benefit", traces(lambda point: point.benefit_usd_h), cap, "USD per hour"),
        Chart("Load that reaches the homes", traces(lambda point: point.load_kw), cap, "kW"),
    ]
    checks: list[str | Table | Chart] = [
        "Each point's load went through a full power flow. A relaxation is tight where that flow meets the "
        "cap and every bound. A formulation that leaves out losses draws more than the cap.",
        curves_comparison(curves),
        Chart("True lowest voltage", [*traces(_true_voltage), floor], cap, "Per unit"),
    ]
    infeasible = [
        f"{curve.formulation} has no solution at {len(caps_kw)} caps, "
        f"from {kw(caps_kw[0])} to {kw(caps_kw[-1])} kW."
        for curve in curves
        if (caps_kw := sorted(curve.infeasible_caps_kw + curve.unsolved_caps_kw))
    ]
    sections = [Section("The curves", charts), Section("What each formulation hides", checks)]
    return Page("Residual demand", _subtitle(case), _demand_verdict(curves), sections, infeasible)


def _true_voltage(point: Point) -> float:
    """The lower of the single-phase and the three-phase power flow's. A collapse breaks the line."""
    if point.power_flow is None:
        return np.nan
    return min(flow.lowest_voltage_pu for flow in (point.power_flow, point.three_phase_flow) if flow)


def _demand_verdict(curves: Sequence[Curve]) -> list[str]:
    most = ", ".join(f"{kw(curve.max_load_kw)} kW by {curve.formulation}" for curve in curves)
    hiding = [curve.formulation for curve in curves if any(point.violations for point in curve.curve)]
    words = [
        f"The most load that reaches the homes is {most}.",
        f"A full power flow finds violations that are hidden by {', '.join(hiding)}."
        if hiding
        else "A full power flow finds no violation at any point.",
    ]
    relaxations = [
        f"{curve.formulation} was tight at every point."
        if curve.tight
        else f"{curve.formulation} was not tight everywhere, so its benefit is there only an upper bound."
        for curve in curves
        if curve.formulation in RELAXATIONS
    ]
    return [*words, " ".join(relaxations)] if relaxations else words


def _subtitle(case: Case) -> str:
    model, bounds = case.model, case.bounds
    return (
        f"{case.name}: {len(model.nodes):,} nodes. Voltage must stay from {bounds.min_voltage_pu:g} to "
        f"{bounds.max_voltage_pu:g} per unit."
    )
