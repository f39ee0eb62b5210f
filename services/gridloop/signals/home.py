"""One home's signal as a real device receives it, whatever its program."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple, TypeVar

import numpy as np
from msgspec import Meta, Struct

from gridloop.contracts.arrays import Floats
from gridloop.contracts.enrolment import Home, ProgramName, Thermostat
from gridloop.contracts.message import Batch, Message
from gridloop.contracts.readings import COOL, HEAT
from gridloop.contracts.timegrid import INTERVAL_S, floor
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.homes.setpoints import COOLING, HEATING
from gridloop.signals.events import EventNotice, notice, notice_words
from gridloop.signals.feeder import (
    ActiveDecisions,
    Rate,
    SignalRule,
    SignalRules,
    Signals,
    cents,
    event_rules,
    flat_rate,
    reason,
    resume_delays_s,
    signals_at,
)
from gridloop.signals.setpoints import WriteBudget, bridged, reported_setpoints_c, within_chosen_limits

M = TypeVar("M", bound=Message)

_MODES: dict[int, Literal["heat", "cool"]] = {HEAT: "heat", COOL: "cool"}

Status = Literal["active", "none", "opted_out", "protected", "shadow", "released", "left"]
_OwnSetpoint = Annotated[
    float | None, Meta(description="For a relay's own control, if the household has chosen one on its page.")
]


class Command(Struct, frozen=True):
    action: Literal["run", "wait", "give"]
    power_kw: Annotated[float, Meta(description="The most to draw, or what to give. 0 while waiting.")]
    mode: Literal["heat", "cool"] | None = None


class HomeSignal(Struct, frozen=True, kw_only=True):
    """Temperature limits and compressor protection always go before it."""

    feeder_id: str
    home_id: str
    program: ProgramName
    status: Annotated[Status, Meta(description="Unless it is `active`, nothing is asked of the home.")]
    by_hand: Annotated[bool, Meta(description="It is `opted_out` by a change made by hand.")] = False
    reason: str
    issued_at: Annotated[int, Meta(description="The system's time, in seconds since 1970 UTC.")]
    expires_at: Annotated[int | None, Meta(description="From then on, devices control themselves.")] = None
    price_usd_mwh: Annotated[
        float | None, Meta(description="The control price, for devices to act on. It is not the bill's.")
    ] = None
    pays_usd_mwh: Annotated[
        float | None, Meta(description="What the home pays for energy now. Null where no one rate holds.")
    ] = None
    pays_is_estimate: Annotated[
        bool, Meta(description="The bill will use the settlement price, which is published later.")
    ] = False
    delivery_usd_mwh: Annotated[float, Meta(description="What it pays others beside that, if known.")] = 0.0
    limit_kw: Annotated[float | None, Meta(description="For the whole home.")] = None
    setback_c: Annotated[float, Meta(description="How far to move the thermostat from comfort.")] = 0.0
    precool_c: Annotated[
        float, Meta(description="How far to lower the cooling setpoint, ahead of an event.")
    ] = 0.0
    event: Annotated[EventNotice | None, Meta(description="The next or present one that calls the home.")] = (
        None
    )
    heating_setpoint_c: Annotated[
        float | None, Meta(description="For a thermostat that takes setpoints. Null: the household's own.")
    ] = None
    cooling_setpoint_c: Annotated[
        float | None, Meta(description="For a thermostat that takes setpoints. Null: the household's own.")
    ] = None
    devices: Annotated[dict[str, Command], Meta(description="One that is not named controls itself.")] = {}
    colors: Annotated[dict[str, bool], Meta(description="Whether each subscribed color is served.")] = {}
    resume_delay_s: Annotated[
        int, Meta(description="How much longer to wait, or stay set back, once there is no signal.")
    ] = 0
    min_temperature_c: float | None = None
    max_temperature_c: float | None = None
    thermostat: Annotated[Thermostat | None, Meta(description="The kind that is enrolled, if any.")] = None
    own_heating_setpoint_c: _OwnSetpoint = None
    own_cooling_setpoint_c: _OwnSetpoint = None


class _Moment(NamedTuple):
    """The decisions that hold at one time, and the signals that they give."""

    time: int
    decisions: ActiveDecisions
    signals: Signals


class FeederSignals:
    """The signals of a feeder's homes, from one moment until ``stale_at``.

    Live, an interval's price comes some time after the interval began. So that devices are not set free in
    between, such a signal holds into the next interval, for as long as its successor could still be billed.
    """

    def __init__(
        self,
        rules: SignalRules,
        decisions: Iterable[Message],
        roster: Roster,
        now: int,
        budget: WriteBudget | None = None,
    ) -> None:
        """``budget`` carries the count of setpoints' writes from one instance to the next."""
        self.roster = roster
        self._rules = rules
        self._event_rules = event_rules(rules)
        self._now = now
        self._handover_s = roster.feeder.act_within_s
        known = [_of_known_homes(decision, roster) for decision in decisions]
        start = floor(now)
        handing_over = now < start + self._handover_s
        self._present = self._at(now, known)
        self._interval_before = self._at(start - 1, known) if handing_over else None
        self.decisions = self._present.decisions
        expires_at = self._present.signals.expires_at
        latest_change = start + (self._handover_s if handing_over else INTERVAL_S)
        self.stale_at = int(expires_at[expires_at > now].min(initial=latest_change))
        self._setpoints_c = np.full((2, roster.size), np.nan)
        if roster.hvac.any_takes_setpoints:
            self._setpoints_c = self._setpoints(budget or WriteBudget())

    def _setpoints(self, budget: WriteBudget) -> Floats:
        roster, signals = self.roster, self._present.signals
        if self._interval_before:
            waiting = np.zeros(roster.size, dtype=bool)
            for program, rule in self._rules.items():
                if rule and rule.decided_in_interval:
                    waiting |= roster.enrolled(program) & (signals.program_expires_at == 0)
            signals = bridged(signals, self._interval_before.signals, waiting)
        held_c = budget.setpoints_c(signals, roster.derived(reported_setpoints_c), roster, self._present.time)
        return within_chosen_limits(held_c, roster)

    def latest(self, kind: type[M]) -> list[M]:
        """This interval's decisions of a kind or, until they come, those that still stand in for them."""
        found = self.decisions.of(kind)
        if not found and self._interval_before:
            return self._interval_before.decisions.of(kind)
        return found

    def hears_its_program(self, home_id: str) -> bool:
        """Whether the home's own program tells it something now, beside any scheduled event."""
        return bool(self._present.signals.program_expires_at[self.roster.row_of[home_id]])

    def of(self, home_id: str) -> HomeSignal:
        roster = self.roster
        row = roster.row_of[home_id]
        home, hvac = roster.homes[row], roster.units[row]
        chosen = roster.temperatures.get(home_id)
        rule = self._rules[home.program]
        bridges = rule is not None and rule.decided_in_interval
        moment, before = self._present, self._interval_before
        if bridges and before and not moment.signals.program_expires_at[row]:
            moment = before if before.signals.program_expires_at[row] else moment
        signals = moment.signals
        status = _status(roster, row, has_signal=bool(signals.expires_at[row]))
        active = status == "active"
        handover_s = self._handover_s if bridges and signals.program_expires_at[row] else 0
        expires_at = int(signals.expires_at[row]) + handover_s
        resumes_at_once = status in ("opted_out", "protected", "left")
        why = reason(self._rules, moment.decisions, roster, moment.time, signals, row, self._now)
        event = notice(self._event_rules, roster, self._now, row)
        precool_c = 0.0 if signals.precool_c is None else float(signals.precool_c[row])
        if event and self._now < event.start and not precool_c:
            why = f"{why} {notice_words(event, roster)}".lstrip()
        rate = Rate(None, "") if status == "left" else self._rate(rule, moment, row)
        delivery_usd_mwh = 0.0 if status == "left" else roster.feeder.tariff.delivery_usd_mwh
        delivery = f"Delivery adds {cents(delivery_usd_mwh)} per kWh." if delivery_usd_mwh else ""
        return HomeSignal(
            feeder_id=home.feeder_id,
            home_id=home_id,
            program=home.program,
            status=status,
            reason=" ".join(filter(None, (why, rate.words, delivery))),
            by_hand=status == "opted_out" and bool(roster.overridden[row]),
            issued_at=self._present.time,
            expires_at=expires_at if active else None,
            price_usd_mwh=_number(signals.price_usd_mwh[row]),
            pays_usd_mwh=rate.usd_mwh,
            pays_is_estimate=rate.is_estimate,
            delivery_usd_mwh=delivery_usd_mwh,
            limit_kw=_number(signals.limit_kw[row]),
            setback_c=float(signals.setback_c[row]),
            precool_c=precool_c,
            event=event,
            heating_setpoint_c=_number(self._setpoints_c[HEATING, row]) if active else None,
            cooling_setpoint_c=_number(self._setpoints_c[COOLING, row]) if active else None,
            devices=_commands(signals, row) if active else {},
            colors=_colors(signals, row, home) if active else {},
            resume_delay_s=0 if resumes_at_once else int(roster.derived(resume_delays_s)[row]),
            min_temperature_c=hvac.min_temperature_c if hvac else None,
            max_temperature_c=hvac.max_temperature_c if hvac else None,
            thermostat=hvac.thermostat if hvac else None,
            own_heating_setpoint_c=chosen.heating_setpoint_c if chosen else None,
            own_cooling_setpoint_c=chosen.cooling_setpoint_c if chosen else None,
        )

    def _rate(self, rule: SignalRule | None, moment: _Moment, row: int) -> Rate:
        """A rate bridges the wait for an interval's decision even in a home that has no signal."""
        if rule is None:
            return flat_rate(self.roster)
        moments = [moment]
        if rule.decided_in_interval and self._interval_before:
            moments.append(self._interval_before)
        for each in moments:
            if rate := rule.rate(each.decisions, self.roster, each.time, each.signals, row):
                return rate
        return flat_rate(self.roster)

    def _at(self, time: int, known: list[Message]) -> _Moment:
        decisions = ActiveDecisions()
        decisions.take(known, time)
        return _Moment(time, decisions, signals_at(self._rules, decisions, self.roster, time, self._now))


