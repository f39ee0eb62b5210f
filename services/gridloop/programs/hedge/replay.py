"""A retailer's hedge."""

from typing import Any

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Floats
from gridloop.contracts.hedge_messages import HedgeDelivery, HedgeEvent
from gridloop.contracts.ledger import Postings
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H
from gridloop.programs.hedge.delivery.tables import LEDGER_RECORDS, hedge_tables, latest_deliveries
from gridloop.replay.program import ReplayProgram
from gridloop.replay.runs import Runs
from gridloop.settlement.events import CREDIT as EVENT_CREDIT


class HedgeReplay(ReplayProgram):
    keeps = (HedgeEvent, *LEDGER_RECORDS)

    def figures(self, result: Runs) -> dict[str, Any]:
        """Events and their hours add up over the feeders."""
        run, events = result.runs["hedge"], deliveries(result)
        measured = [event.measurement for event in events if event.measurement]
        truths = [true_delivery(result, event) for event in events if event.measurement]
        measured_usd = sum(each.value_usd.value for each in measured)
        true_usd = float((_saved_kwh(result) * _margin_usd_kwh(result)).sum())
        credits_usd = float(run.credit_usd.sum())
        scheduled = [postings for postings in run.kept(Postings) if postings.kind == EVENT_CREDIT]
        own_credits_usd = credits_usd + float(run.owed_usd(scheduled).sum())
        return {
            "events": len(events),
            "events_measured": len(measured),
            "event_hours": sum(event.ended_at - event.started_at for event in events) / HOUR_S,
            "removed_kwh": sum(each.removed_kwh.value for each in measured),
            "recovered_kwh": sum(each.recovered_kwh.value for each in measured),
            "measured_value_usd": measured_usd,
            "measured_net_value_usd": measured_usd - own_credits_usd,
            "measured_value_error_usd": _error_usd(events),
            "true_removed_kwh": sum(removed for removed, _, _ in truths),
            "true_value_usd": true_usd,
            "true_net_value_usd": true_usd - credits_usd,
            "recovery_peak_kw": max((_recovery_peak_kw(result, event) for event in events), default=None),
        }

    def tables(self, result: Runs) -> dict[str, pl.DataFrame]:
        run = result.runs["hedge"]
        tables = hedge_tables([message for kind in LEDGER_RECORDS for message in run.kept(kind)], run.homes)
        return {f"hedge_{name}": table for name, table in tables._asdict().items()}


def deliveries(result: Runs) -> list[HedgeDelivery]:
    return latest_deliveries(result.runs["hedge"].kept(HedgeDelivery))


def feeder_of(result: Runs, event: HedgeDelivery) -> int:
    return [log.feeder.feeder_id for log in result.runs["hedge"].feeders].index(event.feeder_id)


def true_delivery(result: Runs, event: HedgeDelivery) -> tuple[float, float, float]:
    """The kWh removed, the kWh recovered and the value, against the same homes in the flat run."""
    run, feeder = result.runs["hedge"], feeder_of(result, event)
    moments = [event.started_at, event.ended_at, event.measured_until]
    start, end, last = np.searchsorted(result.inputs.interval_start, moments)
    saved_kwh = (
        result.runs["flat"].load_kw[feeder, start:last] - run.load_kw[feeder, start:last]
    ) * INTERVAL_H
    value_usd = (saved_kwh * _margin_usd_kwh(result)[start:last]).sum()
    return float(saved_kwh[: end - start].sum()), float(-saved_kwh[end - start :].sum()), float(value_usd)


def _recovery_peak_kw(result: Runs, event: HedgeDelivery) -> float:
    """From the start, for a release can begin before the end."""
    span = np.searchsorted(result.inputs.interval_start, [event.started_at, event.measured_until])
    return float(result.runs["hedge"].load_kw[feeder_of(result, event), slice(*span)].max(initial=0))


def _saved_kwh(result: Runs) -> Floats:
    return (result.runs["flat"].load_kw - result.runs["hedge"].load_kw) * INTERVAL_H


def _margin_usd_kwh(result: Runs) -> Floats:
    return (result.inputs.wholesale_usd_mwh - result.inputs.flat_rate_usd_mwh) / KWH_PER_MWH


def _error_usd(events: list[HedgeDelivery]) -> float:
    """A day's events share its weather and its control group, so their errors add up in full."""
    by_day: dict[object, float] = {}
    for event in events:
        if event.measurement:
            by_day[event.day] = by_day.get(event.day, 0.0) + event.measurement.value_usd.standard_error
    return float(np.sqrt(sum(error**2 for error in by_day.values())))
