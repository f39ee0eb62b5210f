"""The network's part of a replay's report."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridloop.network.reports.charts import feeder_charts
from gridloop.replay.network.log import NetworkLog
from gridloop.replay.network.setup import without_network
from gridloop.replay.result import Result
from gridloop.reports.charts import BASELINE_COLOR, LIMIT_COLOR, Chart
from gridloop.reports.page import Section, Table
from gridloop.reports.timeline import Timeline, color_of
from gridloop.reports.words import usd

_MOST_BINDING = 5
_OPEN_LOOP_COLOR = "#C9A0DC"


def network_verdict(result: Result) -> list[str]:
    figures = _figures(result)
    return [_verdict(name, figures[name], figures[blind]) for blind, name in _open_loops(result).items()]


def _open_loops(result: Result) -> dict[str, str]:
    """Each run that was blind to the network, with the program that it is compared with."""
    return {without_network(name): name for name in result.runs if without_network(name) in result.runs}


def _verdict(name: str, closed: dict[str, Any], open_: dict[str, Any]) -> str:
    with_limits, without = (run["network"]["violation_intervals"] for run in (closed, open_))
    words = (
        f"With the network's limits, the {name} broke a voltage bound or a rating in {with_limits:,} "
        f"intervals. Without them it did in {without:,}"
    )
    if (gain := open_["welfare_gain_usd"]) > 0:
        words += f", and gained {usd(gain)}, of which the limits keep {closed['welfare_gain_usd'] / gain:.0%}"
    return f"{words}."


def network_sections(result: Result, timeline: Timeline, remarks: Sequence[str]) -> list[Section]:
    """``remarks`` are the programs' own words on what they did to the network."""
    if (network := result.inputs.network) is None:
        return []
    feeder, figures, bounds = result.runs["flat"].busiest, _figures(result), network.settings.bounds
    logs = {name: run.networks[feeder] for name, run in result.runs.items()}
    # Companions swing the widest, so they are drawn first and hide nothing.
    logs = dict(sorted(logs.items(), key=lambda entry: entry[0] in result.summary["programs"]))
    level = np.ones(len(result.inputs.interval_start))
    colors = {name: _OPEN_LOOP_COLOR if name in _open_loops(result) else color_of(name) for name in logs}
    voltages = [
        timeline.lowest(name, 100 * log.lowest_voltage_pu, color=colors[name]) for name, log in logs.items()
    ]
    voltages.append(
        timeline.lowest("allowed", 100 * bounds.min_voltage_pu * level, color=LIMIT_COLOR, dash="dash")
    )
    blocks: list[str | Table | Chart] = [
        f"The homes are on the network {network.name}, of {len(network.settings.model.nodes):,} nodes. "
        f"Voltage must stay from {bounds.min_voltage_pu:g} to {bounds.max_voltage_pu:g} per unit, "
        f"and loading within {bounds.max_loading:.0%} of ratings. These are the true values, from a power "
        "flow of each interval. Losses are not part of the load or the cost shown elsewhere.",
        _comparison(figures),
        *remarks,
        Chart(timeline.title("Lowest voltage", "lowest"), voltages, y_title="% of nominal"),
    ]
    if np.isfinite(logs["flat"].circuit.rated_current).any():
        loading = [
            timeline.highest(name, 100 * log.highest_loading, color=colors[name])
            for name, log in logs.items()
        ]
        loading.append(
            timeline.highest("allowed", 100 * bounds.max_loading * level, color=LIMIT_COLOR, dash="dash")
        )
        blocks.append(Chart(timeline.title("Most loaded branch"), loading, y_title="% of rating"))
    sections = [Section("Voltages, loading and losses", blocks)]
    followers = [run.name for run in result.programs if run.feeders[feeder].feeder.network]
    sections += [_limits(result, timeline, name, feeder, figures[name]["network"]) for name in followers]
    return sections + _worst(logs)


def _figures(result: Result) -> dict[str, Any]:
    return dict(result.summary["programs"] | result.summary["companions"])


def _comparison(figures: dict[str, Any]) -> Table:
    header = ["Run", "Intervals with a violation", "Of voltage", "Of a rating", "Lowest voltage, pu"]
    rows = []
    for name, run in figures.items():
        own = run["network"]
        rows.append(
            [
                name,
                *(f"{own[f'{kind}_intervals']:,}" for kind in ("violation", "voltage", "overload")),
                "collapsed" if own["collapsed_intervals"] else f"{own['lowest_voltage_pu']:.4f}",
                f"{own['highest_loading']:.0%}" if own["highest_loading"] else "",
                f"{own['losses_kwh']:,.0f}",
            ]
        )
    return Table([*header, "Highest loading", "Losses, kWh"], rows)


def _limits(result: Result, timeline: Timeline, name: str, feeder: int, own: dict[str, Any]) -> Section:
    run = result.runs[name]
    log = run.networks[feeder]
    traces = [
        timeline.highest("load", run.load_kw[feeder], color=color_of(name)),
        timeline.lowest("limit for now", log.limit_kw, color=LIMIT_COLOR),
        timeline.lowest("limit planned ahead", log.day_ahead_limit_kw, color=BASELINE_COLOR, dash="dot"),
    ]
    words = (
        f"The limit moved from {own['lowest_limit_kw']:,.0f} to {own['highest_limit_kw']:,.0f} kW. "
        f"It fell back to the fixed rating in {own['fixed_rating_intervals']:,} intervals."
    )
    if (operators_kw := run.feeders[feeder].feeder.limit_kw) is not None:
        words += f" Where the operator's {operators_kw:,.0f} kW was lower, that held."
    if own["mean_estimate_error_pu"] is not None:
        sensors = len(result.inputs.network.settings.sensors) if result.inputs.network else 0
        words += (
            f" From {sensors} noisy sensors, the worst node's estimated voltage was out by "
            f"{own['mean_estimate_error_pu']:.2%} on average and {own['largest_estimate_error_pu']:.2%} "
            f"at most. Readings set aside: {own['readings_set_aside']:,}."
        )
    counts = Counter(filter(None, log.binding)).most_common(_MOST_BINDING)
    table = Table(["What set the limit", "Intervals"], [[what, f"{count:,}"] for what, count in counts])
    chart = Chart(
        timeline.title("Load and the network's limit", "highest load and lowest limit"), traces, y_title="kW"
    )
    return Section(f"The moving limit under {name}", [words, chart, table])


def _worst(logs: dict[str, NetworkLog]) -> list[Section]:
    solved = {name: log.worst for name, log in logs.items() if log.worst}
    if not solved:
        return []
    name = min(solved, key=lambda name: solved[name].voltage_pu.min())
    words = f"The interval with the lowest voltage of all runs, which was under {name}."
    return [Section("The feeder at its worst", [words, *feeder_charts(solved[name], logs[name].bounds)])]
