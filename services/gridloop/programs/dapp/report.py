"""DAPP's part of the replay report."""

import numpy as np

from gridloop.programs.dapp.replay import TIME_OF_USE, shares_above_limit
from gridloop.replay.result import Result
from gridloop.reports.charts import LIMIT_COLOR, Chart, bars
from gridloop.reports.page import Section, Table
from gridloop.reports.timeline import Timeline, color_of
from gridloop.reports.words import change, signed_share, usd

_NAMES = {"flat": "Flat rate", TIME_OF_USE: "One time-of-use price", "dapp": "Individual limits"}


def sections(result: Result) -> list[Section]:
    figures = result.summary["programs"] | result.summary["companions"]
    run, own = result.runs["dapp"], figures["dapp"]
    rows = [
        [
            title,
            f"{figures[name]['peak_kw']:,.0f} kW",
            signed_share(figures[name]["peak_kw"], figures["flat"]["peak_kw"]) if name != "flat" else "",
            f"{figures[name]['load_factor']:.3f}",
            f"{(result.runs[name].load_kw > run.limit_kw).sum():,}",
            usd(figures[name]["bills_usd"]),
            usd(figures[name]["comfort_gain_usd"]) if name != "flat" else "",
        ]
        for name, title in _NAMES.items()
    ]
    header = ["", "Peak", "Against flat", "Load factor", "Intervals over the limit", "Bills", "Comfort gain"]
    ignoring = run.feeders[0].feeder.dapp.ignoring_share
    words = (
        f"The same homes answer both tariffs by the same rules, and about {ignoring:.0%} of them "
        "ignore the signal. The time-of-use price is that of the Danish trial in Hayes and others: "
        "3.6 times the flat rate from 17:00, nothing from 20:00, and two thirds of it from 06:00."
    )
    planned = f"The homes' limits fitted the feeder's {own['limit_kw']:,.0f} kW in every slot."
    if own["slots_with_excess"]:
        planned = (
            f"In {own['slots_with_excess']:,} slots no plan could fit the feeder's limit, and the homes' "
            f"limits were above it by {own['planned_excess_kwh']:,.0f} kWh in all. dapp.parquet names them."
        )
    burden = (
        f"Energy cost {own['low_ratio']:.3f} times the flat rate up to a home's limit, and "
        f"{own['high_ratio']:.3f} times above it. "
        f"On average a home paid the high price for {own['share_above_limit']:.1%} of its energy, "
        f"with a standard deviation of {own['share_above_limit_spread']:.1%} between homes."
    )
    blocks: list[str | Table | Chart] = [words, Table(header, rows), _around_peak(result), planned, burden]
    return [Section("Individual limits against one time-of-use price", [*blocks, _burden(result)])]


def _around_peak(result: Result) -> Chart:
    feeder = result.runs["dapp"].busiest
    flat_kw = result.runs["flat"].load_kw[feeder]
    timeline = Timeline.around(result, int(flat_kw.argmax()))
    traces = [
        timeline.highest(title, result.runs[name].load_kw[feeder], color=color_of(name))
        for name, title in _NAMES.items()
    ]
    limit_kw = np.broadcast_to(result.runs["dapp"].limit_kw[feeder], len(flat_kw))
    limit = timeline.highest("Feeder's limit", limit_kw, color=LIMIT_COLOR, dash="dash")
    return Chart("Load around the flat run's peak", [*traces, limit], y_title="kW")


def _burden(result: Result) -> Chart:
    percent = np.sort(shares_above_limit(result.runs["dapp"])) * 100
    # A large feeder is shown by a thousand of its homes, evenly spaced.
    shown = np.unique(np.linspace(0, len(percent) - 1, 1000).astype(int))
    each = bars("Home", shown + 1, percent[shown], color=color_of("dapp"))
    return Chart("Each home's energy at the high price", [each], "Homes, least first", "%", {"bargap": 0})


def network_remarks(result: Result) -> list[str]:
    dapp = result.summary["programs"]["dapp"]["network"]
    common = result.summary["companions"][TIME_OF_USE]["network"]
    return [
        f"Under DAPP there were {dapp['overload_intervals']:,} intervals with an overload and "
        f"{dapp['voltage_intervals']:,} with a voltage out of bounds. Under one time-of-use price for all "
        f"there were {common['overload_intervals']:,} and {common['voltage_intervals']:,}. DAPP lost "
        f"{change(dapp['losses_kwh'], common['losses_kwh'])} in the network."
    ]
