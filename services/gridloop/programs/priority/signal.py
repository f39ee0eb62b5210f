"""Priority service's signal: the colors that are served in each home, and the power that they add up to."""

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.priority import COLORS, ServiceLevels
from gridloop.programs.priority.strips import Strips, served_homes, turns
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import ActiveDecisions, Rate, SignalRule, Signals

_OTHER_KW = 0.3
"""What a home is taken to need beside heating and cooling."""


class Subscribers:
    """A roster's subscriptions. A home on the program without one has nothing that could be interrupted."""

    def __init__(self, roster: Roster) -> None:
        self.strips = Strips.of([home.subscription for home in roster.homes])
        self.homes = roster.enrolled("priority") & self.strips.power_kw.any(axis=0)
        self.places = turns(roster.hashes)


def apply(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals) -> None:
    for levels in decisions.of(ServiceLevels)[-1:]:
        subscribers = roster.derived(Subscribers)
        served = served_homes(levels.served, subscribers.places, levels.interval_start) | ~subscribers.homes
        signals.strips.update(zip(COLORS, served, strict=True))
        served_kw = (subscribers.strips.power_kw * served).sum(axis=0)
        np.copyto(signals.limit_kw, served_kw, where=subscribers.homes)
        signals.expires_at[subscribers.homes] = levels.expires_at
        if roster.hvac.any_takes_setpoints:
            interrupted = subscribers.homes & (served_kw < subscribers.strips.power_kw.sum(axis=0))
            signals.set_back_setpoints(_setback_c(roster, interrupted, served_kw))


def _setback_c(roster: Roster, interrupted: Bools, served_kw: Floats) -> Floats:
    """A unit that no longer fits under the strips that are served is set back as far as the home allows."""
    hvac = roster.hvac
    fits = np.stack([hvac.heating_kw + hvac.strips_kw, hvac.cooling_kw]) + _OTHER_KW <= served_kw
    return np.where(interrupted & ~fits, hvac.max_temperature_c - hvac.min_temperature_c, 0.0)


def explain(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals, row: int) -> str:
    levels, strips = decisions.of(ServiceLevels)[-1], roster.derived(Subscribers).strips
    own = [
        (color, level)
        for color, level, power_kw in zip(COLORS, levels.levels, strips.power_kw[:, row], strict=True)
        if power_kw
    ]
    off = [(color, level) for color, level in own if not signals.strips[color][row]]
    words = f"All your strips are on: you can use {signals.limit_kw[row]:.1f} kW"
    if off:
        threshold, price = off[-1][1].threshold_usd_mwh, levels.price_usd_mwh
        dear = price is not None and threshold is not None and price > threshold
        cause = "power is expensive" if dear else "the neighborhood's line is full"
        *others, last = (color for color, _ in off)
        names = f"{', '.join(others)} and {last} strips are" if others else f"{last} strip is"
        words = f"Your {names} off, because {cause}: you can use {signals.limit_kw[row]:.1f} kW"
    words += ", while today's credits last." if strips.counted[:, row].any() else "."
    kept = (f"{color} {level.delivered:.0%} (promised {level.promised:.0%})" for color, level in own)
    return f"{words} On so far in this contract period: {', '.join(kept)}."


def rate(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals, row: int) -> Rate | None:
    """A subscriber pays for its strips and for their use, so no one rate holds."""
    return Rate(None, "You pay by your strips.") if roster.derived(Subscribers).homes[row] else None


RULE = SignalRule(apply, explain, decided_in_interval=True, rate=rate)
