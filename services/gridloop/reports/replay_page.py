"""The replay's report."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from gridloop.contracts.timegrid import local_date
from gridloop.network.reports.replay import network_sections, network_verdict
from gridloop.replay.mix import MIXED
from gridloop.replay.result import Result
from gridloop.replay.runs import Run
from gridloop.reports.charts import COLORS, LIMIT_COLOR, Chart, line
from gridloop.reports.page import Page, Section, Table
from gridloop.reports.timeline import Timeline, color_of
from gridloop.reports.words import change, signed_share, usd

_MOST_HOMES_DRAWN = 1000
_NEW_PEAK = 1.05
"""A peak this many times the flat run's is worth a word."""


class ReportedProgram(Protocol):
    """What the report asks of a program."""

    @property
    def name(self) -> str: ...

    @property
    def in_words(self) -> str: ...

    def report(self, result: Result) -> Sequence[Section]: ...

    def network_remarks(self, result: Result) -> Sequence[str]: ...


def replay_page(result: Result, programs: Iterable[ReportedProgram]) -> Page:
    inputs, summary = result.inputs, result.summary
    first, last = (local_date(int(inputs.interval_start[row]), inputs.timezone) for row in (0, -1))
    timeline = Timeline(result)
    sections = [_load(result, timeline), _temperatures(result, timeline), _gains(result), _bills(result)]
    in_words = {MIXED: "the mix of programs"}
    on_the_network: list[str] = []
    for program in programs:
        in_words[program.name] = program.in_words
        if program.name in result.runs:
            sections += program.report(result)
            if inputs.network:
                on_the_network += program.network_remarks(result)
    sections += [*network_sections(result, timeline, on_the_network), _knowledge(result)]
    synthetic = ["The prices and the weather are synthetic: made up to show how Gridloop works."]
    return Page(
        title="Gridloop replay",
        subtitle=f"{summary['homes']:,} simulated homes, {first} to {last}, on {summary['prices']} prices. "
        f"Times are {inputs.timezone}.",
        opening=[comparison(result), " ".join(comparison_notes(result))],
        verdict=[
            *(_verdict(result, run, in_words[run.name]) for run in result.programs),
            *network_verdict(result),
        ],
        sections=sections,
        warnings=[*(synthetic if inputs.history.synthetic else ()), *result.warnings],
    )


def comparison(result: Result) -> Table:
    figures = result.summary["programs"] | result.summary["companions"]
    flat = figures["flat"]
    header = ["Program", "Cost USD", "vs flat", "Comfort USD", "Gain USD", "Peak kW", "vs flat", "Bills USD"]
    places = 2 if abs(flat["procurement_usd"]) < 1000 else 0
    rows = [
        [
            name,
            f"{run['procurement_usd']:z,.{places}f}",
            signed_share(run["procurement_usd"], flat["procurement_usd"]) if name != "flat" else "",
            f"{run['comfort_gain_usd']:+z,.{places}f}" if name != "flat" else "",
            f"{run['welfare_gain_usd']:+z,.{places}f}" if name != "flat" else "",
            f"{run['peak_kw']:,.0f}",
            signed_share(run["peak_kw"], flat["peak_kw"]) if name != "flat" else "",
            f"{run['bills_usd']:z,.{places}f}",
            f"{run['homes_better_off']:,}" if name != "flat" else "",
        ]
        for name, run in figures.items()
    ]
    return Table([*header, "Better off"], rows)


