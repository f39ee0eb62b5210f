"""The hedge service: starts, extends and ends each retailer's events, and releases their homes in stages."""

from datetime import date

import numpy as np
from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools
from gridloop.contracts.events import EventTerms
from gridloop.contracts.hedge import EventLimits, degrees_f_above_balance
from gridloop.contracts.hedge_messages import (
    LEASE_S,
    ControlGroup,
    EmergencyOrder,
    HedgeWait,
    PriceOutlook,
)
from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import INTERVAL_S, QUARTER_S, ceil, local_date
from gridloop.programs.hedge import policy, sharing
from gridloop.programs.hedge.announce import announce
from gridloop.programs.hedge.conditions import can_respond, conditions, emergency, retailers, settings_of
from gridloop.programs.hedge.event import Event
from gridloop.programs.hedge.limits import opening
from gridloop.programs.hedge.policy import Conditions
from gridloop.programs.hedge.scheduled import limits_left, reserved_from, scheduled_for
from gridloop.programs.hedge.state import HedgeState, Retailer
from gridloop.runtime.homes.roster import grown
from gridloop.runtime.processor import Processor, Step
from gridloop.settlement.control_group import control_count, draw_controls
from gridloop.settlement.like_days import LIKE_DAYS, LOOKBACK_DAYS, days_like

_SPARE_LIKE_DAYS = 2  # Settlement may find a quiet day unusable, after an event late on the day before.
_LEAST_ROOM_S = 2 * QUARTER_S  # For the shortest event, or the quickest release.
_RESERVED = "the homes are kept for a scheduled event"


