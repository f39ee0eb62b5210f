"""Follows scheduled events on a feeder, measures each after its recovery and again when readings come."""

from collections.abc import Callable
from datetime import date
from functools import cache

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.events import EventDelivery, EventOrder, EventShares, EventTerms
from gridloop.contracts.message import BLOCK_HOMES
from gridloop.contracts.money import MICRO_USD_PER_USD
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.timegrid import DAY_S, QUARTER_S, ceil, day_bounds, local_date
from gridloop.events.calls import calls_of, orders_of
from gridloop.events.rules import EventRules
from gridloop.runtime.homes.roster import grown
from gridloop.runtime.processor import Step
from gridloop.settlement.books import Books, Charge
from gridloop.settlement.day import Day
from gridloop.settlement.event_measure import Evidence, Measurement, Members, Outcome

CREDIT = "event_credit"
CREDITS_ACCOUNT = "event_credits"


def _nobody() -> Ints:
    return np.zeros(0, dtype=np.int64)


class EventRecord(Struct, kw_only=True):
    """Homes are roster rows."""

    event_id: str
    terms: EventTerms
    groups: dict[str, Members] = field(default_factory=dict)
    opted_out: Ints = field(default_factory=_nobody)
    """The homes that it would have called at some time but for their opt-out."""
    overruled: dict[int, Ints] = field(default_factory=dict)
    """By the start of a quarter-hour, the homes that another event has taken."""
    changed: bool = True
    delivery: EventDelivery | None = None
    credit_micro_usd: Ints = field(default_factory=_nobody)


class EventAccounts(Struct):
    """The events whose days still take corrections, and what has been posted for them."""

    records: dict[str, EventRecord] = field(default_factory=dict)
    books: dict[str, Books] = field(default_factory=dict)
    """By the day's ISO date."""

    def follow(self, step: Step, rules: EventRules) -> None:
        now = step.interval_start
        if self.records:
            self._forget_called_off(step)
        for order in step.roster.derived(orders_of):
            terms = order.terms
            if not terms.measured_from <= now < terms.measured_until:
                continue
            # An order of the last seconds of an interval is first seen at the next one.
            if terms.start <= now <= terms.end and step.roster.mode == "active":
                self._note_members(step, rules, order)
            if record := self.records.get(order.event_id):
                record.terms = terms
                taken = _overruled(step, rules, order)
                if len(taken):
                    quarter = now - now % QUARTER_S
                    record.overruled[quarter] = np.union1d(record.overruled.get(quarter, _nobody()), taken)
        for message in step.messages:
            if isinstance(message, MeterReadings | WholesalePrices):
                for record in self.records.values():
                    terms = record.terms
                    if terms.measured_from - DAY_S <= message.interval_start < terms.measured_until:
                        record.changed = True

    def _forget_called_off(self, step: Step) -> None:
        """An event may have begun here before news came that it was cancelled or put off at the last."""
        for order in step.roster.controls(EventOrder):
            record = self.records.get(order.event_id)
            if record is None or record.delivery is not None:
                continue
            if order.cancelled or order.terms.start != record.terms.start:
                del self.records[order.event_id]

    def _note_members(self, step: Step, rules: EventRules, order: EventOrder) -> None:
        roster = step.roster
        record = self.records.get(order.event_id)
        if record and step.interval_start == order.terms.end:
            return
        record = record or EventRecord(event_id=order.event_id, terms=order.terms)
        self.records[order.event_id] = record
        calls = calls_of(rules, roster, order)
        record.opted_out = np.union1d(record.opted_out, np.flatnonzero(calls.called & roster.opted_out))
        for group in calls.groups:
            members = record.groups.get(group.name) or Members(_nobody(), _nobody(), group.earns_wholesale)
            elsewhere = [other.called for other in record.groups.values() if other is not members]
            called = np.setdiff1d(np.flatnonzero(group.called & ~roster.exempt), _joined(elsewhere))
            members.called = np.union1d(members.called, called)
            controls = np.union1d(members.controls, np.flatnonzero(group.controls & ~roster.exempt))
            members.controls = np.setdiff1d(controls, _joined([members.called, *elsewhere]))
            record.groups[group.name] = members

    def settle(self, step: Step, rules: EventRules, day_of: Callable[[date], Day | None]) -> None:
        timezone, day_of = step.feeder.timezone, cache(day_of)
        disturbing = tuple(kind for rule in rules.values() for kind in rule.setbacks)

        def is_ordinary(day: date) -> bool:
            start, end = day_bounds(day, timezone)
            spans = (order.terms for order in step.roster.derived(orders_of))
            if any(terms.measured_from < end and start < terms.measured_until for terms in spans):
                return False
            return (known := day_of(day)) is not None and not any(map(known.of, disturbing))

        evidence, days = Evidence(day_of, is_ordinary, timezone, step.roster.size), set()
        for record in self.records.values():
            if record.changed and record.terms.measured_until <= step.interval_start:
                record.changed = False
                _measure(step, record, evidence)
                days.add(local_date(record.terms.start, timezone))
        for day in sorted(days):
            self._post(step, day)

    def close(self, oldest_open: str, timezone: str) -> None:
        """A day's events go together, for its books hold their sum."""
        day_of = {
            key: local_date(each.terms.start, timezone).isoformat() for key, each in self.records.items()
        }
        unmeasured = {day_of[key] for key, record in self.records.items() if record.delivery is None}
        kept = {day for day in day_of.values() if day >= oldest_open or day in unmeasured}
        self.records = {key: record for key, record in self.records.items() if day_of[key] in kept}
        self.books = {day: books for day, books in self.books.items() if day in kept}

    def _post(self, step: Step, day: date) -> None:
        roster = step.roster
        credit = np.zeros(roster.size, dtype=np.int64)
        for record in self.records.values():
            if record.delivery and record.delivery.day == day:
                credit += grown(record.credit_micro_usd, roster.size)
        usd = {CREDITS_ACCOUNT: -credit / MICRO_USD_PER_USD}
        charge = Charge(CREDIT, credit > 0, np.zeros(roster.size), usd)
        books = self.books.setdefault(day.isoformat(), Books())
        step.outputs += books.settle(step.header, day, roster, [charge])