def _of_known_homes(decision: Message, roster: Roster) -> Message:
    """A decision can be read before the enrolment of a home that it names."""
    if isinstance(decision, Batch):
        try:
            roster.rows(decision.home_ids)
        except KeyError:
            return decision.only(np.array([home_id in roster.row_of for home_id in decision.home_ids]))
    return decision


def _status(roster: Roster, row: int, has_signal: bool) -> Status:
    if not roster.active[row] or roster.withdrawn[row]:
        return "left"
    if roster.protected[row]:
        return "protected"
    if roster.opted_out[row]:
        return "opted_out"
    if roster.mode != "active":
        return roster.mode
    return "active" if has_signal else "none"


def _commands(signals: Signals, row: int) -> dict[str, Command]:
    found = {}
    for device, commands in signals.devices.items():
        power_kw = _number(commands.power_kw[row])
        if power_kw is None:
            continue
        if power_kw > 0:
            found[device] = Command("run", power_kw, _MODES.get(int(commands.mode[row])))
        elif power_kw < 0:
            found[device] = Command("give", -power_kw)
        else:
            found[device] = Command("wait", 0.0)
    return found


def _colors(signals: Signals, row: int, home: Home) -> dict[str, bool]:
    if home.subscription is None or not signals.strips:
        return {}
    return {strip.color: bool(signals.strips[strip.color][row]) for strip in home.subscription.strips}


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
