"""The hedge's signal: how far each home's thermostat is set back, and until when."""

import numpy as np

from gridloop.contracts.hedge_messages import HedgeEvent, Setbacks
from gridloop.programs.hedge.scheduled import HedgeInEvents
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import ActiveDecisions, SignalRule, Signals


def apply(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals) -> None:
    # A feeder's mode changes at once, while what was decided in shadow has yet to expire.
    shadowed = {(e.retailer, e.started_at, e.interval_start) for e in decisions.of(HedgeEvent) if e.shadow}
    for setbacks in decisions.of(Setbacks):
        real = (setbacks.retailer, setbacks.started_at, setbacks.interval_start) not in shadowed
        if real and setbacks.interval_start <= now:
            rows = np.arange(roster.size)[roster.rows(setbacks.home_ids)]
            enrolled = roster.enrolled("hedge")[rows]
            until = setbacks.until[enrolled]
            signals.setback_c[rows[enrolled]] = np.where(until > now, setbacks.setback_c, 0.0)
            signals.expires_at[rows[enrolled]] = np.where(until > now, until, 0)


def explain(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals, row: int) -> str:
    words = f"Your thermostat is set back by {signals.setback_c[row] * 1.8:.0f} °F"
    event = _event_of(decisions, roster.home_ids[row])
    if event and event.ended_at is not None:
        words += " for a little longer: the event is over, and homes return to normal in turn"
    elif event and event.cause == "emergency":
        words += f", because {event.reason.rstrip('.')}"
    else:
        words += ", because wholesale power is very expensive or is expected to be"
    return f"{words}. You can opt out at any time."


def _event_of(decisions: ActiveDecisions, home_id: str) -> HedgeEvent | None:
    """The latest news of the event that named the home last."""
    named = [setbacks for setbacks in decisions.of(Setbacks) if home_id in setbacks.home_ids]
    if not named:
        return None
    for event in reversed(decisions.of(HedgeEvent)):
        if (event.retailer, event.started_at) == (named[-1].retailer, named[-1].started_at):
            return event
    return None


RULE = SignalRule(apply, explain, in_events=HedgeInEvents())
