"""Measures each hedge event once its recovery is over, and again when readings or prices are corrected."""

from datetime import date, timedelta

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.hedge_messages import (
    LEASE_S,
    ControlGroup,
    HedgeDelivery,
    HedgeDeployment,
    HedgeEnrolment,
    HedgeEvent,
    Setbacks,
    event_id,
)
from gridloop.contracts.message import BLOCK_HOMES
from gridloop.contracts.money import MICRO_USD_PER_USD
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, QUARTER_S, ceil, day_bounds, local_date
from gridloop.events.calls import orders_of
from gridloop.programs.hedge.delivery.measure import DISPATCHED, SETTLED, EventRecord, Evidence, measure
from gridloop.programs.hedge.scheduled import scheduled_for
from gridloop.programs.hedge.tariff import CREDIT
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.processor import Processor, Step
from gridloop.runtime.saving.state import FIRST_FORMAT, GUARDED_FORMAT
from gridloop.settlement import archiving
from gridloop.settlement.books import Books, Charge
from gridloop.settlement.interval_table import IntervalTable, Values
from gridloop.settlement.like_days import LOOKBACK_DAYS

CREDITS_ACCOUNT = "hedge_credits"
_NOTHING_NEW = 2**62


class DeliveryState(Struct):
    meters_kw: IntervalTable = field(default_factory=IntervalTable)
    prices_usd_mwh: IntervalTable = field(default_factory=IntervalTable)
    events: dict[str, EventRecord] = field(default_factory=dict)
    books: dict[str, Books] = field(default_factory=dict)
    """By the day's ISO date."""
    changed_from: int = _NOTHING_NEW
    """The earliest time of which there is news since events were last measured."""
    today_end: int = 0
    open_from: int = 0
    month: str = ""
    enrolled: dict[str, Bools] = field(default_factory=dict)
    """By retailer, the homes that the ledger has been told of this month."""
    midnights: int = 0


