"""Writes that would do nothing. One that never can is refused, and one that still may gets a warning."""

from collections.abc import Iterable, Iterator
from datetime import timedelta

import numpy as np

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.controls import ComfortSetting, FeederMode, OperatorLimit
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.message import Message
from gridloop.contracts.network_state import NetworkReadings
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.timegrid import INTERVAL_S, day_bounds, local_date
from gridloop.contracts.topics import GATEWAY
from gridloop.gateway.bus import Refusal
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import SignalRules


def check_readings(kind: type[Message], start: int, feeder: Feeder, now: int) -> None:
    """Services would refuse these, but only on the ``rejected`` topic, which their sender cannot read."""
    # Settlement sees them in its next step, which may be the one that closes a day.
    oldest = local_date(now + INTERVAL_S, feeder.timezone) - timedelta(days=feeder.tariff.open_days)
    if start < day_bounds(oldest, feeder.timezone)[0]:
        day = local_date(start, feeder.timezone)
        raise Refusal(409, f"too old to be billed: {day} is closed, and the oldest open day is {oldest}")
    if kind is NetworkReadings and feeder.network is None:
        raise Refusal(409, "the feeder's record has no network, and so no sensors")


def metered_after_leaving(start: int, roster: Roster, rows: Ints) -> Iterator[tuple[str, Bools]]:
    """A home is billed for the whole of the day on which it leaves, and for none after."""
    day = local_date(start, roster.feeder.timezone)
    midnight = day_bounds(day, roster.feeder.timezone)[0]
    gone = np.zeros(len(rows), dtype=bool)
    for at in np.flatnonzero(~roster.active[rows]).tolist():
        home = roster.homes[rows[at]]
        gone[at] = max(home.known_at, home.due) + INTERVAL_S <= midnight
    yield f"not billed: the home had left before {day}", gone


def metered_before_joining(readings: MeterReadings, roster: Roster) -> Iterator[str]:
    """Only a home's latest record is kept, so whether it was enrolled on an earlier day is not known here."""
    day = local_date(readings.interval_start, roster.feeder.timezone)
    day_end = day_bounds(day, roster.feeder.timezone)[1]
    recorded_at = roster.derived(_recorded_at)[roster.rows(readings.home_ids)]
    if len(newer := np.flatnonzero(recorded_at >= day_end)):
        others = f" and {len(newer) - 1} more" if len(newer) > 1 else ""
        yield (
            f"the record of {readings.home_ids[newer[0]]!r}{others} is from after {day}: "
            "a home is not billed for the days before it was first enrolled"
        )


def _recorded_at(roster: Roster) -> Ints:
    return np.array([home.due for home in roster.homes], dtype=np.int64)


def order_warnings(kind: type[Message], roster: Roster, rules: SignalRules) -> Iterator[str]:
    """Of an operator's order that has been stored."""
    if kind is not FeederMode and roster.mode != "active":
        yield f"the feeder's mode is {roster.mode}, so no home is told to act"
    if kind is OperatorLimit and not any(rules[program] for program in roster.programs):
        yield "no home on this feeder is on a program that could hold a limit"


def feeder_record_warnings(feeder: Feeder, roster: Roster) -> Iterator[str]:
    for order in roster.controls(OperatorLimit):
        if order.limit_kw is not None and feeder.limit_kw != roster.feeder.limit_kw:
            yield f"an operator's limit of {order.limit_kw:g} kW holds in place of limit_kw until it is reset"
    if feeder.tariff.open_days > (before := roster.feeder.tariff.open_days):
        oldest = local_date(feeder.known_at, feeder.timezone) - timedelta(days=before)
        yield f"open_days reopens no day: readings from before {oldest} are not billed, and go to `rejected`"


def timing_warnings(feeder: Feeder, enrolled: Iterable[Feeder]) -> Iterator[str]:
    """Feeders with real devices that share a partition are decided together, at the slower timing."""
    if GATEWAY not in feeder.writers:
        return
    for other in enrolled:
        if other.feeder_id != feeder.feeder_id and GATEWAY in other.writers and other.timing != feeder.timing:
            yield f"{other.feeder_id} has another timing; if the two share a partition, neither is quick"
            return


def home_record_warnings(home: Home, roster: Roster) -> Iterator[str]:
    row = roster.row_of.get(home.home_id)
    chosen = roster.temperatures.get(home.home_id)
    is_new = row is not None and home.hvac != roster.homes[row].hvac
    if chosen and home.hvac and is_new and chosen.applied_to(home.hvac) != home.hvac:
        yield "the household's own temperatures hold in place of those in hvac"
    if row is None or home.comfort in (roster.homes[row].comfort, roster.comfort[row]):
        return
    if any(setting.home_id == home.home_id for setting in roster.controls(ComfortSetting)):
        yield "the household's own setting holds in place of comfort"
