"""Scheduled events, laid over what each home's own program tells it. Of two setbacks the deeper holds."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.timegrid import INTERVAL_S, floor
from gridloop.events.calls import Calls, calls_of, in_stages, orders_of
from gridloop.events.rules import EventRules
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.times import clock, day

if TYPE_CHECKING:
    from gridloop.signals.feeder import Signals

_SHORTEST_LEASE_S, _LEASE_STAGES_S = 2 * INTERVAL_S, 4 * INTERVAL_S
"""A device that hears no more goes back after 10 to 30 minutes, in its turn."""
_DEAR_OVER_FLAT = 2.0
"""A home does not cool ahead while its own price is this many times the flat rate."""


class EventNotice(Struct, frozen=True):
    """The next event that calls the home, or the one that is under way."""

    event_id: str
    start: int
    end: int
    note: str


def _under_way(rules: EventRules, roster: Roster, now: int) -> list[Calls]:
    orders = roster.derived(orders_of)
    return [calls_of(rules, roster, o) for o in orders if o.terms.begins_at <= now < o.terms.released_at]


def lay_over(rules: EventRules, roster: Roster, now: int, signals: Signals) -> None:
    events = _under_way(rules, roster, now)
    if not events:
        return
    signals.own_expires_at = signals.expires_at.copy()
    signals.held_by_event = np.zeros(roster.size, dtype=bool)
    for calls in events:
        held = calls.held(now)
        signals.held_by_event |= held
        signals.setback_c[held] = np.maximum(signals.setback_c[held], calls.terms.setback_c)
        for commands in signals.devices.values():
            # What was told to run is left to the setback. What was told to wait or to give still does.
            _withdraw(commands.power_kw, commands.mode, held & (commands.power_kw > 0))
        _lease(signals, held, np.minimum(_lease_end(calls, now), calls.released_at))
    dear = signals.price_usd_mwh > _DEAR_OVER_FLAT * roster.feeder.tariff.flat_rate_usd_mwh
    for calls in events:
        cooling = calls.cooling(now) & roster.hvac.present & (signals.setback_c == 0) & ~dear
        if not cooling.any():
            continue
        signals.precool_c = np.where(
            cooling, calls.terms.precool_c, 0.0 if signals.precool_c is None else signals.precool_c
        )
        if hvac := signals.devices.get("hvac"):
            _withdraw(hvac.power_kw, hvac.mode, cooling)
        if signals.setpoints_c is not None:
            signals.setpoints_c[:, cooling] = np.nan
        # It outlasts the start a little, so that a device holds on until it hears of the setback.
        _lease(signals, cooling, np.minimum(_lease_end(calls, now), calls.terms.start + INTERVAL_S))


def _withdraw(power_kw: Floats, mode: Ints, homes: Bools) -> None:
    power_kw[homes] = np.nan
    mode[homes] = 0


def _lease_end(calls: Calls, now: int) -> Ints:
    return floor(now) + _SHORTEST_LEASE_S + in_stages(calls.turn, _LEASE_STAGES_S)


def _lease(signals: Signals, homes: Bools, until: Ints) -> None:
    """A signal of the home's own program keeps its own end, which its commands must not outlast."""
    free = homes & (signals.program_expires_at == 0)
    signals.expires_at[free] = np.maximum(signals.expires_at[free], until[free])


def explain(rules: EventRules, roster: Roster, now: int, signals: Signals, row: int) -> str | None:
    """Why an event acts on a home, if one does."""
    events, timezone = _under_way(rules, roster, now), roster.feeder.timezone
    if holding := [calls for calls in events if calls.held(now)[row]]:
        terms = max(
            holding, key=lambda calls: (now < calls.terms.end, calls.terms.cause == "emergency")
        ).terms
        words = f"Your thermostat is set back by {signals.setback_c[row] * 1.8:.0f} °F"
        if not np.isnan(signals.price_usd_mwh[row]):
            words += " or more"  # Its price may hold it further back.
        if now >= terms.end:
            words += " for a little longer: the event is over, and homes return to normal in turn"
        elif terms.cause == "emergency":
            words += f", because the operator has declared a grid emergency{_noted(terms.note)}"
        else:
            words += f" for an event that ends at {clock(terms.end, timezone)}{_noted(terms.note)}"
        return f"{words}. You can opt out at any time."
    if signals.precool_c is not None and signals.precool_c[row]:
        start = next(calls.terms.start for calls in events if calls.cooling(now)[row])
        return (
            f"Your home is being cooled by {signals.precool_c[row] * 1.8:.0f} °F more than usual, ahead of "
            f"an event at {clock(start, timezone)}. You can opt out at any time."
        )
    return None


def notice(rules: EventRules, roster: Roster, now: int, row: int) -> EventNotice | None:
    for order in roster.derived(orders_of) if roster.mode == "active" else ():
        terms = order.terms
        if now < terms.end and terms.told_from <= now and calls_of(rules, roster, order).called[row]:
            opt_out = roster.opt_outs.get(roster.home_ids[row])
            if opt_out is None or opt_out.until < terms.end:
                return EventNotice(order.event_id, terms.start, terms.end, terms.note)
    return None


def notice_words(event: EventNotice, roster: Roster) -> str:
    timezone = roster.feeder.timezone
    span = f"from {clock(event.start, timezone)} to {clock(event.end, timezone)}"
    return f"An event is planned for {day(event.start, timezone)}, {span}{_noted(event.note)}."


def _noted(note: str) -> str:
    return f": {note.rstrip('.')}" if note else ""
