"""The hedge's part of the replay report."""

from collections import Counter
from typing import Any

import numpy as np

from gridloop.contracts.hedge_messages import HedgeDelivery, HedgeEvent
from gridloop.contracts.ledger import Estimate
from gridloop.contracts.timegrid import HOUR_S, local_time
from gridloop.programs.hedge.replay import deliveries, feeder_of, true_delivery
from gridloop.replay.result import Result
from gridloop.reports.charts import BASELINE_COLOR, Chart, bars
from gridloop.reports.page import Section, Table
from gridloop.reports.timeline import Timeline, color_of
from gridloop.reports.words import usd

_TITLE = "The retailer's hedge"
_MOST_LISTED = 12
_AROUND_S = 4 * HOUR_S


def sections(result: Result) -> list[Section]:
    events, settings = deliveries(result), result.inputs.scenario.hedge.of("default")
    terms = f"At a strike of {settings.strike_usd_mwh:,.0f} USD/MWh, the {settings.policy} policy called"
    if not events:
        highest = result.inputs.wholesale_usd_mwh.max()
        return [Section(_TITLE, [f"{terms} no event. The highest price was {highest:,.0f} USD/MWh."])]
    figures, flat = (result.summary["programs"][name] for name in ("hedge", "flat"))
    truths = {event.event_id: true_delivery(result, event)[2] for event in events}
    largest = sorted(events, key=lambda event: -abs(truths[event.event_id]))[:_MOST_LISTED]
    net_usd = figures["true_net_value_usd"]
    opening = (
        f"{terms} {_events(len(events))}, {figures['event_hours']:,.1f} hours in all, with a setback of "
        f"{settings.setback_c:g} °C. Against the same homes on the flat rate, the retailer "
        f"{'gained' if net_usd >= 0 else 'lost'} {usd(abs(net_usd))}, after {usd(figures['credits_usd'])} of "
        "credits. The highest load in an event or its recovery was "
        f"{figures['recovery_peak_kw']:,.0f} kW, against the flat run's peak of {flat['peak_kw']:,.0f}."
    )
    if result.orders["hedge"]:
        opening += " The gain and the credits include the peak events, but not their saving on transmission."
    listed = sorted(largest, key=lambda event: event.started_at)
    blocks: list[str | Table | Chart] = [
        opening,
        _measured(events, figures),
        *_largest_event(result, largest[0]),
        *([_values(result, listed, truths)] if len(listed) > 1 else []),
        _table(result, listed, truths),
    ]
    if len(events) > len(listed):
        blocks.append(f"These are the {len(listed)} largest events. hedge_events.parquet has all of them.")
    return [Section(_TITLE, blocks)]


def _events(count: int) -> str:
    return f"{count:,} event{'' if count == 1 else 's'}"


def _measured(events: list[HedgeDelivery], figures: dict[str, Any]) -> str:
    ways = {"control_group": "against a control group", "like_days": "against like days"}
    counts = Counter(ways[e.measurement.baseline] if e.measurement else f"with {e.status}" for e in events)
    how = "; ".join(f"{_events(count)} {way}" for way, count in counts.most_common())
    if not figures["events_measured"]:
        return f"Settlement could measure nothing ({how}), so it paid no credit."
    return (
        f"From the meters alone, settlement measured {usd(figures['measured_value_usd'])} before credits and "
        f"{usd(figures['measured_net_value_usd'])} after them, with a standard error of "
        f"{usd(figures['measured_value_error_usd'])} ({how}). Homes used "
        f"{figures['removed_kwh']:,.0f} kWh less during events and {figures['recovered_kwh']:,.0f} kWh more "
        "after them."
    )


def _largest_event(result: Result, event: HedgeDelivery) -> list[Chart]:
    run, starts = result.runs["hedge"], result.inputs.interval_start
    feeder = feeder_of(result, event)
    set_back = np.zeros(len(starts))
    for news in run.feeders[feeder].kept(HedgeEvent):
        set_back[np.searchsorted(starts, news.interval_start)] += news.homes_set_back
    span = np.searchsorted(starts, [event.started_at - _AROUND_S, event.measured_until + HOUR_S])
    timeline = Timeline(result, slice(*span))
    loads = [
        timeline.mean(name, result.runs[name].load_kw[feeder], color=color_of(name))
        for name in ("flat", "hedge")
    ]
    price = timeline.mean(
        "wholesale price", result.inputs.wholesale_usd_mwh, color=BASELINE_COLOR, shape="hv"
    )
    homes = timeline.mean("homes set back", set_back, color=color_of("hedge"), shape="hv") | {"yaxis": "y2"}
    second_axis = {"title": {"text": "Homes"}, "overlaying": "y", "side": "right", "showgrid": False}
    axes = {
        "yaxis": {"rangemode": "tozero"},
        "yaxis2": second_axis | {"rangemode": "tozero", "tickmode": "auto", "automargin": True},
    }
    return [
        Chart("The largest event: the feeder's load", loads, y_title="kW"),
        Chart("The largest event: the price, and the release in stages", [price, homes], "", "USD/MWh", axes),
    ]


def _name(result: Result, event: HedgeDelivery) -> str:
    name = f"{local_time(event.started_at, result.inputs.timezone):%Y-%m-%d %H:%M}"
    return f"{name}, {event.feeder_id}" if result.inputs.scenario.feeders > 1 else name


def _values(result: Result, events: list[HedgeDelivery], truths: dict[str, float]) -> Chart:
    true = [truths[event.event_id] for event in events]
    found = {_name(result, event): event.measurement.value_usd for event in events if event.measurement}
    errors = {"error_y": {"array": [2 * each.standard_error for each in found.values()], "thickness": 1}}
    traces = [
        bars("true", [_name(result, event) for event in events], true, color=BASELINE_COLOR),
        bars("measured", list(found), [each.value for each in found.values()], color=color_of("hedge"))
        | errors,
    ]
    title = "Each event's value before credits, true and measured (± 2 standard errors)"
    return Chart(title, traces, y_title="USD", layout={"xaxis": {"type": "category"}})


def _table(result: Result, events: list[HedgeDelivery], truths: dict[str, float]) -> Table:
    def spread(estimate: Estimate) -> str:
        return f"{estimate.value:,.0f} ± {estimate.standard_error:,.0f}"

    rows = []
    for event in events:
        hours, truth = (event.ended_at - event.started_at) / HOUR_S, truths[event.event_id]
        cells = [event.status, "", "", "", ""]
        if found := event.measurement:
            cells = [*map(spread, (found.removed_kwh, found.recovered_kwh, found.value_usd))]
            cells += [f"{found.credit_usd:,.2f}", f"{found.value_usd.value - found.credit_usd:,.0f}"]
            truth -= found.credit_usd
        rows.append(
            [_name(result, event), f"{hours:.2f}", f"{event.homes_called:,}", *cells, f"{truth:,.0f}"]
        )
    unbroken = [[cell.replace(" ", "\N{NO-BREAK SPACE}") for cell in row] for row in rows]
    measured = ["Removed, kWh", "Recovered, kWh", "Value, USD", "Credit, USD", "Net, USD"]
    return Table(["Start", "Hours", "Homes", *measured, "True net, USD"], unbroken)
