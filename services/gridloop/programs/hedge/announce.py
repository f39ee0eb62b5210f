"""What the hedge service says of each event in each interval."""

from typing import Literal

from gridloop.contracts.arrays import Bools
from gridloop.contracts.hedge import degrees_f_above_balance
from gridloop.contracts.hedge_messages import (
    HedgeEvent,
    Setbacks,
)
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.programs.hedge.conditions import settings_of
from gridloop.programs.hedge.event import Event
from gridloop.programs.hedge.policy import Conditions
from gridloop.runtime.processor import Step


def announce(step: Step, event: Event, known: Conditions, held_before: Bools, *, shadow: bool) -> None:
    """Tell how an event stands, and which homes it holds or has just let go."""
    now, missing = known.now, step.missing
    action: Literal["start", "extend", "end", "release"]
    if event.ended_at is None:
        action = "start" if event.started_at == now else "extend"
        if known.temperature_c is not None:
            event.cooling_degree_hours += max(degrees_f_above_balance(known.temperature_c), 0) * INTERVAL_H
        if known.expected_usd_mwh is None and settings_of(step, event.retailer).policy == "forecast":
            missing += ("forecasts: the strike policy stands in",)
    else:
        action = "release" if event.end_told else "end"
        event.end_told = True
    step.emit(
        HedgeEvent(
            **step.header,
            interval_start=now,
            retailer=event.retailer,
            started_at=event.started_at,
            ended_at=event.ended_at,
            latest_end=event.latest_end,
            action=action,
            reason=event.reason,
            cause=event.cause,
            price_usd_mwh=known.price_usd_mwh,
            setback_c=event.setback_c,
            homes_set_back=int(event.held.sum()),
            cooling_degree_hours=event.cooling_degree_hours,
            shadow=shadow,
            missing=missing,
        )
    )
    until = event.leases(now)
    for home_ids, rows in step.roster.blocks(event.held | held_before):
        step.emit(
            Setbacks(
                **step.header,
                interval_start=now,
                retailer=event.retailer,
                started_at=event.started_at,
                home_ids=home_ids,
                setback_c=event.setback_c,
                until=until[rows],
            )
        )
