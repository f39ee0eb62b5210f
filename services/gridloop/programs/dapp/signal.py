"""DAPP's signal: a home's low-tariff limit in this slot, or else the one time-of-use price."""

import numpy as np

from gridloop.contracts.dapp import PowerProfiles
from gridloop.contracts.timegrid import HOUR_S, local_time
from gridloop.programs.dapp.setbacks import asked_lately, return_delay_s, setback_c
from gridloop.programs.dapp.time_of_use import time_of_use_ratio
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import ActiveDecisions, Rate, SignalRule, Signals
from gridloop.signals.times import clock


def apply(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals) -> None:
    feeder, enrolled = roster.feeder, roster.enrolled("dapp")
    flat_usd_mwh = feeder.tariff.flat_rate_usd_mwh
    if feeder.dapp.pricing == "time_of_use":
        local = local_time(now, feeder.timezone)
        signals.price_usd_mwh[enrolled] = time_of_use_ratio(local.hour) * flat_usd_mwh
        signals.expires_at[enrolled] = now - local.minute * 60 - local.second + HOUR_S
        if roster.hvac.any_takes_setpoints and time_of_use_ratio(local.hour) > 1:
            signals.set_back_setpoints(np.where(enrolled, setback_c(roster), 0.0))
        return
    for profiles in decisions.of(PowerProfiles):
        if profiles.interval_start <= now < profiles.expires_at:
            slot = (now - profiles.interval_start) // profiles.step_s
            rows = np.arange(roster.size)[roster.rows(profiles.home_ids)]
            limit_kw = profiles.limit_kw[enrolled[rows], slot]
            if roster.hvac.any_takes_setpoints:
                shifting = np.zeros(roster.size, dtype=bool)
                shifting[rows] = asked_lately(profiles, roster.derived(return_delay_s)[rows], now)
                signals.set_back_setpoints(np.where(shifting & enrolled, setback_c(roster), 0.0))
            rows = rows[enrolled[rows]]
            signals.limit_kw[rows] = limit_kw
            signals.price_usd_mwh[rows] = feeder.dapp.low_ratio * flat_usd_mwh
            signals.expires_at[rows] = profiles.interval_start + (slot + 1) * profiles.step_s


def explain(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals, row: int) -> str:
    feeder = roster.feeder
    until = clock(int(signals.expires_at[row]), feeder.timezone)
    cents = signals.price_usd_mwh[row] / 10
    if feeder.dapp.pricing == "time_of_use":
        return f"Until {until}, energy costs {cents:.1f} cents a kWh."
    high_cents = feeder.dapp.high_ratio * feeder.tariff.flat_rate_usd_mwh / 10
    return (
        f"Until {until}, you pay {cents:.1f} cents a kWh for an average of up to "
        f"{signals.limit_kw[row]:.1f} kW, and {high_cents:.1f} cents only for what you use above that."
    )


def rate(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals, row: int) -> Rate | None:
    """The low price, which the reason explains. A home that is told nothing pays the flat rate."""
    return Rate(float(signals.price_usd_mwh[row]), "") if signals.expires_at[row] else None


RULE = SignalRule(apply, explain, rate=rate)