class Delivery(Processor[DeliveryState]):
    state_type = DeliveryState
    stage = "delivery"
    reads = (topics.WHOLESALE_PRICES, topics.METER_READINGS, topics.HEDGE_EVENTS)
    writes = (topics.LEDGER,)

    _roster: Roster | None = None

    def state_format(self) -> int:
        return GUARDED_FORMAT if self.state.meters_kw.archive else FIRST_FORMAT

    def observe(self, step: Step) -> None:
        state, now, closing = self.state, step.interval_start, step.tick.phase == "close"
        # It goes on after the last home has left the hedge, for that home's events still take corrections.
        if "hedge" not in step.roster.programs and not state.events:
            return
        self._record(step)
        self._follow_events(step)
        self._yield_to_scheduled(step)
        if closing:
            self._cut(now, list(state.events))
        if closing or now % HOUR_S == 0 or now >= state.today_end:
            self._settle(step)
        if now >= state.today_end:
            self._begin_day(step)
        if now % HOUR_S == 0 and archiving.archives(step.feeder, state.midnights):
            state.meters_kw.archive_before(now - HOUR_S)

    def decide(self, step: Step) -> None:
        if step.roster is not self._roster and "hedge" in step.roster.programs:
            self._roster = step.roster
            self._note_enrolment(step)

    def _begin_day(self, step: Step) -> None:
        state, timezone = self.state, step.feeder.timezone
        today = local_date(step.interval_start, timezone)
        oldest = today - timedelta(step.feeder.tariff.open_days)
        if state.today_end:
            state.midnights = archiving.next_count(state.midnights)
        state.today_end = day_bounds(today, timezone)[1]
        state.open_from = max(state.open_from, day_bounds(oldest, timezone)[0])
        # An event that runs into an open day still takes corrections, and so needs all that it rests on.
        starts = [e.start for e in state.events.values() if e.delivery is None or e.end > state.open_from]
        kept_from = min([state.open_from, *starts])
        forget_before = kept_from - (LOOKBACK_DAYS + 2) * DAY_S
        state.meters_kw.trim(state.open_from, forget_before)
        state.prices_usd_mwh.trim(state.open_from, kept_from - HOUR_S)
        state.events = {key: event for key, event in state.events.items() if event.end > forget_before}
        first_day = local_date(kept_from, timezone).isoformat()
        state.books = {day: books for day, books in state.books.items() if day >= first_day}
        self._roster = None

    def _note_enrolment(self, step: Step) -> None:
        state, roster = self.state, step.roster
        today = local_date(step.interval_start, step.feeder.timezone)
        if (month := today.isoformat()[:7]) != state.month:
            state.month, state.enrolled = month, {}
        names = np.array([home.retailer for home in roster.homes])
        on_hedge = roster.enrolled("hedge") & ~roster.in_other_program
        for name in sorted(set(names[on_hedge].tolist())):
            told = grown(state.enrolled.get(name, np.zeros(0, dtype=bool)), roster.size)
            new = on_hedge & (names == name) & ~told
            state.enrolled[name] = told | new
            for parties in _parties(roster, np.flatnonzero(new)):
                step.emit(HedgeEnrolment(**step.header, day=today, retailer=name, parties=parties))

    def _record(self, step: Step) -> None:
        meters, prices = [], []
        for message in step.messages:
            if isinstance(message, MeterReadings):
                power_kw = message.energy_kwh * (HOUR_S / message.duration_s)
                span = (message.interval_start, message.duration_s)
                meters.append(Values(*span, message.known_at, step.roster.rows(message.home_ids), power_kw))
            elif isinstance(message, WholesalePrices) and message.market != "day_ahead":
                column = SETTLED if message.market == "settlement" else DISPATCHED
                values = np.repeat(message.price_usd_mwh, message.step_s // INTERVAL_S)[:, None]
                starts = range(message.interval_start, message.end, INTERVAL_S)
                prices += [
                    Values(start, INTERVAL_S, message.known_at, slice(column, column + 1), value)
                    for start, value in zip(starts, values, strict=True)
                ]
        self._write(self.state.meters_kw, meters, step.roster.size)
        self._write(self.state.prices_usd_mwh, prices, 2)

    def _write(self, table: IntervalTable, entries: list[Values], width: int) -> None:
        state = self.state
        if entries := [entry for entry in entries if entry.start >= state.open_from]:
            table.write(entries, width)
            state.changed_from = min(state.changed_from, *(entry.start for entry in entries))

    def _follow_events(self, step: Step) -> None:
        """What is decided in shadow mode reaches no home, and so is no event here."""
        events, roster = self.state.events, step.roster
        shadowed = set()
        for message in step.messages:
            if isinstance(message, HedgeEvent):
                old = events.get(message.event_id)
                if message.shadow:
                    shadowed.add(message.event_id)
                elif old is None:
                    events[message.event_id] = self._new_record(step, message)
                elif 0 < message.interval_start - old.latest.interval_start <= LEASE_S:
                    events[message.event_id] = replace(old, latest=message)
        for homes in step.messages:
            if not isinstance(homes, Setbacks | ControlGroup):
                continue
            key = event_id(homes.feeder_id, homes.retailer, homes.started_at)
            if (event := events.get(key)) is None or key in shadowed:
                continue
            rows = np.arange(roster.size)[roster.rows(homes.home_ids)]
            if isinstance(homes, ControlGroup):
                events[key] = replace(event, controls=np.union1d(event.controls, rows))
                continue
            new = np.setdiff1d(rows[homes.until > homes.interval_start], event.called)
            if len(new):
                events[key] = replace(event, called=np.union1d(event.called, new))
                for parties in _parties(roster, new):
                    name, start = homes.retailer, homes.started_at
                    step.emit(
                        HedgeDeployment(**step.header, retailer=name, started_at=start, parties=parties)
                    )

    def _new_record(self, step: Step, news: HedgeEvent) -> EventRecord:
        events, nobody = self.state.events, np.zeros(0, dtype=np.int64)
        unfinished = [
            k for k, e in events.items() if e.latest.retailer == news.retailer and e.end > news.started_at
        ]
        self._cut(news.started_at, unfinished)
        return EventRecord(
            latest=news,
            reason=news.reason,
            retail_usd_mwh=step.feeder.tariff.flat_rate_usd_mwh,
            credit_share=step.feeder.hedge.of(news.retailer).credit_share,
            recovery_s=step.feeder.hedge.recovery_minutes * 60,
            called=nobody,
            controls=nobody,
            recovering=np.unique(np.concatenate([nobody, *(events[key].homes for key in unfinished)])),
        )

    def _yield_to_scheduled(self, step: Step) -> None:
        """A scheduled event's time is measured and credited there, and so not for the hedge's own too.

        An emergency keeps its time until it ends, and its recovery unless the other outlasts it.
        """
        for terms in (order.terms for order in step.roster.derived(orders_of)):
            if not terms.measured_from <= step.interval_start < terms.measured_until:
                continue
            for key, event in list(self.state.events.items()):
                news = event.latest
                if not terms.concerns(news.retailer) or event.end <= terms.measured_from:
                    continue
                if news.cause == "price":
                    self._cut(terms.measured_from, [key])
                elif news.ended_at is not None and news.ended_at < terms.end:
                    self._cut(max(terms.measured_from, ceil(news.ended_at, QUARTER_S)), [key])

    def _cut(self, moment: int, keys: list[str]) -> None:
        events = self.state.events
        for key in keys:
            if events[key].cut_at is None and events[key].delivery is None:
                events[key] = replace(events[key], cut_at=moment)

    def _settle(self, step: Step) -> None:
        state, days = self.state, set()
        for key, event in list(state.events.items()):
            over = event.cut_at is not None or step.interval_start > event.latest.expires_at
            changed = event.delivery is None or event.end > state.changed_from
            if not (over and changed and event.end <= step.interval_start):
                continue
            if len(event.homes):
                state.events[key] = self._measured(step, event)
                days.add(local_date(event.latest.started_at, step.feeder.timezone))
            else:
                del state.events[key]
        state.changed_from = _NOTHING_NEW
        for day in sorted(days):
            self._post_credits(step, day)

    def _measured(self, step: Step, event: EventRecord) -> EventRecord:
        state, news, timezone = self.state, event.latest, step.feeder.timezone
        disturbed = [(e.start, e.end) for e in state.events.values() if e.latest.retailer == news.retailer]
        disturbed += [(e.measured_from, e.measured_until) for e in scheduled_for(step.roster, news.retailer)]
        evidence = Evidence(state.meters_kw, state.prices_usd_mwh, step.roster.size, timezone, disturbed)
        outcome, old = measure(event, evidence), event.delivery
        delivery = HedgeDelivery(
            **step.header,
            day=local_date(news.started_at, timezone),
            retailer=news.retailer,
            started_at=news.started_at,
            ended_at=event.ended_at,
            measured_until=event.end,
            revision=old.revision + 1 if old else 0,
            cause=news.cause,
            reason=event.reason,
            cooling_degree_hours=round(news.cooling_degree_hours, 3),
            homes_called=len(event.called),
            control_homes=len(event.controls),
            status=outcome.status,
            measurement=outcome.measurement,
        )
        if old and replace(delivery, known_at=old.known_at, revision=old.revision) == old:
            delivery = old
        else:
            step.emit(delivery)
        return replace(event, delivery=delivery, credits=outcome.credits)

    def _post_credits(self, step: Step, day: date) -> None:
        roster = step.roster
        credit = np.zeros(roster.size, dtype=np.int64)
        for event in self.state.events.values():
            if event.delivery and event.delivery.day == day and event.credits:
                credit[event.credits.homes] += event.credits.micro_usd
        usd = {CREDITS_ACCOUNT: -credit / MICRO_USD_PER_USD}
        charge = Charge(CREDIT, credit > 0, np.zeros(roster.size), usd)
        books = self.state.books.setdefault(day.isoformat(), Books())
        for postings in books.settle(step.header, day, roster, [charge]):
            step.emit(postings)


def _parties(roster: Roster, rows: Ints) -> list[tuple[str, ...]]:
    accounts = [roster.homes[row].account for row in rows.tolist()]
    return [tuple(accounts[at : at + BLOCK_HOMES]) for at in range(0, len(accounts), BLOCK_HOMES)]
