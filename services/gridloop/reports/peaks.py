"""The part of a replay's report about ERCOT's coincident peaks."""

import numpy as np

from gridloop.contracts.timegrid import HOUR_S, local_time
from gridloop.replay.result import Result
from gridloop.reports.charts import Chart
from gridloop.reports.page import Section, Table
from gridloop.reports.timeline import Timeline, color_of
from gridloop.reports.words import usd

_AROUND_S = 6 * HOUR_S


def peak_remarks(result: Result) -> list[str]:
    """A sentence for each program, in a replay with the system's load."""
    if result.inputs.history.system_load is None:
        return []
    remarks = []
    for run in (run for run in result.programs if run.name != "flat"):
        figures = result.summary["programs"][run.name]
        peaks, saving_usd = figures["coincident_peaks"], figures["transmission_saving_usd"]
        covered = sum(peak["timing"] == "in the event" for peak in peaks)
        remarks.append(
            f"With {run.name}, peak events on {figures['peak_events']:,} days cover {covered} of "
            f"{len(peaks)} coincident peaks, and the next year's transmission charge "
            f"{'falls' if saving_usd >= 0 else 'rises'} by {usd(abs(saving_usd))}."
        )
    return remarks


def peak_sections(result: Result) -> list[Section]:
    inputs = result.inputs
    if not (remarks := peak_remarks(result)):
        return []
    blocks: list[str | Table | Chart] = [
        "Co-ops and municipal utilities pay for transmission by their load in ERCOT's highest quarter-hour "
        "of each month from June to September, here at "
        f"{inputs.scenario.peaks.transmission_usd_kw_year:,.2f} USD a kW and year. "
        "The operator's gain against the flat rate counts that, and its margin does not.",
        " ".join(remarks),
    ]
    rows = [
        [
            f"{local_time(peak.start, inputs.timezone):%Y-%m-%d %H:%M}",
            run.name,
            found["timing"],
            f"{found['reduction_kw']:,.0f}",
            f"{found['reduction_kw'] / found['homes_called']:.2f}" if found["homes_called"] else "",
        ]
        for run in result.programs
        if run.name != "flat"
        for peak, found in zip(
            inputs.peaks, result.summary["programs"][run.name]["coincident_peaks"], strict=True
        )
    ]
    if rows:
        blocks += [
            Table(["Peak from", "Program", "Timing", "kW less", "For each called home"], rows),
            _chart(result),
        ]
    return [Section("Coincident peaks", blocks)]


def _chart(result: Result) -> Chart:
    peak = max(result.inputs.peaks, key=lambda each: each.load_mw)
    span = np.searchsorted(result.inputs.interval_start, [peak.start - _AROUND_S, peak.start + _AROUND_S])
    timeline = Timeline(result, slice(*span))
    loads = [
        timeline.mean(run.name, run.load_kw.sum(axis=0), color=color_of(run.name)) for run in result.programs
    ]
    when = local_time(peak.start, result.inputs.timezone)
    return Chart(f"All feeders' load around the highest peak, at {when:%H:%M}", loads, y_title="kW")
