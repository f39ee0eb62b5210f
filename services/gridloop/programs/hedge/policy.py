"""The live policies, ``strike`` and ``forecast``: one step at a time, on what is known at that step.

The processor and the backtest both call ``decide``.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Floats
from gridloop.contracts.hedge import HedgeTerms, degrees_f_above_balance
from gridloop.contracts.timegrid import HOUR_S, QUARTER_H, QUARTER_S
from gridloop.programs.hedge.limits import opening
from gridloop.programs.hedge.regressions import RECOVERY_QUARTERS, shifted_mwh, stopping_values_usd


class PolicyState(Struct):
    """The running event, if any, and what has been used of the customers' limits."""

    started: int | None = None
    latest_end: int = 0
    degree_hours: float = 0.0
    counted_until: int = 0
    degrees_f: float = 0.0
    ended: int | None = None
    day: int = 0
    events_in_day: int = 0
    season: int = 0
    events_in_season: int = 0


class Conditions(NamedTuple):
    """What is known at ``now``. What is missing or stale is None.

    ``expected_usd_mwh`` has a price for each quarter-hour from now on.
    """

    now: int
    price_usd_mwh: float | None
    temperature_c: float | None
    expected_usd_mwh: Floats | None = None


class Decision(NamedTuple):
    action: Literal["wait", "start", "extend", "end"]
    reason: str


CALM = Decision("wait", "the price is below the strike")


def decide(state: PolicyState, terms: HedgeTerms, known: Conditions, timezone: str) -> Decision:
    """Start, extend or end an event, and note it in ``state``.

    With no forecast at hand, ``forecast`` acts as ``strike``.
    """
    expected = known.expected_usd_mwh if terms.policy == "forecast" else None
    if state.started is None:
        return _consider_start(state, terms, known, expected, timezone)
    state.degree_hours += state.degrees_f * (known.now - state.counted_until) / HOUR_S
    state.counted_until = known.now
    if known.temperature_c is not None:
        state.degrees_f = _degrees_f(known.temperature_c, terms)
    decision = _consider_end(state, terms, known, expected, known.now - state.started)
    if decision.action == "end":
        end_event(state, min(known.now, state.latest_end))
    return decision


def end_event(state: PolicyState, moment: int) -> None:
    state.started = None
    state.ended = moment


def _degrees_f(temperature_c: float, terms: HedgeTerms) -> float:
    """For choosing when to stop, and for nothing else, heat is taken to respond as cooling does."""
    degrees = degrees_f_above_balance(temperature_c)
    return abs(degrees) if terms.heating else max(degrees, 0.0)


def _consider_start(
    state: PolicyState, terms: HedgeTerms, known: Conditions, expected: Floats | None, timezone: str
) -> Decision:
    now, price, limits = known.now, known.price_usd_mwh, terms.limits
    if price is None:
        return Decision("wait", "prices are stale")
    if price >= terms.strike_usd_mwh:
        cause = f"the price, {price:,.0f} USD/MWh,"
    elif expected is not None and expected[0] >= terms.strike_usd_mwh:
        cause = f"the expected price, {expected[0]:,.0f} USD/MWh,"
    else:
        return CALM
    if state.ended is not None and now < state.ended + limits.rest_minutes * 60:
        return Decision("wait", "homes are resting after the last event")
    temperature = known.temperature_c
    if not terms.heating and (temperature is None or degrees_f_above_balance(temperature) <= 0):
        return Decision("wait", "it is not known to be warm enough for cooling")

    day, season, closes = opening(now, limits, timezone)
    longest_s = min(limits.longest_event_s, int(terms.response.most_hours * HOUR_S))
    latest_end = min(closes, now + longest_s)
    if latest_end < now + QUARTER_S:
        return Decision("wait", "it is outside the allowed hours")
    latest_end -= (latest_end - now) % QUARTER_S
    in_day = state.events_in_day if day == state.day else 0
    in_season = state.events_in_season if season == state.season else 0
    if limits.events_per_day is not None and in_day >= limits.events_per_day:
        return Decision("wait", "the day's events are used up")
    if limits.events_per_season is not None and in_season >= limits.events_per_season:
        return Decision("wait", "the season's events are used up")
    degrees_f = 0.0 if temperature is None else _degrees_f(temperature, terms)
    if expected is not None:
        values = _fresh_values_usd(terms, expected, longest_s, closes - now, degrees_f)
        if values[0] <= 0:
            return Decision("wait", "recovery is expected to cost more than an event would save")
        if values.argmax() > 0:
            return Decision("wait", "a later start is expected to earn more")

    state.started = now
    state.latest_end = latest_end
    state.counted_until = now
    state.degree_hours = 0.0
    state.degrees_f = degrees_f
    state.day = day
    state.events_in_day = in_day + 1
    state.season = season
    state.events_in_season = in_season + 1
    return Decision("start", f"{cause} is at or above the strike of {terms.strike_usd_mwh:,.0f}")


