"""The hedge's signal: how far each home's thermostat is set back, and until when."""

import numpy as np

from gridloop.contracts.hedge_messages import HedgeEvent, Setbacks
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.board import Board, SignalRule, Signals


def apply(board: Board, roster: Roster, now: int, signals: Signals) -> None:
    for setbacks in board.of(Setbacks):
        if setbacks.interval_start <= now:
            rows = np.arange(roster.size)[roster.rows(setbacks.home_ids)]
            enrolled = roster.enrolled("hedge")[rows]
            rows, until = rows[enrolled], setbacks.until[enrolled]
            signals.setback_c[rows] = setbacks.setback_c * (until > now)
            signals.expires_at[rows] = until * (until > now)


def explain(board: Board, roster: Roster, now: int, signals: Signals, row: int) -> str:
    words = f"Your thermostat is set back by {signals.setback_c[row] * 1.8:.0f} °F"
    home_id = roster.home_ids[row]
    own = [(each.retailer, each.started_at) for each in board.of(Setbacks) if home_id in each.home_ids]
    events = [event for event in board.of(HedgeEvent) if [(event.retailer, event.started_at)] == own[-1:]]
    if events and events[-1].ended_at is not None:
        words += " for a little longer: the event is over, and homes return to normal in turn"
    elif events and events[-1].cause == "emergency":
        words += f", because {events[-1].reason.rstrip('.')}"
    else:
        words += ", because wholesale power is very expensive or is expected to be"
    return f"{words}. You can opt out at any time."


RULE = SignalRule(apply, explain)
