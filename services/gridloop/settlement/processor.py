"""The settlement service: keeps a journal of each open day, and posts what changes in it."""

from collections.abc import Mapping
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.message import Batch, Message
from gridloop.contracts.money import cost_usd
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.readings import (
    DeviceReadings,
    FeederReading,
    MeterReadings,
    SimulatedThermostats,
    ThermostatReadings,
)
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S, day_bounds, local_date
from gridloop.events.calls import orders_of
from gridloop.events.rules import EventRules
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.homes.run_time import as_power
from gridloop.runtime.processor import Processor, Step
from gridloop.runtime.saving.state import FIRST_FORMAT, GUARDED_FORMAT
from gridloop.settlement import archiving
from gridloop.settlement.archived_day import ArchivedDay, enrolled_under
from gridloop.settlement.books import Books, Charge
from gridloop.settlement.day import Day
from gridloop.settlement.events import EventAccounts
from gridloop.settlement.journal import (
    DEVICE_KW,
    EXEMPT,
    LEFT_ALONE,
    METER_KWH,
    OPTED_OUT,
    RULES,
    Column,
    Journal,
    Terms,
    column,
)
from gridloop.settlement.tariff import Charges

Arrivals = dict[str, tuple[list[Column], list[Message]]]


class SettlementState(Struct):
    journals: dict[str, Journal] = field(default_factory=dict)
    """By the day's ISO date."""
    books: dict[str, Books] = field(default_factory=dict)
    memory: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What each program's tariff keeps from day to day. Arrays become read-only, to be saved once."""
    today: str = ""
    oldest_open: str = ""
    """It never goes back, for a closed day's books are gone."""
    today_start: int = 0
    today_end: int = 0
    rehearsed: int = -1
    """The interval of the readings that open a replay, which is not billed."""
    archive: dict[str, ArchivedDay] = field(default_factory=dict)
    """A day that is here has no books, and a journal only of what has arrived since it was last posted."""
    midnights: int = 0
    events: Added[EventAccounts | None] = None