class Hedge(Processor[HedgeState]):
    state_type = HedgeState
    stage = "clearing"
    reads = (topics.WHOLESALE_PRICES, topics.WEATHER, topics.FORECASTS, topics.METER_READINGS)
    writes = (topics.HEDGE_EVENTS,)
    programs = ("hedge",)

    def observe(self, step: Step) -> None:
        state = self.state
        for message in step.messages:
            if isinstance(message, PriceOutlook):
                state.outlook = message
            elif isinstance(message, FeederReading):
                state.headroom.take_reading(message)
            elif isinstance(message, LoadEstimate):
                state.headroom.take_estimate(message)

    def decide(self, step: Step) -> None:
        state, roster, now = self.state, step.roster, step.interval_start
        state.burden_s = grown(state.burden_s, roster.size)
        state.released_at = grown(state.released_at, roster.size)
        for event in state.events:
            event.grow(roster.size)
        known = conditions(step, state.outlook)
        switched = (roster.mode == "shadow") != (state.before_shadow is not None)
        if switched:
            self._switch_mode(step, known)
        running = {event.retailer: event for event in state.events if event.ended_at is None}
        current = roster.derived(retailers)
        silent = now - state.last_interval > LEASE_S
        for name in [name for name in running if silent or name not in current]:
            reason = "the service fell silent" if silent else "the retailer has no homes left"
            self._end(running.pop(name), state.last_interval + INTERVAL_S, reason)

        # Between prices there is nothing new to weigh, but for the quarter-hours at which limits change.
        seen = step.price.recency if step.price else (0, 0)
        due = switched or seen != state.price_seen or now % QUARTER_S == 0
        state.price_seen = seen
        state.last_interval = now
        today = local_date(now, step.feeder.timezone).toordinal()
        for name in current:
            retailer = state.retailers.setdefault(name, Retailer())
            if retailer.today != today:
                recent = [day for day in retailer.quiet_days if day >= today - LOOKBACK_DAYS]
                retailer.today = today
                retailer.quiet_days = [*recent, today]
            self._steer(step, name, running.get(name), known, due)
        if state.events:
            self._move_homes(step, known)

    def _switch_mode(self, step: Step, known: Conditions) -> None:
        """No event spans a change to or from shadow mode: a real one begins afresh, with its controls."""
        state, now = self.state, step.interval_start
        before = state.before_shadow
        for event in state.events:
            if event.ended_at is None:
                moment = min(now, state.last_interval + INTERVAL_S)
                self._end(event, moment, f"the feeder's mode is now {step.roster.mode}")
            held, event.held = event.held, np.zeros_like(event.held)
            state.released_at[held] = now
            announce(step, event, known, held, shadow=before is not None)
        state.events = []
        if before is None:
            state.enter_shadow()
        else:
            state.leave_shadow(before)

    def _make_way(self, step: Step, name: str, scheduled: list[EventTerms]) -> int | None:
        """Have price events let their homes go in time for a scheduled one. Returns by when, if any."""
        state, now = self.state, step.interval_start
        retailer = state.retailers[name]
        retailer.note_unheard(scheduled, now, active=step.roster.mode == "active")
        reserved = reserved_from(scheduled, settings_of(step, name).limits, now)
        if reserved is None:
            return None
        for event in state.events:
            if event.retailer == name and event.cause == "price":
                event.promised_end = min(event.promised_end, max(reserved, now + _LEAST_ROOM_S))
        if step.roster.mode == "active" and any(e.begins_at <= now < e.released_at for e in scheduled):
            retailer.quiet_days = [day for day in retailer.quiet_days if day != retailer.today]
            state.headroom.last_held = now
        return reserved

    def _steer(self, step: Step, name: str, event: Event | None, known: Conditions, due: bool) -> None:
        """Start, extend or end one retailer's event. The operator's orders go before the policy."""
        now = known.now
        retailer = self.state.retailers[name]
        # A service that is catching up would call, and pay, homes with words that have already expired.
        can_be_heard = step.now < now + LEASE_S
        scheduled = scheduled_for(step.roster, name)
        reserved = self._make_way(step, name, scheduled) if scheduled else None
        if step.roster.mode == "released":
            if event:
                self._end(event, now, "the operator has released all homes")
        elif can_be_heard and (order := emergency(step.roster, name, now)):
            self._obey(step, name, event, known, order)
        elif event and event.cause == "emergency":
            self._end(event, now, "the emergency order has ended")
        elif reserved is not None and now >= reserved - (0 if event else _LEAST_ROOM_S):
            if event:
                self._end(event, now, _RESERVED)
            elif retailer.waiting_reason != _RESERVED:
                step.emit(HedgeWait(**step.header, interval_start=now, retailer=name, reason=_RESERVED))
            retailer.waiting_reason = _RESERVED
        elif due or (event and (now >= event.latest_end or known.price_usd_mwh is None)):
            terms = settings_of(step, name).terms(step.feeder.tariff.flat_rate_usd_mwh)
            if counted := [each for each in scheduled if each.start not in retailer.unheard]:
                terms = replace(terms, limits=limits_left(counted, terms.limits, now, step.feeder.timezone))
            decision = policy.decide(retailer.policy, terms, known, step.feeder.timezone)
            action, reason = decision
            if action == "start":
                self._start(step, name, known, reason)
            elif event and action == "end":
                self._end(event, min(now, event.latest_end), reason)
            elif event:
                event.reason = reason
            elif decision != policy.CALM and reason != retailer.waiting_reason:
                step.emit(HedgeWait(**step.header, interval_start=now, retailer=name, reason=reason))
            retailer.waiting_reason = reason

    def _end(self, event: Event, moment: int, reason: str) -> None:
        event.end(moment, reason)
        policy.end_event(self.state.retailers[event.retailer].policy, moment)

    def _start(self, step: Step, name: str, known: Conditions, reason: str) -> None:
        retailer, roster, now = self.state.retailers[name], step.roster, known.now
        settings = settings_of(step, name)
        able = _able(step, name, known)
        quiet = set(retailer.quiet_days)
        like_days = sum(day.toordinal() in quiet for day in days_like(date.fromordinal(retailer.today)))
        lacks_baseline = like_days < LIKE_DAYS + _SPARE_LIKE_DAYS
        fallback = settings.fallback_control_share if lacks_baseline else 0.0
        count = control_count(int(able.sum()), settings.control_share, fallback)
        controls = draw_controls(able, roster.hashes, retailer.today, count)
        for home_ids, _ in roster.blocks(controls):
            step.emit(
                ControlGroup(
                    **step.header, interval_start=now, retailer=name, started_at=now, home_ids=home_ids
                )
            )
        event = self._open(step, name, able & ~controls, settings.call_share)
        event.reason = reason
        event.latest_end = retailer.policy.latest_end
        event.promised_end = opening(now, settings.limits, step.feeder.timezone).closes
        if longest := settings.limits.longest_minutes:
            event.promised_end = min(event.promised_end, now + longest * 60)

    def _obey(
        self, step: Step, name: str, event: Event | None, known: Conditions, order: EmergencyOrder
    ) -> None:
        if event is None or event.cause != "emergency":
            if event:
                self._end(event, known.now, "an emergency order takes its place")
            event = self._open(step, name, _able(step, name, known), 1.0)
            for earlier in self.state.events[:-1]:
                earlier.held = earlier.held & ~event.resting
        event.cause = "emergency"
        event.latest_end = ceil(order.until)
        event.promised_end = event.latest_end + event.release_s
        event.setback_c = order.setback_c or settings_of(step, name).setback_c
        event.reason = "the operator has declared a grid emergency" + (
            f": {order.note}" if order.note else ""
        )

    def _open(self, step: Step, name: str, able: Bools, share: float) -> Event:
        """Open an event and choose its homes. The caller has yet to say why it runs, and until when."""
        state, now = self.state, step.interval_start
        settings = settings_of(step, name)
        season = opening(now, EventLimits(), step.feeder.timezone).season
        if season != state.season:
            state.season = season
            state.burden_s = np.zeros_like(state.burden_s)
        called, turn = sharing.choose_homes(able, step.roster.hashes, now, state.burden_s, share)
        event = Event(
            retailer=name,
            cause="price",
            started_at=now,
            latest_end=now,
            promised_end=now,
            release_s=settings.release_minutes * 60,
            release_ratio=settings.release_ratio,
            setback_c=settings.setback_c,
            reason="",
            resting=called,
            held=np.zeros_like(called),
            turn=turn,
        )
        state.events.append(event)
        return event

    def _move_homes(self, step: Step, known: Conditions) -> None:
        """Set back the called homes that have rested, and release those of events that have ended."""
        state, roster, now = self.state, step.roster, step.interval_start
        free_to_act = roster.responsive("hedge")
        hvac = roster.hvac
        power_kw = hvac.heating_kw + hvac.strips_kw if _is_cold(known) else hvac.cooling_kw
        if hvac.any_takes_setpoints:
            released_kw = float(power_kw[state.released_at >= now - QUARTER_S].sum())
            room_kw = state.headroom.room_for_setpoints_kw(now, step.limit_kw, released_kw)
        else:
            room_kw = state.headroom.room_kw(now, step.limit_kw)
        busy = np.zeros(roster.size, dtype=bool)
        freed = np.zeros(roster.size, dtype=bool)
        for event in state.events:
            before = event.held
            allowed = free_to_act & (event.release_by() > now)
            event.held = before & allowed
            event.resting = event.resting & allowed
            if event.ended_at is None:
                rest_s = settings_of(step, event.retailer).limits.rest_minutes * 60
                rested = (~busy & (state.released_at + rest_s <= now)) | (event.cause == "emergency")
                event.held = event.held | (event.resting & rested)
                event.resting = event.resting & ~rested
            else:
                spare_kw = (
                    None if room_kw is None else room_kw - float(power_kw[freed | (before & ~allowed)].sum())
                )
                event.held = event.held & ~event.leaving(now, power_kw, spare_kw)
            freed |= before & ~event.held
            state.released_at[freed] = now
            busy |= event.held
            announce(step, event, known, before, shadow=roster.mode == "shadow")
        state.events = [event for event in state.events if event.ended_at is None or event.held.any()]
        if roster.mode == "active" and busy.any():
            state.burden_s = state.burden_s + np.where(busy, INTERVAL_S, 0)
            state.headroom.last_held = now
            for retailer in (state.retailers[event.retailer] for event in state.events):
                retailer.quiet_days = [day for day in retailer.quiet_days if day != retailer.today]


def _is_cold(known: Conditions) -> bool:
    return known.temperature_c is not None and degrees_f_above_balance(known.temperature_c) <= 0


def _able(step: Step, retailer: str, known: Conditions) -> Bools:
    """The retailer's homes that can be set back in this weather."""
    roster = step.roster
    _, customers = roster.derived(retailers)[retailer]
    return customers & ~roster.exempt & can_respond(roster, _is_cold(known))
