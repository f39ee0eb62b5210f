"""The decisions that hold for a feeder now, and the one signal that each home gets from them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Bools, Floats, Ints, unknown
from gridloop.contracts.chance import uniform
from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.message import Decision, Message, of_kind
from gridloop.contracts.registry import AnyMessage
from gridloop.contracts.topics import DECISIONS
from gridloop.events.calls import orders_of
from gridloop.events.rules import EventRule, EventRules
from gridloop.runtime.homes.roster import Roster
from gridloop.signals import events

M = TypeVar("M", bound=Message)

LONGEST_RESUME_DELAY_S = 900
_RESUME_SALT = 7001


class ActiveDecisions(Struct):
    """The decisions that have not expired, in the order in which they were made."""

    decisions: dict[int, AnyMessage] = field(default_factory=dict)
    taken: int = 0

    def take(self, messages: Iterable[Message], now: int) -> None:
        kept = {number: old for number, old in self.decisions.items() if expiry(old) > now}
        for message in messages:
            if message.topic in DECISIONS and expiry(message) > now:
                kept[self.taken] = message
                self.taken += 1
        self.decisions = kept

    def of(self, kind: type[M]) -> list[M]:
        return of_kind(self.decisions.values(), kind)


def expiry(decision: Message) -> int:
    expiring: Decision = decision  # type: ignore[assignment]
    return expiring.expires_at


class Commands(Struct):
    """What one kind of device must do in each home."""

    power_kw: Floats
    """0 means wait, and NaN leaves the device to its own control."""
    mode: Ints
    """1 to heat and -1 to cool, for a device that can do both."""


class Signals(Struct):
    """A row for each home of the roster. NaN stands for nothing said."""

    price_usd_mwh: Floats
    limit_kw: Floats
    setback_c: Floats
    """How far the thermostat moves away from comfort. 0 without an event."""
    expires_at: Ints
    """0 for a home that has no signal."""
    devices: dict[str, Commands] = field(default_factory=dict)
    strips: dict[str, Bools] = field(default_factory=dict)
    """For each color of strip that homes subscribe to, the homes in which it is served."""
    setpoints_c: Floats | None = None
    """For thermostats that take them, the pair to hold, as in ``runtime.homes.setpoints``."""
    setpoint_setback_c: Floats | None = None
    """For those only, how far to move each of the household's own pair, where no setpoints are named."""
    precool_c: Floats | None = None
    """How much further to cool, ahead of an event."""
    held_by_event: Bools | None = None
    own_expires_at: Ints | None = None
    """As ``expires_at`` was before a scheduled event was laid over the programs' signals."""

    @property
    def program_expires_at(self) -> Ints:
        return self.expires_at if self.own_expires_at is None else self.own_expires_at

    @classmethod
    def empty(cls, size: int) -> "Signals":
        return cls(
            price_usd_mwh=unknown(size),
            limit_kw=unknown(size),
            setback_c=np.zeros(size),
            expires_at=np.zeros(size, dtype=np.int64),
        )

    def commands(self, device: str) -> Commands:
        """Those of one kind of device, which at first tell it nothing."""
        if device not in self.devices:
            size = len(self.expires_at)
            self.devices[device] = Commands(unknown(size), np.zeros(size, dtype=np.int64))
        return self.devices[device]

    def set_back_setpoints(self, setback_c: Floats) -> None:
        """``setback_c`` has a value for each home, or a row of them for heating and one for cooling."""
        if self.setpoint_setback_c is None:
            self.setpoint_setback_c = np.zeros((2, len(self.expires_at)))
        self.setpoint_setback_c = np.maximum(self.setpoint_setback_c, setback_c)

    def clear(self, homes: Bools) -> None:
        """Leave these homes to their own control."""
        self.price_usd_mwh[homes] = np.nan
        self.limit_kw[homes] = np.nan
        self.setback_c[homes] = 0
        self.expires_at[homes] = 0
        for commands in self.devices.values():
            commands.power_kw[homes] = np.nan
            commands.mode[homes] = 0
        for served in self.strips.values():
            served[homes] = True
        if self.setpoints_c is not None:
            self.setpoints_c[:, homes] = np.nan
        if self.setpoint_setback_c is not None:
            self.setpoint_setback_c[:, homes] = 0
        for of_events in (self.precool_c, self.held_by_event, self.own_expires_at):
            if of_events is not None:
                of_events[homes] = 0