def _consider_end(
    state: PolicyState, terms: HedgeTerms, known: Conditions, expected: Floats | None, elapsed_s: int
) -> Decision:
    price = known.price_usd_mwh
    if known.now >= state.latest_end:
        return Decision("end", "the event is as long as the limits allow")
    if price is None:
        return Decision("end", "prices are stale")
    if elapsed_s < QUARTER_S:
        return Decision("extend", "an event lasts at least 15 minutes")
    if expected is None:
        if price >= terms.strike_usd_mwh:
            return Decision("extend", f"the price, {price:,.0f} USD/MWh, is still at or above the strike")
        return Decision("end", f"the price, {price:,.0f} USD/MWh, is below the strike")
    left_s = state.latest_end - known.now
    gain = _gain_usd(
        terms, expected, elapsed_s, left_s, degree_hours=state.degree_hours, degrees_f=state.degrees_f
    )
    if gain > 0:
        return Decision("extend", f"running on is expected to earn {gain:.3f} USD more per home than ending")
    return Decision("end", "no later end is expected to earn more than recovering now")


def _fresh_values_usd(
    terms: HedgeTerms, expected: Floats, longest_s: int, open_s: int, degrees_f: float
) -> Floats:
    """The most that an event is expected to earn, for a start now and in each later quarter-hour.

    An event removes the most in its first hour, so one that starts too early is spent when the peak comes.
    """
    lengths = np.arange(longest_s // QUARTER_S + 1)
    hours = lengths.astype(np.float64) * QUARTER_H
    removed, recovered = shifted_mwh(terms.response, hours, degrees_f * hours)
    delays = np.arange(len(expected))[:, None]
    ahead = np.minimum(delays + np.arange(len(lengths) + RECOVERY_QUARTERS), len(expected) - 1)
    values = stopping_values_usd(removed, recovered, expected[ahead] - terms.retail_usd_mwh)
    best: Floats = values.max(axis=1, where=(delays + lengths) * QUARTER_S <= open_s, initial=0.0)
    return best


def _gain_usd(
    terms: HedgeTerms, expected: Floats, elapsed_s: int, left_s: int, degree_hours: float, degrees_f: float
) -> float:
    """How much more the best later end is expected to earn, per home, than ending now."""
    quarters = math.ceil(left_s / QUARTER_S)
    more_hours = np.minimum(np.arange(quarters + 1) * QUARTER_S, left_s) / HOUR_S
    removed, recovered = shifted_mwh(
        terms.response, elapsed_s / HOUR_S + more_hours, degree_hours + degrees_f * more_hours
    )
    short = quarters + RECOVERY_QUARTERS - len(expected)
    if short > 0:
        expected = np.pad(expected, (0, short), "edge")
    values = stopping_values_usd(removed, recovered, expected - terms.retail_usd_mwh)
    return float(values[1:].max() - values[0])
