"""The market's part of the replay report."""

import numpy as np

from gridloop.contracts.market import LocalPrice
from gridloop.replay.result import Result
from gridloop.reports.charts import BASELINE_COLOR, Chart
from gridloop.reports.page import Section
from gridloop.reports.timeline import Timeline, color_of
from gridloop.reports.words import usd


def sections(result: Result) -> list[Section]:
    run, figures = result.runs["market"], result.summary["programs"]["market"]
    local = np.array([price.price_usd_mwh for price in run.feeders[run.busiest].kept(LocalPrice)])
    timeline = Timeline(result)
    traces = [
        timeline.highest("local", local, color=color_of("market"), shape="hv"),
        timeline.highest("wholesale", result.inputs.wholesale_usd_mwh, color=BASELINE_COLOR, shape="hv"),
    ]
    words = "With no limit, the local price is the latest known wholesale price plus any loss mark-up."
    if figures["limit_kw"] is not None or result.inputs.network:
        words = (
            f"The limit denied a bid in {figures['constrained_intervals']:,} intervals, which raised "
            f"{usd(figures['congestion_rent_usd'])} of congestion rent. "
            f"In {figures['intervals_with_excess']:,} intervals, load that must be served was expected to be "
            "over the limit on its own."
        )
    return [
        Section(
            "Wholesale and local prices", [words, Chart(timeline.title("Prices"), traces, y_title="USD/MWh")]
        )
    ]
