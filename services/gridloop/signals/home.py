"""One home's signal as a real device receives it, whatever its program."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, TypeVar

import numpy as np
from msgspec import Meta, Struct

from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.message import Batch, Message
from gridloop.contracts.readings import COOL, HEAT
from gridloop.contracts.timegrid import INTERVAL_S, floor
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.board import Board, Commands, SignalRules, reason, resume_delays_s, signals_at

M = TypeVar("M", bound=Message)

Status = Literal["active", "none", "opted_out", "protected", "shadow", "released", "left"]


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
    reason: str
    issued_at: Annotated[int, Meta(description="The system's time, in seconds since 1970 UTC.")]
    expires_at: Annotated[int | None, Meta(description="From then on, devices control themselves.")] = None
    price_usd_mwh: float | None = None
    limit_kw: Annotated[float | None, Meta(description="For the whole home.")] = None
    setback_c: Annotated[float, Meta(description="How far to move the thermostat from comfort.")] = 0.0
    devices: Annotated[dict[str, Command], Meta(description="One that is not named controls itself.")] = {}
    colors: Annotated[dict[str, bool], Meta(description="Whether each subscribed color is served.")] = {}
    resume_delay_s: Annotated[
        int, Meta(description="How much longer to wait, or stay set back, once there is no signal.")
    ] = 0
    min_temperature_c: float | None = None
    max_temperature_c: float | None = None


class FeederSignals:
    """The signals of a feeder's homes, from one moment until ``stale_at``.

    Live, an interval's price comes some time after the interval began. So that devices are not set free in
    between, such a signal holds into the next interval, for as long as its successor could still be billed.
    """

    def __init__(self, rules: SignalRules, decisions: Iterable[Message], roster: Roster, now: int) -> None:
        self.roster = roster
        self._rules = rules
        self._now = now
        known, start = [_of_known_homes(decision, roster) for decision in decisions], floor(now)
        self._handover_s = roster.feeder.market.act_within_s
        self.stale_at = start + INTERVAL_S
        moments = [now]
        if now < start + self._handover_s:
            moments.append(start - 1)
            self.stale_at = start + self._handover_s
        self._views = []
        for moment in moments:
            board = Board()
            board.take(known, moment)
            self._views.append((board, moment, signals_at(rules, board, roster, moment)))
        self.board, _, signals = self._views[0]
        self.stale_at = int(signals.expires_at[signals.expires_at > now].min(initial=self.stale_at))

    def latest(self, kind: type[M]) -> list[M]:
        """This interval's decisions of a kind or, until they come, those that still stand in for them."""
        return next(filter(None, (board.of(kind) for board, _, _ in self._views)), [])

    def of(self, home_id: str) -> HomeSignal:
        roster, row = self.roster, self.roster.row_of[home_id]
        home = roster.homes[row]
        rule = self._rules[home.program]
        late = rule is not None and rule.decided_in_interval
        views = self._views if late else self._views[:1]
        board, moment, signals = next((view for view in views if view[2].expires_at[row]), views[0])
        status = _status(roster, row, bool(signals.expires_at[row]))
        active, strips = status == "active", home.subscription.strips if home.subscription else ()
        commands = {device: _command(of_kind, row) for device, of_kind in signals.devices.items() if active}
        at_once = status in ("opted_out", "protected", "left")
        return HomeSignal(
            feeder_id=home.feeder_id,
            home_id=home_id,
            program=home.program,
            status=status,
            reason=reason(self._rules, board, roster, moment, signals, row),
            issued_at=self._now,
            expires_at=int(signals.expires_at[row]) + self._handover_s * late if active else None,
            price_usd_mwh=_number(signals.price_usd_mwh[row]),
            limit_kw=_number(signals.limit_kw[row]),
            setback_c=float(signals.setback_c[row]),
            devices={device: command for device, command in commands.items() if command},
            colors={s.color: bool(signals.strips[s.color][row]) for s in strips if active and signals.strips},
            resume_delay_s=0 if at_once else int(roster.derived(resume_delays_s)[row]),
            min_temperature_c=home.hvac.min_temperature_c if home.hvac else None,
            max_temperature_c=home.hvac.max_temperature_c if home.hvac else None,
        )


def _of_known_homes(decision: Message, roster: Roster) -> Message:
    """A decision can be read before the enrolment of a home that it names."""
    if isinstance(decision, Batch):
        try:
            roster.rows(decision.home_ids)
        except KeyError:
            return decision.only(np.array([home_id in roster.row_of for home_id in decision.home_ids]))
    return decision


def _status(roster: Roster, row: int, has_signal: bool) -> Status:
    if not roster.active[row]:
        return "left"
    if roster.protected[row]:
        return "protected"
    if roster.opted_out[row]:
        return "opted_out"
    if roster.mode != "active":
        return roster.mode
    return "active" if has_signal else "none"


def _command(commands: Commands, row: int) -> Command | None:
    if (power_kw := _number(commands.power_kw[row])) is None:
        return None
    if power_kw <= 0:
        return Command("give" if power_kw else "wait", abs(power_kw))
    mode = commands.mode[row]
    return Command("run", power_kw, "heat" if mode == HEAT else "cool" if mode == COOL else None)


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
