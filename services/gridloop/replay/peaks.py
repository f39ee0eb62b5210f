"""ERCOT's coincident peaks in a replay: the trigger's events as orders, and each run's load in the peaks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Literal, TypedDict

from gridloop.contracts.errors import warn
from gridloop.contracts.events import EventOrder
from gridloop.contracts.timegrid import HOUR_S, iso
from gridloop.contracts.topics import DRIVER
from gridloop.events.rules import EventRules
from gridloop.events.schedule import EventRefused, Fleet, plan
from gridloop.peaks.orders import CHANGED_BY, event_id, request
from gridloop.replay.inputs import Inputs
from gridloop.replay.plan import PlannedFeeder
from gridloop.replay.runs import Run, Runs
from gridloop.runtime.homes.directory import Directory

Timing = Literal["in the event", "in cooling ahead", "in the recovery", "no event"]
_RECOVERY_S = 2 * HOUR_S


class PeakFigures(TypedDict):
    interval_start_utc: str
    timing: Timing
    homes_called: int
    reduction_kw: float
    """Against the flat run, over all feeders."""


class RunPeaks(TypedDict):
    peak_events: int
    peak_event_hours: float
    transmission_saving_usd: float
    coincident_peaks: list[PeakFigures]


def with_peak_orders(
    inputs: Inputs, rules: EventRules, feeders: Sequence[PlannedFeeder]
) -> list[PlannedFeeder]:
    """Each run is a fleet of its own, whose events are checked and refused as live ones are."""
    planned = []
    for run, group in groupby(feeders, lambda feeder: feeder.run):
        fleet = list(group)
        orders = []
        if any(home.program in rules for feeder in fleet for home in (*feeder.homes, *feeder.later)):
            orders = _orders(inputs, rules, run, fleet)
        for feeder in fleet:
            own = tuple(order for order in orders if order.feeder_id == feeder.feeder.feeder_id)
            planned.append(replace(feeder, orders=own))
    return planned


def _orders(inputs: Inputs, rules: EventRules, run: str, feeders: list[PlannedFeeder]) -> list[EventOrder]:
    directory = Directory()
    for feeder in feeders:
        for record in (feeder.feeder, *feeder.homes, *feeder.later):
            directory.take(record)
    orders: list[EventOrder] = []
    refusals = []
    for day in (day for day in inputs.peak_days if day.called):
        now = day.window.decided_at
        directory.settle(now)
        rosters = {name: roster for name in directory.feeders if (roster := directory.roster(name, now))}
        fleet = Fleet(rosters=rosters, rules=rules, now=now, writer=DRIVER, changed_by=CHANGED_BY)
        try:
            new = plan(event_id(day.window.day), request(day, inputs.scenario.peaks, now), fleet).orders
        except EventRefused as refusal:
            refusals.append(f"{day.window.day}: {refusal}")
            continue
        orders += new
        for order in new:
            directory.take(order)
    if refusals:
        warn(f"{run}: {len(refusals):,} of the peak events are refused, the first on {refusals[0]}")
    return orders


def peak_figures(result: Runs, run: Run) -> RunPeaks:
    orders = result.orders[run.name]
    events = {order.event_id: order.terms for order in orders}
    peaks: list[PeakFigures] = []
    for peak, reduction_kw in zip(result.inputs.peaks, result.peak_reductions_kw(run), strict=True):
        own = [order for order in orders if order.event_id == event_id(peak.day)]
        peaks.append(
            {
                "interval_start_utc": iso(peak.start),
                "timing": _timing(own[0], peak.start) if own else "no event",
                "homes_called": sum(order.reach.homes for order in own),
                "reduction_kw": reduction_kw,
            }
        )
    return {
        "peak_events": len(events),
        "peak_event_hours": sum(terms.end - terms.start for terms in events.values()) / HOUR_S,
        "transmission_saving_usd": result.transmission_saving_usd(run),
        "coincident_peaks": peaks,
    }


def _timing(order: EventOrder, moment: int) -> Timing:
    terms = order.terms
    if terms.measured_from <= moment < terms.start:
        return "in cooling ahead"
    if terms.start <= moment < terms.end:
        return "in the event"
    return "in the recovery" if terms.end <= moment < terms.released_at + _RECOVERY_S else "no event"