def comparison_notes(result: Result) -> list[str]:
    """What the comparison's columns and its extra rows mean."""
    notes = [
        "Cost is wholesale. Gain is the cost saved plus the change in comfort, against the flat rate.",
        f"Better off counts those of the {result.summary['homes']:,} homes that gain, in bill and comfort.",
    ]
    for name in result.summary["companions"]:
        notes.append(f"{name} is only run as a comparison for {result.runs[name].program}.")
    figures = result.summary["programs"]
    for name, run in figures.items():
        if run["intervals_over_limit"]:
            notes.append(
                f"{name} was over the limit of {run['limit_kw']:,.0f} kW in "
                f"{run['intervals_over_limit']:,} intervals of 5 minutes."
            )
    unlimited = [run["peak_kw"] for run in figures.values() if run["limit_kw"] is None]
    if not result.inputs.network and max(unlimited, default=0) > _NEW_PEAK * figures["flat"]["peak_kw"]:
        notes.append(
            "With no feeder limit, homes that react together make a new peak. Try --limit-share 0.8."
        )
    return notes


def _verdict(result: Result, run: Run, in_words: str) -> str:
    summary = result.summary
    own, flat = summary["programs"][run.name], summary["programs"]["flat"]
    if run.name == "flat":
        words = (
            f"On a flat rate of {result.inputs.flat_rate_usd_mwh:,.2f} USD/MWh, the homes used "
            f"{own['energy_kwh'] / 1000:,.1f} MWh, which cost {usd(own['procurement_usd'])} wholesale, "
            f"and peaked at {own['peak_kw']:,.0f} kW."
        )
    else:
        gain, peak = own["welfare_gain_usd"], change(own["peak_kw"], flat["peak_kw"], "higher", "lower")
        words = (
            f"With {in_words}, power cost "
            f"{change(own['procurement_usd'], flat['procurement_usd'])}, and the peak was {peak}. "
            "Counting comfort, that is a "
            f"{'gain' if gain >= 0 else 'loss'} of {usd(abs(gain))}, and {own['homes_better_off']:,} of "
            f"{summary['homes']:,} homes are better off."
        )
    if own["limit_kw"] is not None:
        words += (
            f" Load was over the limit of {own['limit_kw']:,.0f} kW in {own['intervals_over_limit']:,} of "
        )
        words += f"{summary['intervals'] * len(run.feeders):,} intervals."
    return words


def _load(result: Result, timeline: Timeline) -> Section:
    """Each program gets a chart of its own, for five lines in one cannot be told apart."""
    flat = result.runs["flat"]
    feeder, shown = flat.busiest, [run for run in result.programs if run is not flat] or [flat]
    loads_kw = np.stack([run.load_kw[feeder] for run in result.programs])
    # A network's limit moves, and is infinite while it has none.
    limits_kw = {
        run.name: np.broadcast_to(np.where(np.isfinite(own), own, np.nan), loads_kw.shape[1])
        for run in shown
        if np.isfinite(own := run.limit_kw[feeder]).any()
    }
    span_kw = [1.05 * min(loads_kw.min(), 0), 1.05 * np.nanmax([*loads_kw, *limits_kw.values()])]
    layout = {"height": 340 if len(shown) == 1 else 220, "yaxis": {"range": span_kw}}

    def chart(title: str, axis: Timeline, run: Run) -> Chart:
        names = dict.fromkeys((run.name, "flat"))
        traces = [
            axis.highest(name, result.runs[name].load_kw[feeder], color=color_of(name)) for name in names
        ]
        if run.name in limits_kw:
            traces.append(axis.highest("limit", limits_kw[run.name], color=LIMIT_COLOR, dash="dash"))
        return Chart(axis.title(f"{title}: {run.name}"), traces, y_title="kW", layout=layout)

    which = "the busiest feeder's" if len(flat.feeders) > 1 else "the feeder's"
    charts = [chart(f"Load at {which} head", timeline, run) for run in shown]
    if timeline.thinned:
        peak = Timeline.around(result, int(flat.load_kw[feeder].argmax()))
        charts += [chart("Around the flat run's peak", peak, run) for run in shown]
    return Section("Load against the limit" if limits_kw else "Load", charts)


