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
from gridloop.reports.comparison import comparison_chart, comparison_notes, comparison_tables
from gridloop.reports.page import Page, Section, Table
from gridloop.reports.peaks import peak_sections
from gridloop.reports.spread import harms_in_other_repeats, spread_sections
from gridloop.reports.timeline import Timeline, color_of

_MOST_HOMES_DRAWN = 1000
PAPERS_SETTINGS = (
    "With no preset, the defaults are the papers' settings. Operators: add --preset recommended."
)


class ReportedProgram(Protocol):
    """What the report asks of a program."""

    @property
    def name(self) -> str: ...

    @property
    def in_words(self) -> str: ...

    def report(self, result: Result) -> Sequence[Section]: ...

    def network_remarks(self, result: Result) -> Sequence[str]: ...


def replay_page(result: Result, programs: Iterable[ReportedProgram], show_readings: bool = False) -> Page:
    inputs, summary = result.inputs, result.summary
    first, last = (local_date(int(inputs.interval_start[row]), inputs.timezone) for row in (0, -1))
    timeline = Timeline(result)
    sections = spread_sections(summary, in_full=True)
    sections += [_load(result, timeline), _temperatures(result, timeline), _gains(result), _bills(result)]
    sections += peak_sections(result)
    in_words = {MIXED: "the mix of programs"}
    on_the_network: list[str] = []
    for program in programs:
        in_words[program.name] = program.in_words
        if program.name in result.runs:
            sections += program.report(result)
            if inputs.network:
                on_the_network += program.network_remarks(result)
    sections += [*network_sections(result, timeline, on_the_network), _knowledge(result)]
    if inputs.measured and inputs.measured.private and not show_readings:
        sections = [_without_load(section) for section in sections]
    synthetic = ["The prices and the weather are synthetic: made up to show how Gridloop works."]
    verdict, chart = summary["verdict"], comparison_chart(result)
    names = [f"{run.name} is {in_words[run.name]}" for run in result.programs if run.name != "flat"]
    key = f"The flat rate is {inputs.flat_rate_usd_mwh:,.2f} USD/MWh"
    preset = f"The preset is {inputs.scenario.preset}." if inputs.scenario.preset else PAPERS_SETTINGS
    return Page(
        title="Gridloop replay",
        subtitle=f"{summary['homes']:,} {_kind_of_homes(result)}, {first} to {last}, "
        f"on {summary['prices']} prices. Times are {inputs.timezone}. {preset}",
        verdict=[verdict["operator"], verdict["households"], verdict["feeder"], *network_verdict(result)],
        cautions=[*(warning["text"] for warning in verdict["warnings"]), *harms_in_other_repeats(summary)],
        overview=[
            *([chart] if chart else []),
            "; ".join([key, *names]) + ".",
            *comparison_tables(result),
            " ".join(comparison_notes(result)),
        ],
        sections=sections,
        warnings=[*(synthetic if inputs.history.synthetic else ()), *result.warnings],
    )


def _without_load(section: Section) -> Section:
    kept = [block for block in section.blocks if not (isinstance(block, Chart) and block.y_title == "kW")]
    private = (
        "Load is not charted, for the total of so few meters tells too much of each household. "
        "To see it, add --show-readings."
    )
    return section if len(kept) == len(section.blocks) else Section(section.title, [*kept, private])


def _kind_of_homes(result: Result) -> str:
    if (measured := result.inputs.measured) is None:
        return "simulated homes"
    return "homes drawn like the meters'" if measured.summary["drawn"] else "measured homes"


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
    if delivery_usd_mwh := result.inputs.scenario.tariff.delivery_usd_mwh:
        words += f" The saving counts its delivery charges, at {delivery_usd_mwh:,.2f} USD/MWh."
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
            f"{run.credit_usd.max():,.2f}",
            f"{result.summary['programs'][run.name]['ledger_imbalance_usd']:,.6f}",
        ]
        for run in result.programs
    ]
    header = ["Program", "Lowest", "Median", "Highest", "Largest credit", "Ledger imbalance"]
    words = "A home's bill in USD for the whole period, net of its credit, for energy alone."
    return Section("Bills", [words, Table(header, rows)])


def _knowledge(result: Result) -> Section:
    scenario, inputs = result.inputs.scenario, result.inputs
    if scenario.price_timing == "hindsight":
        prices = (
            "Each wholesale price was shown at the start of its interval, as the papers assume. ERCOT "
            "publishes it only afterwards, so a live system would do less well."
        )
    else:
        prices = "Each wholesale price was shown only once its interval had ended, as ERCOT publishes it."
    if inputs.history.dispatch is not None:
        prices += " Each 5-minute dispatch price became known 30 seconds into its interval, and was acted on."
    if inputs.history.system_load is not None:
        prices += " Each peak event was called on ERCOT's load up to that hour."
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
    if inputs.measured:
        blocks.append(
            "The flat run is the load of the meters, or of homes drawn like them. Only each program's change "
            "is modelled, from heating and cooling that were fitted to the whole of the readings. Setpoints, "
            "indoor temperatures and thermal mass are the stock's, for a meter does not show them."
        )
    if beforehand:
        blocks.append(f"Worked out beforehand from the whole period: {'; '.join(beforehand)}.")
    return Section("What the policy could know", [*blocks, f"Seed {scenario.seed}. Digest {result.digest}."])
