"""A replay's programs side by side, as tables for the terminal and the report, and as one chart."""

from collections.abc import Callable, Mapping
from typing import Any

from gridloop.replay.result import Result
from gridloop.reports.charts import BASELINE_COLOR, COLORS, Chart, bars
from gridloop.reports.page import Table
from gridloop.reports.words import signed_share

Column = Callable[[Mapping[str, Any]], str]
"""Gives a cell from a run's figures."""


def comparison_tables(result: Result) -> list[Table]:
    """The operator and the feeder, and then the households."""
    figures = result.summary["programs"] | result.summary["companions"]
    flat = figures["flat"]
    places = 2 if abs(flat["procurement_usd"]) < 1000 else 0

    def number(key: str, form: str) -> Column:
        return lambda run: "" if run[key] is None else format(run[key], form)

    def against_flat(column: Column) -> Column:
        return lambda run: "" if run is flat else column(run)

    def change(key: str) -> Column:
        return against_flat(lambda run: signed_share(run[key], flat[key]))

    def table(*columns: tuple[str, Column]) -> Table:
        rows = [[name, *(column(run) for _, column in columns)] for name, run in figures.items()]
        return Table(["Program", *(title for title, _ in columns)], rows)

    amount, signed = f"z,.{places}f", f"+z,.{places}f"
    operator = table(
        ("Cost USD", number("procurement_usd", amount)),
        ("vs flat", change("procurement_usd")),
        ("Credits USD", number("credits_usd", amount)),
        ("Bills USD", number("bills_usd", amount)),
        ("Margin USD", number("margin_usd", signed)),
        ("Peak kW", number("peak_kw", ",.0f")),
        ("vs flat", change("peak_kw")),
        ("Step kW", number("load_change_kw", ",.1f")),
    )
    households = table(
        ("Better off", against_flat(number("homes_better_off", ","))),
        ("Highest bill", number("highest_bill_ratio", ",.2f")),
        ("Uncomfortable hours", number("uncomfortable_hours", ",.1f")),
        ("Starts a day", number("compressor_starts_per_day", ",.1f")),
        ("Comfort USD", against_flat(number("comfort_gain_usd", signed))),
        ("Welfare USD", against_flat(number("welfare_gain_usd", signed))),
    )
    return [operator, households]


def comparison_notes(result: Result) -> list[str]:
    """What the tables' columns and their extra rows mean."""
    notes = [
        "Cost is wholesale. Bills are net of credits, and the margin is bills less cost.",
        "Step is the mean change of load from one interval to the next.",
        f"Better off counts those of the {result.summary['homes']:,} homes that gain, in bills and comfort.",
        "The highest bill is a month's, as a multiple of the same energy at the flat rate.",
        "Hours more than 2 °C beyond the setpoint, and compressor starts, are a mean home's.",
        "Welfare is the cost saved plus the change in comfort, whoever gets it.",
    ]
    for name in result.summary["companions"]:
        notes.append(f"{name} is only run as a comparison for {result.runs[name].program}.")
    return notes


def comparison_chart(result: Result) -> Chart | None:
    """Money on the left and the peak on the right. None if only the flat rate was run."""
    runs = [run for run in result.programs if run.name != "flat"]
    if not runs:
        return None
    names, flat_kw = [run.name for run in runs], result.runs["flat"].load_kw.max()
    traces = [
        bars(
            "Operator, after credits", names, [result.margin_gain_usd(run) for run in runs], color=COLORS[0]
        ),
        bars(
            "All households, in bills and comfort",
            names,
            [result.gain_usd(run).sum() for run in runs],
            color=COLORS[4],
        ),
        bars("Feeder", names, [flat_kw - run.load_kw.max() for run in runs], color=BASELINE_COLOR)
        | {"xaxis": "x2", "yaxis": "y2"},
    ]
    layout = {
        "height": 320,
        "xaxis": {"domain": [0, 0.6]},
        "xaxis2": {"domain": [0.72, 1], "anchor": "y2", "automargin": True},
        "yaxis2": {"anchor": "x2", "title": {"text": "kW off the peak"}},
    }
    return Chart("Who gains against the flat rate: above zero is better", traces, "", "USD", layout)