def _temperatures(result: Result, timeline: Timeline) -> Section:
    means, warmest, coldest = [], [], []
    for run in result.programs:
        indoor_c = np.stack([log.comfort.indoor_c for log in run.feeders])
        color = color_of(run.name)
        means.append(timeline.mean(run.name, indoor_c[:, 1].mean(axis=0), color=color))
        warmest.append(timeline.highest(run.name, indoor_c[:, 2].max(axis=0), color=color, width=1))
        coldest.append(timeline.lowest(run.name, indoor_c[:, 0].min(axis=0), color=color, width=1))
    outdoors = [timeline.mean("outdoors", result.inputs.outdoor_c, color=COLORS[4])]
    charts = [
        Chart(timeline.title(title, kept), traces, y_title="°C", layout={"height": height})
        for title, kept, traces, height in (
            ("Indoors, over all homes", "mean", means, 280),
            ("The warmest home", "highest", warmest, 220),
            ("The coldest home", "lowest", coldest, 220),
            ("Outdoors", "mean", outdoors, 180),
        )
    ]
    return Section("Temperatures", charts)


def _gains(result: Result) -> Section:
    others = [run for run in result.programs if run.name != "flat"]
    homes = result.summary["homes"]
    ranks = np.unique(np.linspace(0, homes - 1, _MOST_HOMES_DRAWN).round().astype(int))
    traces = [
        line(run.name, ranks + 1, np.sort(result.gain_usd(run))[ranks], color=color_of(run.name), width=2.5)
        | {"showlegend": True}
        for run in others
    ]
    words = "A home's gain is what it saved on its bill plus its change in comfort, against the flat rate."
    chart = Chart(
        "Gain of each home",
        traces,
        "Homes, from the least gain to the most",
        "USD",
        {"yaxis": {"rangemode": "tozero"}},
    )
    return Section("Who gained", [words, chart] if others else ["Only the flat rate was run."])


def _bills(result: Result) -> Section:
    rows = [
        [
            run.name,
            *(f"{amount:,.2f}" for amount in np.percentile(run.bill_usd, [0, 50, 100])),
            f"{run.bill_usd.sum():,.2f}",
            f"{result.procurement_usd(run):,.2f}",
            f"{result.summary['programs'][run.name]['ledger_imbalance_usd']:,.6f}",
        ]
        for run in result.programs
    ]
    header = ["Program", "Lowest", "Median", "Highest", "All homes", "Wholesale cost", "Ledger imbalance"]
    return Section("Bills", ["In USD for the whole period, for energy alone.", Table(header, rows)])


def _knowledge(result: Result) -> Section:
    scenario, inputs = result.inputs.scenario, result.inputs
    if scenario.price_timing == "hindsight":
        prices = (
            "Each wholesale price was shown at the start of its interval, as the papers assume. ERCOT "
            "publishes it only afterwards, so a live system would do less well."
        )
    else:
        prices = "Each wholesale price was shown only once its interval had ended, as ERCOT publishes it."
    if inputs.history.day_ahead is not None:
        prices += " Day-ahead prices became known at 13:30 Central on the day before."
    weather = "Where a program looks ahead, observed weather stood in for its own forecast."
    if np.isnan(inputs.history.weather.ghi_w_m2).any():
        weather += " Where sunshine was not measured, the sky was taken to be clear."
    if inputs.history.weather.credit:
        weather += f" {inputs.history.weather.credit}."
    beforehand = [
        *([] if scenario.flat_rate else ["the flat rate, at which the utility breaks even"]),
        *([f"the limit, {scenario.limit_share:.0%} of the flat run's peak"] if scenario.limit_share else []),
    ]
    blocks = [
        prices,
        weather,
        "The services saw only what meters and thermostats send, never the simulated houses.",
    ]
    if beforehand:
        blocks.append(f"Worked out beforehand from the whole period: {'; '.join(beforehand)}.")
    return Section("What the policy could know", [*blocks, f"Seed {scenario.seed}. Digest {result.digest}."])