class Settlement(Processor[SettlementState]):
    state_type = SettlementState
    stage = "delivery"
    reads = (topics.WHOLESALE_PRICES, topics.METER_READINGS, topics.DEVICE_READINGS, *topics.DECISIONS)
    writes = (topics.LEDGER,)

    def __init__(self, tariffs: Mapping[ProgramName, Charges], event_rules: EventRules | None = None) -> None:
        super().__init__()
        self._tariffs = tariffs
        self._event_rules = event_rules or {}
        self._roster: Roster | None = None
        self._billed: Roster | None = None

    def state_format(self) -> int:
        return GUARDED_FORMAT if self.state.archive or self.state.events else FIRST_FORMAT

    def observe(self, step: Step) -> None:
        state, start, phase = self.state, step.interval_start, step.tick.phase
        new_day = start >= state.today_end
        if new_day and state.today:
            state.midnights = archiving.next_count(state.midnights)
        if new_day or step.roster is not self._roster:
            self._note_terms(step)
        if phase == "open":
            state.rehearsed = start
        arrivals: Arrivals = {}
        for message in step.messages:
            if type(message) is ThermostatReadings:
                for readings in as_power(message, step.roster):
                    self._file(step, readings, arrivals)
            elif type(message) is not SimulatedThermostats:
                self._file(step, message, arrivals)
        if (exempt := step.roster.derived(_exempt)) is not None:
            told_nothing = column(EXEMPT, start, INTERVAL_S, start, slice(0, len(exempt)), exempt)
            arrivals.setdefault(state.today, ([], []))[0].append(told_nothing)
        for day, (columns, messages) in arrivals.items():
            if day not in state.journals:
                state.journals[day] = Journal()
            state.journals[day].add(columns, messages)
        if state.events or step.roster.derived(orders_of):
            self._settle_events(step, new_day)
        every_s = step.feeder.tariff.post_every_s
        if phase == "close" or (every_s and start % every_s == 0):
            self._post(step, until=state.today)
        elif new_day or start % HOUR_S == 0:
            self._post(step, until=_shifted(state.today, -1))
        if new_day:
            for day in [day for day in (*state.journals, *state.archive) if day < state.oldest_open]:
                for days in (state.journals, state.books, state.archive):
                    days.pop(day, None)
            for day in list(state.journals):
                self._archive_if_past(step, day)

    def _archive_if_past(self, step: Step, day: str) -> None:
        state, journal = self.state, self.state.journals[day]
        if day < state.today and journal.terms and archiving.archives(step.feeder, state.midnights):
            state.archive[day] = ArchivedDay.of(journal.terms, journal.bind(), state.books.pop(day, Books()))
            del state.journals[day]

    def _settle_events(self, step: Step, new_day: bool) -> None:
        state, now = self.state, step.interval_start
        accounts = state.events or EventAccounts()
        accounts.follow(step, self._event_rules)
        if new_day or step.tick.phase == "close" or now % HOUR_S == 0:
            accounts.settle(step, self._event_rules, partial(self._day, step))
        if new_day:
            accounts.close(state.oldest_open, step.feeder.timezone)
        state.events = accounts if accounts.records else None

    def _day(self, step: Step, day: date) -> Day | None:
        """A day's readings and prices, with a column for every home that there now is."""
        journal = self.state.journals.get(day.isoformat())
        if archived := self.state.archive.get(day.isoformat()):
            journal, _ = archived.reopened(journal or Journal())
        if journal is None:
            return None
        terms = journal.terms
        roster = Roster(terms.feeder if terms else step.feeder, step.roster.homes)
        return Day(day, roster, journal.bind(), terms.price_before_usd_mwh if terms else None)

    def _note_terms(self, step: Step) -> None:
        state, timezone = self.state, step.feeder.timezone
        today = local_date(step.interval_start, timezone)
        state.today = today.isoformat()
        state.today_start, state.today_end = day_bounds(today, timezone)
        state.oldest_open = max(state.oldest_open, _shifted(state.today, -step.feeder.tariff.open_days))
        journal = state.journals.setdefault(state.today, Journal())
        if journal.terms is None:
            price = step.price.price_usd_mwh[-1] if step.price else None
            journal.terms = Terms(step.feeder, tuple(step.roster.homes), price, RULES)
        else:
            journal.terms = journal.terms.including(step.roster)
        self._roster = step.roster

    def _file(self, step: Step, message: Message, arrivals: Arrivals) -> None:
        state = self.state
        if not (span := _span(message)) or (span[0] == state.rehearsed and message.topic.trails):
            return
        start, end = span
        if state.today_start <= start and end <= state.today_end:
            days = [state.today]
        else:
            first, last = (
                local_date(moment, step.feeder.timezone) for moment in (start, max(start, end - 1))
            )
            days = [(first + timedelta(days=n)).isoformat() for n in range((last - first).days + 1)]
            if days[0] < (oldest := state.oldest_open):
                home_ids = message.home_ids if isinstance(message, Batch) else ()
                step.reject(message, f"{days[0]} is closed: the oldest open day is {oldest}", home_ids)
                days = [day for day in days if day >= oldest]
        for day in days:
            columns, messages = arrivals.get(day) or arrivals.setdefault(day, ([], []))
            if type(message) is MeterReadings:
                message = self._of_enrolled_homes(step, message, day)
                series, values = METER_KWH, message.energy_kwh
            elif message.topic.trails and isinstance(message, DeviceReadings):
                series, values = DEVICE_KW + message.device, message.power_kw
            else:
                messages.append(message)
                continue
            rows = step.roster.rows(message.home_ids)
            columns.append(column(series, start, end - start, message.known_at, rows, values))

    def _of_enrolled_homes(self, step: Step, readings: MeterReadings, day: str) -> MeterReadings:
        state, roster = self.state, step.roster
        if day == state.today and roster.derived(_all_active):
            return readings
        enrolled = self._enrolled_on(day)
        if enrolled is None:
            return readings
        billed = grown(enrolled, roster.size)[roster.rows(readings.home_ids)]
        if billed.all():
            return readings
        step.reject(
            readings, f"not billed: the home was not enrolled on {day}", readings.only(~billed).home_ids
        )
        return readings.only(billed)

    def _enrolled_on(self, day: str) -> Bools | None:
        """None for a day on which no program was running."""
        if archived := self.state.archive.get(day):
            return archived.enrolled
        journal = self.state.journals.get(day)
        return enrolled_under(journal.terms) if journal and journal.terms else None

    def _post(self, step: Step, until: str) -> None:
        state = self.state
        for name in sorted(
            name for name, journal in state.journals.items() if journal.changed and name <= until
        ):
            if archived := state.archive.pop(name, None):
                state.journals[name], state.books[name] = archived.reopened(state.journals[name])
            journal = state.journals[name]
            journal.changed = False
            page = journal.bind()
            if journal.terms is None:
                if not page.columns:
                    continue
                # No program was running that day.
                homes = tuple(replace(home, program="flat") for home in step.roster.homes)
                journal.terms = Terms(step.feeder, homes, None, RULES)
            roster = self._roster_of(journal.terms, step.roster)
            day = Day(
                date.fromisoformat(name),
                roster,
                page,
                journal.terms.price_before_usd_mwh,
                rules=journal.terms.rules,
                header=step.header,
            )
            books = state.books.setdefault(name, Books())
            entries = self._charges(day)
            charges = [entry for entry in entries if isinstance(entry, Charge)]
            step.outputs += books.settle(step.header, day.date, roster, charges)
            step.outputs += [entry for entry in entries if isinstance(entry, Message)]
            self._archive_if_past(step, name)

    def _roster_of(self, terms: Terms, now: Roster) -> Roster:
        """Homes that joined later have their rows, but no part in the day."""
        homes = (*terms.homes, *(replace(home, active=False) for home in now.homes[len(terms.homes) :]))
        if self._billed is None or (self._billed.feeder, self._billed.homes) != (terms.feeder, homes):
            self._billed = Roster(terms.feeder, homes)
        return self._billed

    def _charges(self, day: Day) -> list[Charge | Message]:
        usd = cost_usd(day.head_kwh[:, None], day.wholesale_usd_mwh)
        bought_kwh = day.head_kwh.sum(keepdims=True)
        charges: list[Charge | Message] = [
            Charge("wholesale", None, bought_kwh, {"wholesale_payable": usd}, payer="wholesale_cost")
        ]
        for program in sorted(day.roster.programs):
            memory = self.state.memory.setdefault(program, {})
            charges += self._tariffs[program](day, day.roster.enrolled(program), memory)
            for table in (kept for kept in memory.values() if isinstance(kept, np.ndarray)):
                table.setflags(write=False)
        return charges


def _span(message: Any) -> tuple[int, int] | None:
    """The time that a message is about, if bills depend on it."""
    kind, topic = type(message), message.topic
    if kind is MeterReadings:
        return message.interval_start, message.interval_start + message.duration_s
    if topic is topics.DEVICE_READINGS or kind is FeederReading:
        return message.interval_start, message.interval_start + INTERVAL_S
    if kind is WholesalePrices:
        return None if message.market == "day_ahead" else (message.interval_start, message.end)
    if topic in topics.DECISIONS and message.billed:
        return message.interval_start, message.expires_at
    return None


def _all_active(roster: Roster) -> bool:
    return bool(roster.active.all())


def _exempt(roster: Roster) -> Floats | None:
    """Why each home is told nothing, or None if all are being told."""
    left_alone = roster.protected | (roster.mode != "active")
    why = np.select([~roster.active, left_alone, roster.opted_out], [0.0, LEFT_ALONE, OPTED_OUT], 0.0)
    return why if why.any() else None


def _shifted(day: str, days: int) -> str:
    return (date.fromisoformat(day) + timedelta(days=days)).isoformat()
