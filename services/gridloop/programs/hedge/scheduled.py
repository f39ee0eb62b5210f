"""The hedge in scheduled events: its homes, its customers' limits, and who has the homes when."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools
from gridloop.contracts.events import EventTerms
from gridloop.contracts.hedge import EventLimits
from gridloop.contracts.hedge_messages import HedgeDelivery, HedgeDeployment, Setbacks, StrikeOrder
from gridloop.contracts.message import Message
from gridloop.contracts.timegrid import iso
from gridloop.events.calls import orders_of
from gridloop.events.rules import EventRule, Group, OwnEvent
from gridloop.programs.hedge.conditions import emergency, retailers
from gridloop.programs.hedge.limits import opening
from gridloop.programs.hedge.tariff import CREDIT
from gridloop.runtime.homes.roster import Roster
from gridloop.settlement.control_group import event_group


class HedgeInEvents(EventRule):
    setbacks = (Setbacks,)
    credit_kind = CREDIT

    def groups(self, roster: Roster, terms: EventTerms, chosen: Bools) -> list[Group]:
        return [event_group("hedge", chosen & roster.enrolled("hedge"), roster, terms, earns_wholesale=True)]

    def fault(
        self,
        roster: Roster,
        terms: EventTerms,
        retailer: str,
        others: Sequence[EventTerms],
        own_starts: Sequence[int],
    ) -> str | None:
        """The limits are the retailer's promise, so they hold for its homes on other programs too."""
        limits, timezone = _limits(roster, retailer), roster.feeder.timezone
        others = [other for other in others if other.cause != "emergency"]
        starts = [*own_starts, *(other.start for other in others)]
        return _time_fault(terms, limits, others, timezone) or _count_fault(terms, limits, starts, timezone)

    def counts_own_events(self, roster: Roster) -> bool:
        limits = (settings.limits for settings, _ in roster.derived(retailers).values())
        return any(each.events_per_day is not None or each.events_per_season is not None for each in limits)

    def own_event(self, message: Message) -> OwnEvent | None:
        if isinstance(message, HedgeDeployment):
            return OwnEvent(message.retailer, message.started_at, parties=message.parties)
        if isinstance(message, HedgeDelivery):
            return OwnEvent(message.retailer, message.started_at, message.ended_at)
        return None

    def overruled(self, roster: Roster, now: int) -> Bools:
        taken = np.zeros(roster.size, dtype=bool)
        for name, (_, customers) in roster.derived(retailers).items():
            if emergency(roster, name, now):
                taken |= customers
        return taken


def scheduled_for(roster: Roster, retailer: str) -> list[EventTerms]:
    return [order.terms for order in roster.derived(orders_of) if order.terms.concerns(retailer)]


def reserved_from(events: Sequence[EventTerms], limits: EventLimits, now: int) -> int | None:
    """From when the next scheduled event has the homes, with the rest before it. It may lie in the past."""
    rest_s = limits.rest_minutes * 60
    return min(
        (
            min(terms.measured_from, terms.start - rest_s)
            for terms in events
            if now < max(terms.measured_until, terms.released_at + rest_s)
        ),
        default=None,
    )


def limits_left(events: Sequence[EventTerms], limits: EventLimits, now: int, timezone: str) -> EventLimits:
    """The limits for price events, less the scheduled events of this day and season, past or to come."""
    if limits.events_per_day is None and limits.events_per_season is None:
        return limits
    in_day, in_season = _counts([e.start for e in events if e.cause != "emergency"], now, timezone)
    return replace(
        limits,
        events_per_day=limits.events_per_day and max(limits.events_per_day - in_day, 0),
        events_per_season=limits.events_per_season and max(limits.events_per_season - in_season, 0),
    )


def _limits(roster: Roster, retailer: str) -> EventLimits:
    for order in roster.controls(StrikeOrder):
        if order.retailer == retailer and order.limits is not None:
            return order.limits
    return roster.feeder.hedge.of(retailer).limits


def _time_fault(
    terms: EventTerms, limits: EventLimits, others: Sequence[EventTerms], timezone: str
) -> str | None:
    held_minutes = (terms.released_at - terms.start) // 60
    if limits.longest_minutes is not None and held_minutes > limits.longest_minutes:
        return f"with its release it lasts {held_minutes} minutes, and {limits.longest_minutes} are allowed"
    if terms.end - terms.start > limits.longest_event_s:
        return f"no event lasts over {limits.longest_event_s // 60} minutes"
    if terms.released_at > opening(terms.begins_at, limits, timezone).closes:
        return (
            f"with its cooling ahead and release it lies outside the hours {limits.from_hour} to "
            f"{limits.to_hour}, local time"
        )
    rest_s = limits.rest_minutes * 60
    for other in others:
        if other.start < terms.released_at + rest_s and terms.start < other.released_at + rest_s:
            return f"homes must rest for {limits.rest_minutes} minutes beside the event at {iso(other.start)}"
    return None


def _count_fault(terms: EventTerms, limits: EventLimits, starts: Sequence[int], timezone: str) -> str | None:
    in_day, in_season = _counts(starts, terms.start, timezone)
    if limits.events_per_day is not None and in_day >= limits.events_per_day:
        return f"the day's events are used up: the limit is {limits.events_per_day}"
    if limits.events_per_season is not None and in_season >= limits.events_per_season:
        return f"the season's events are used up: the limit is {limits.events_per_season}"
    return None


def _counts(starts: Sequence[int], moment: int, timezone: str) -> tuple[int, int]:
    """How many of the starts fall in a moment's day, and how many in its season."""
    own, *others = (opening(start, EventLimits(), timezone) for start in (moment, *starts))
    return sum(each.day == own.day for each in others), sum(each.season == own.season for each in others)
