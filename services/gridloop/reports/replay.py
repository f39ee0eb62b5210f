"""The replay's report."""

from pathlib import Path

import numpy as np

from gridloop.contracts.timegrid import local_date
from gridloop.replay.output import write_output
from gridloop.replay.result import Result, Run
from gridloop.reports.charts import COLORS, LIMIT_COLOR, Chart, line
from gridloop.reports.network_replay import network_sections, network_verdict
from gridloop.reports.page import Page, Section, Table, write_page
from gridloop.reports.timeline import Timeline, color_of
from gridloop.reports.words import change, signed_share, usd
from gridloop.runtime.plugins import program_modules

__all__ = ["write_replay"]

_MOST_HOMES_DRAWN = 1000


def write_replay(result: Result, folder: Path) -> None:
    """``summary.json``, the Parquet tables and ``report.html``."""
    page = replay_page(result)
    write_output(result, folder)
    write_page(page, folder / "report.html")


def replay_page(result: Result) -> Page:
    inputs, summary = result.inputs, result.summary
    first, last = (local_date(int(inputs.interval_start[row]), inputs.timezone) for row in (0, -1))
    timeline = Timeline(result)
    sections = [Section("The programs side by side", [comparison(result)]), _load(result, timeline)]
    for program, module in program_modules("gridloop.reports.programs").items():
        if program in result.runs:
            sections += module.sections(result)
    sections += network_sections(result, timeline)
    sections += [_temperatures(result, timeline), _gains(result), _bills(result), _knowledge(result)]
    synthetic = ["The prices and the weather are synthetic: made up to show how Gridloop works."]
    return Page(
        title="Gridloop replay",
        subtitle=f"{summary['homes']:,} simulated homes, {first} to {last}, on {summary['prices']} prices. "
        f"Times are {inputs.timezone}.",
        verdict=[*(_verdict(result, run) for run in result.programs), *network_verdict(result)],
        sections=sections,
        warnings=[*(synthetic if inputs.history.synthetic else ()), *result.warnings],
    )


def comparison(result: Result) -> Table:
    figures = result.summary["programs"] | result.summary["companions"]
    flat = figures["flat"]
    header = ["Program", "Cost USD", "vs flat", "Comfort USD", "Gain USD", "Peak kW", "vs flat", "Bills USD"]
    rows = [
        [
            name,
            f"{run['procurement_usd']:,.0f}",
            signed_share(run["procurement_usd"], flat["procurement_usd"]) if name != "flat" else "",
            f"{run['comfort_gain_usd']:+,.0f}" if name != "flat" else "",
            f"{run['welfare_gain_usd']:+,.0f}" if name != "flat" else "",
            f"{run['peak_kw']:,.0f}",
            signed_share(run["peak_kw"], flat["peak_kw"]) if name != "flat" else "",
            f"{run['bills_usd']:,.0f}",
            f"{run['homes_better_off']:,}" if name != "flat" else "",
        ]
        for name, run in figures.items()
    ]
    return Table([*header, "Better off"], rows)


def _verdict(result: Result, run: Run) -> str:
    summary = result.summary
    own, flat = summary["programs"][run.name], summary["programs"]["flat"]
    if run.name == "flat":
        words = (
            f"On a flat rate of {result.inputs.flat_rate_usd_mwh:,.2f} USD/MWh, the homes used "
            f"{own['energy_kwh'] / 1000:,.1f} MWh, which cost {usd(own['procurement_usd'])} wholesale, "
            f"and peaked at {own['peak_kw']:,.0f} kW."
        )
    else:
        gain = own["welfare_gain_usd"]
        words = (
            f"With {run.name}, power cost {change(own['procurement_usd'], flat['procurement_usd'])}, and the "
            f"peak was {change(own['peak_kw'], flat['peak_kw'])}. Counting comfort, that is a "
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
    feeder = result.runs["flat"].busiest
    flat = result.runs["flat"]

    def chart(title: str, axis: Timeline) -> Chart:
        traces = [
            axis.highest(run.name, run.load_kw[feeder], color=color_of(run.name)) for run in result.programs
        ]
        if np.isfinite(limit_kw := flat.limit_kw[feeder, 0]):
            level = np.full(flat.load_kw.shape[1], limit_kw)
            traces.append(axis.highest("limit", level, color=LIMIT_COLOR, dash="dash"))
        return Chart(axis.title(title), traces, y_title="kW")

    which = "the busiest feeder's" if len(flat.feeders) > 1 else "the feeder's"
    charts = [chart(f"Load at {which} head", timeline)]
    if timeline.thinned:
        peak = Timeline.around(result, int(flat.load_kw[feeder].argmax()))
        charts.append(chart("Around the flat run's peak", peak))
    return Section("Load against the limit", charts)


def _temperatures(result: Result, timeline: Timeline) -> Section:
    traces = []
    for run in result.programs:
        indoor_c = np.stack([log.comfort.indoor_c for log in run.feeders])
        color = color_of(run.name)
        traces.append(timeline.mean(run.name, indoor_c[:, 1].mean(axis=0), color=color))
        for name, edge in (
            ("warmest home", timeline.highest("", indoor_c[:, 2].max(axis=0), color=color, width=0.6)),
            ("coldest home", timeline.lowest("", indoor_c[:, 0].min(axis=0), color=color, width=0.6)),
        ):
            traces.append(edge | {"name": f"{run.name}, {name}", "showlegend": False})
    outdoors = [timeline.mean("outdoors", result.inputs.outdoor_c, color=COLORS[4])]
    return Section(
        "Temperatures",
        [
            "The thick lines are the mean of all homes. The thin ones are the warmest and the coldest home.",
            Chart(timeline.title("Indoors", "mean"), traces, y_title="°C"),
            Chart(timeline.title("Outdoors", "mean"), outdoors, y_title="°C", layout={"height": 240}),
        ],
    )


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
