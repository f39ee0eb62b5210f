"""Priority service's bill: the strips, the credits used, energy beyond them, and any refund."""

from datetime import timedelta
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.money import KWH_PER_MWH, MICRO_USD_PER_USD, to_micro_usd
from gridloop.contracts.priority import COLORS, ServiceLevels
from gridloop.contracts.timegrid import INTERVAL_H, INTERVAL_S
from gridloop.programs.priority.signal import Subscribers
from gridloop.programs.priority.strips import Strips, hourly_charges_usd, served_homes
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day
from gridloop.settlement.flat_rate import ENERGY, ENERGY_REVENUE, flat_bill

EXCESS_OVER_FLAT = 2.0


def charges(day: Day, homes: Bools, memory: dict[str, Any]) -> list[Charge]:
    menu, subscribers = day.feeder.priority, day.roster.derived(Subscribers)
    subscribed, none = homes & subscribers.homes, np.zeros(len(homes))
    served, decided = (
        np.ones((day.intervals, len(COLORS), len(homes)), bool),
        np.zeros((day.intervals, 1), bool),
    )
    for levels in day.of(ServiceLevels):
        if levels.decided_at - levels.interval_start > day.feeder.market.act_within_s:
            continue  # No home could act on it.
        row = (levels.interval_start - day.start) // INTERVAL_S
        served[row], decided[row] = (
            served_homes(levels.served, subscribers.places, levels.interval_start),
            True,
        )
    drawn_kwh = _drawn_kwh(subscribers.strips, served, day.energy_kwh)
    excess_kwh = (day.energy_kwh - drawn_kwh.sum(axis=1)).clip(0)
    # A home that was not told to keep to its strips pays no penalty for what it uses beyond them.
    flat_rate, excess_rate = day.feeder.tariff.flat_rate_usd_mwh, menu.excess_rate_usd_mwh
    excess_rate = EXCESS_OVER_FLAT * flat_rate if excess_rate is None else excess_rate
    excess_usd = (excess_kwh * np.where(decided & ~day.exempt, excess_rate, flat_rate)).sum(
        axis=0
    ) / KWH_PER_MWH
    credits_kwh, running = drawn_kwh.sum(axis=0), decided | day.metered
    service_usd = sum(t.service_charge_usd_mwh * kwh for t, kwh in zip(menu.terms, credits_kwh, strict=True))
    interval_usd = day.roster.derived(_hourly_charges_usd) * INTERVAL_H * subscribed
    paid_usd = interval_usd * running.sum(axis=0)
    delivered = ((served | day.exempt[:, None]) & running[:, None]).sum(axis=0)
    promised = np.array([[terms.reliability] for terms in menu.terms])
    refund_usd = _days_refund_usd(day, paid_usd - interval_usd * delivered / promised, memory)
    return [
        flat_bill(day, homes & ~subscribed),
        Charge(
            ENERGY, subscribed, day.energy_kwh.sum(axis=0), {ENERGY_REVENUE: none + service_usd / KWH_PER_MWH}
        ),
        *(
            Charge(f"{color}_strips", subscribed, kwh, {"subscription_revenue": usd})
            for color, kwh, usd in zip(COLORS, credits_kwh, paid_usd, strict=True)
        ),
        Charge("excess", subscribed, excess_kwh.sum(axis=0).round(9), {"excess_revenue": excess_usd}),
        Charge("refund", subscribed, none, {"priority_refunds": -refund_usd}),
    ]


def _hourly_charges_usd(roster: Roster) -> Floats:
    return hourly_charges_usd([home.subscription for home in roster.homes], roster.feeder.priority)


def _drawn_kwh(strips: Strips, served: Bools, energy_kwh: Floats) -> Floats:
    """By interval, color and home."""
    drawn_kwh = strips.draw_kwh(energy_kwh, strips.room_kwh(served, strips.credits_kwh, INTERVAL_H))
    # Only from where some home's credits run out does one interval depend on those before it.
    used_kwh = np.cumsum(drawn_kwh, axis=0)
    beyond = (used_kwh > strips.credits_kwh).any(axis=(1, 2))
    if beyond.any():
        first = int(beyond.argmax())
        left_kwh = (strips.credits_kwh - (used_kwh[first - 1] if first else 0.0)).clip(0)
        for row in range(first, len(served)):
            drawn_kwh[row] = strips.draw_kwh(
                energy_kwh[row], strips.room_kwh(served[row], left_kwh, INTERVAL_H)
            )
            left_kwh = left_kwh - drawn_kwh[row]
    return drawn_kwh


def _days_refund_usd(day: Day, undelivered_usd: Floats, memory: dict[str, Any]) -> Floats:
    """Whatever makes the period's refunds add up to the charges for the reliability missed so far.

    A day with more than was promised makes up for one with less, within one color and one period.
    """
    menu, timezone, size = day.feeder.priority, day.feeder.timezone, undelivered_usd.shape[1]
    period, today = f"{menu.period(day.date, timezone)[0]}/", day.date.isoformat()
    closed = day.date - timedelta(days=day.feeder.tariff.open_days + 1)
    oldest = menu.period(closed, timezone)[0]
    for name in list(memory):
        start, _, own_day = name.partition("/")
        if int(start) < oldest:
            del memory[name]
        elif own_day and own_day < closed.isoformat():
            kept = grown(memory.pop(name), size)
            memory[f"{start}/"] = kept + grown(memory.get(f"{start}/", kept * 0), kept.shape[1])
    others = (kept for name, kept in memory.items() if name.startswith(period) and name != period + today)
    earlier = sum((grown(kept, size)[:, :size] for kept in others), np.zeros((len(COLORS) + 1, size)))
    owed = to_micro_usd((earlier[:-1] + undelivered_usd).clip(0).sum(axis=0))
    refund: Floats = owed - earlier[-1]
    memory[period + today] = np.vstack([undelivered_usd, refund])
    return refund / MICRO_USD_PER_USD
