"""The low price up to a home's limit, the high price on the excess only, and the sell price for export."""

from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.dapp import PowerProfiles
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.slots import day_slots
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H, INTERVAL_S
from gridloop.programs.dapp.time_of_use import time_of_use_ratio
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day
from gridloop.settlement.flat_rate import ENERGY, ENERGY_REVENUE

ABOVE_LIMIT = "above_limit"
"""The kind of posting for energy above a home's limit."""


def charges(day: Day, homes: Bools, memory: dict[str, Any]) -> list[Charge]:
    """Each slot's net energy is billed. A home that had no limit, or was told nothing, is on the flat rate.

    All that it bought is charged at the low price, and ``above_limit`` adds the step up to the high one.
    """
    settings, flat_usd_kwh = day.feeder.dapp, day.feeder.tariff.flat_rate_usd_mwh / KWH_PER_MWH
    slots = day_slots(day.date, day.feeder.timezone, settings.slot_minutes * 60)
    firsts = (slots.start - day.start) // INTERVAL_S
    net_kwh = np.add.reduceat(day.energy_kwh, firsts)
    bought_kwh, sold_kwh = np.maximum(net_kwh, 0), np.maximum(-net_kwh, 0)
    priced = ~np.logical_or.reduceat(day.exempt, firsts)
    if settings.pricing == "time_of_use":
        ratio = np.array(
            [[time_of_use_ratio(clock * slots.step_s // HOUR_S)] for clock in slots.clock.tolist()]
        )
        above_kwh = np.zeros(len(homes))
    else:
        limit_kwh = np.add.reduceat(_limit_kw(day), firsts) * INTERVAL_H
        priced &= np.isfinite(limit_kwh)
        ratio = np.array(settings.low_ratio)
        above_kwh = np.where(priced, np.maximum(bought_kwh - limit_kwh, 0), 0).sum(axis=0)
    usd = {
        ENERGY_REVENUE: (bought_kwh * np.where(priced, ratio, 1)).sum(axis=0) * flat_usd_kwh,
        "export_credits": -(sold_kwh * np.where(priced, settings.sell_ratio, 1)).sum(axis=0) * flat_usd_kwh,
    }
    step_usd = above_kwh * (settings.high_ratio - settings.low_ratio) * flat_usd_kwh
    return [
        Charge(ENERGY, homes, net_kwh.sum(axis=0), usd),
        Charge(ABOVE_LIMIT, homes, above_kwh, {"above_limit_revenue": step_usd}),
    ]


def _limit_kw(day: Day) -> Floats:
    """By interval and home. A profile does not hold for a slot that began before it was known."""
    table = np.full((day.intervals, day.roster.size), np.nan)
    for profiles in day.of(PowerProfiles):
        profiles = profiles.only(
            np.array([home in day.roster.row_of for home in profiles.home_ids], dtype=bool)
        )
        rows = day.roster.rows(profiles.home_ids)
        known_at = max(profiles.known_at, profiles.decided_at - day.feeder.act_within_s)
        for slot, start in enumerate(range(profiles.interval_start, profiles.expires_at, profiles.step_s)):
            if start >= known_at:
                table[day.span(start, start + profiles.step_s), rows] = profiles.limit_kw[:, slot]
    return table
