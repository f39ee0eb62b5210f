"""The event that both demos schedule on each made-up day whose prices spike."""

from collections.abc import Iterable, Iterator
from datetime import date

from msgspec.structs import replace

from gridloop.contracts.events import EventOrder, EventTerms
from gridloop.contracts.message import Header
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, HOUR_S, QUARTER_S, day_bounds
from gridloop.demo.feeders import DEMO
from gridloop.events.calls import Calls
from gridloop.events.reach import reach_of
from gridloop.programs import PROGRAMS
from gridloop.replay.synthetic import synthetic_history
from gridloop.runtime.homes.roster import Roster

SPIKE_USD_MWH = 150.0
_START_S = 16 * HOUR_S + QUARTER_S


def event_terms(day: date) -> EventTerms:
    """Its release and recovery are shorter than is wise, so that the credit comes soon."""
    start = day_bounds(day, DEFAULT_TIMEZONE)[0] + _START_S
    return EventTerms(
        start=start,
        end=start + HOUR_S,
        release_minutes=15,
        recovery_minutes=30,
        control_share=0.2,
        value_usd_kw=1.5,
        fallback_credit_usd=1.0,
        note="Power may run short in this heat.",
    )


def event_orders(day: date, rosters: Iterable[Roster], now: int) -> Iterator[EventOrder]:
    """For each feeder with homes to call. None on a day without a spike, or once it is too late."""
    terms, prices = event_terms(day), synthetic_history(day, day, DEFAULT_TIMEZONE).prices
    during = (prices.interval_start >= terms.start) & (prices.interval_start < terms.end)
    if now >= terms.start or prices.price_usd_mwh[during].mean() < SPIKE_USD_MWH:
        return
    for roster in rosters:
        stamp = Header(writer=DEMO, known_at=now, feeder_id=roster.feeder.feeder_id)
        order = EventOrder(**stamp, changed_by=DEMO, event_id=f"hot-{day}", terms=terms, listed=True)
        is_new = all(known.event_id != order.event_id for known in roster.controls(EventOrder))
        reach = reach_of(Calls(PROGRAMS.event_rules(), roster, order), roster)
        if is_new and reach.homes:
            yield replace(order, reach=reach)