class Rate(Struct, frozen=True):
    """What a home pays for energy now, without delivery."""

    usd_mwh: float | None
    """None where no one rate holds."""
    words: str
    """For the household. Empty if the signal's reason has already said it."""
    is_estimate: bool = False
    """The bill will use a price that is published later."""


def cents(usd_mwh: float) -> str:
    return f"{usd_mwh / 10:z,.1f} cents"


def flat_rate(roster: Roster) -> Rate:
    usd_mwh = roster.feeder.tariff.flat_rate_usd_mwh
    return Rate(usd_mwh, f"You pay the flat rate, {cents(usd_mwh)} per kWh.")


@dataclass(frozen=True)
class SignalRule:
    """How one program's decisions become its homes' signals."""

    apply: Callable[[ActiveDecisions, Roster, int, Signals], None]
    """Writes the rows of the program's homes for a moment. Exempt homes are cleared afterwards."""
    explain: Callable[[ActiveDecisions, Roster, int, Signals, int], str]
    """Says why the home in a row has its signal, in words for the household."""
    decided_in_interval: bool = False
    """Live, each decision comes some time after its interval began, so the one before must bridge the gap."""
    rate: Callable[[ActiveDecisions, Roster, int, Signals, int], Rate | None] = lambda *_: None
    """What the home in a row pays, as the program's tariff bills it. None stands for the flat rate."""
    in_events: EventRule | None = None
    """Its homes' part in scheduled events. None if those do not call them."""


SignalRules = Mapping[ProgramName, SignalRule | None]
"""Of every program. None for one that tells its homes nothing."""


def event_rules(rules: SignalRules) -> EventRules:
    return {program: rule.in_events for program, rule in rules.items() if rule and rule.in_events}


def signals_at(
    rules: SignalRules, decisions: ActiveDecisions, roster: Roster, now: int, events_at: int | None = None
) -> Signals:
    """What each home is told at a moment. Nothing, unless the feeder is active.

    ``events_at`` is the present, where the decisions of an earlier moment still stand in.
    """
    signals = Signals.empty(roster.size)
    if roster.mode == "active":
        for program, rule in rules.items():
            if rule and program in roster.programs:
                rule.apply(decisions, roster, now, signals)
        if roster.derived(orders_of):
            events.lay_over(event_rules(rules), roster, events_at or now, signals)
        if roster.derived(_any_exempt):
            signals.clear(roster.exempt)
    return signals


def reason(
    rules: SignalRules,
    decisions: ActiveDecisions,
    roster: Roster,
    now: int,
    signals: Signals,
    row: int,
    events_at: int | None = None,
) -> str:
    """Why one home has its signal, in words for the household."""
    if not roster.active[row] or roster.withdrawn[row]:
        return "This home has left the program."
    if roster.in_other_program[row]:
        return "This home is in another demand-response program: none here acts on it."
    if roster.protected[row]:
        return "This home is protected: no program acts on it."
    if roster.overridden[row]:
        return "Your thermostat was changed by hand: your own settings are in control."
    if roster.opted_out[row]:
        return "You have opted out: your own settings are in control."
    if roster.mode == "released":
        return "The operator has released all homes: your own settings are in control."
    if roster.mode == "shadow":
        return "The program is only being observed: your own settings are in control."
    if words := events.explain(event_rules(rules), roster, events_at or now, signals, row):
        return words
    rule = rules[roster.homes[row].program]
    if rule is None or not signals.program_expires_at[row]:
        return "Nothing is asked of this home now: your own settings are in control."
    return rule.explain(decisions, roster, now, signals, row)


def resume_delays_s(roster: Roster) -> Ints:
    """How long a waiting device goes on waiting after its signal expires, so that an outage makes no peak."""
    return (uniform(roster.hashes, _RESUME_SALT) * LONGEST_RESUME_DELAY_S).astype(np.int64)


def _any_exempt(roster: Roster) -> bool:
    return bool(roster.exempt.any())