def _joined(rows: list[Ints]) -> Ints:
    return np.concatenate([_nobody(), *rows])


def _overruled(step: Step, rules: EventRules, order: EventOrder) -> Ints:
    """The homes whose present time is measured and paid by another event."""
    roster, now = step.roster, step.interval_start
    taken = np.zeros(roster.size, dtype=bool)
    for rule in rules.values():
        taken |= rule.overruled(roster, now)
    for other in roster.derived(orders_of):
        overlaps = other is not order and other.terms.measured_from <= now < other.terms.measured_until
        if overlaps and _payer(order, other, now) is other:
            taken |= calls_of(rules, roster, other).called
    return np.flatnonzero(taken)


def _payer(one: EventOrder, other: EventOrder, now: int) -> EventOrder:
    """Of two events that both measure a moment: an emergency, or else the later one.

    Once that has ended, an event that outlasts it has the homes again.
    """
    junior, senior = sorted(
        (one, other), key=lambda order: (order.terms.cause == "emergency", order.terms.start, order.event_id)
    )
    outlasts = junior.terms.end > senior.terms.end
    return junior if outlasts and now >= ceil(senior.terms.end, QUARTER_S) else senior


def _measure(step: Step, record: EventRecord, evidence: Evidence) -> None:
    terms, old, groups = record.terms, record.delivery, list(record.groups.values())
    quarters = range(terms.measured_from, terms.measured_until, QUARTER_S)
    overruled: Bools = np.zeros((len(quarters), evidence.homes), dtype=bool)
    for number, quarter in enumerate(quarters):
        overruled[number, record.overruled.get(quarter, _nobody())] = True
    outcome = Measurement(terms, evidence, overruled).of(groups)
    if old and sum(part.homes for part in outcome.measured) < sum(part.homes for part in old.measured):
        return  # Readings only ever come. So days of its baseline have closed, and what was found stands.
    delivery = EventDelivery(
        **step.header,
        event_id=record.event_id,
        day=local_date(terms.start, evidence.timezone),
        terms=terms,
        revision=old.revision + 1 if old else 0,
        status="measured" if outcome.measured else "no baseline" if outcome.read.any() else "no readings",
        homes_called=sum(len(group.called) for group in groups),
        control_homes=sum(len(group.controls) for group in groups),
        measured=tuple(outcome.measured),
        unmatched_called=outcome.unmatched_called,
        unmatched_controls=outcome.unmatched_controls,
        credit_usd=int(outcome.credit_micro_usd.sum()) / MICRO_USD_PER_USD,
    )
    same_shares = np.array_equal(grown(record.credit_micro_usd, evidence.homes), outcome.credit_micro_usd)
    if old and same_shares and replace(delivery, known_at=old.known_at, revision=old.revision) == old:
        return
    record.delivery, record.credit_micro_usd = delivery, outcome.credit_micro_usd
    step.emit(delivery)
    _tell_shares(step, record, outcome, delivery.revision)


def _tell_shares(step: Step, record: EventRecord, outcome: Outcome, revision: int) -> None:
    homes, opted_out = step.roster.homes, set(record.opted_out.tolist())
    called = set(_joined([group.called for group in record.groups.values()]).tolist())
    controls = set(_joined([group.controls for group in record.groups.values()]).tolist())
    everyone = [r for r in sorted(called | controls | opted_out) if record.terms.concerns(homes[r].retailer)]
    saved_kwh, earned_usd = outcome.saved_kwh.round(3), outcome.credit_micro_usd / MICRO_USD_PER_USD
    for first in range(0, len(everyone), BLOCK_HOMES):
        rows = everyone[first : first + BLOCK_HOMES]
        step.emit(
            EventShares(
                **step.header,
                event_id=record.event_id,
                terms=record.terms,
                revision=revision,
                parties=tuple(homes[row].account for row in rows),
                retailers=tuple(homes[row].retailer for row in rows),
                roles=tuple(
                    "called" if row in called else "control" if row in controls else "opted_out"
                    for row in rows
                ),
                saved_kwh=tuple(None if np.isnan(saved_kwh[row]) else float(saved_kwh[row]) for row in rows),
                earned_usd=tuple(
                    float(earned_usd[row]) if outcome.read[row] or row not in called else None for row in rows
                ),
            )
        )
