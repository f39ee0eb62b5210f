"""Priority service's bill: the strips, the credits used, energy beyond them, export, and any refund."""

from datetime import timedelta
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.money import KWH_PER_MWH, MICRO_USD_PER_USD, to_micro_usd
from gridloop.contracts.priority import COLORS, PrioritySettings, ServiceLevels
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.programs.priority.signal import Subscribers
from gridloop.programs.priority.strips import Strips, hourly_charges_usd, served_homes
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day
from gridloop.settlement.flat_rate import ENERGY, ENERGY_REVENUE, flat_bill

EXCESS_OVER_FLAT = 2.0
_EXPORT_PAID_FROM_RULES = 2


def excess_rate_usd_mwh(menu: PrioritySettings, flat_rate_usd_mwh: float) -> float:
    given = menu.excess_rate_usd_mwh
    return EXCESS_OVER_FLAT * flat_rate_usd_mwh if given is None else given


def export_rate_usd_mwh(menu: PrioritySettings) -> float:
    """By default the least that a MWh can cost on the menu, so that buying to sell back never pays."""
    if menu.export_rate_usd_mwh is not None:
        return menu.export_rate_usd_mwh
    return min(
        terms.service_charge_usd_mwh + priority_charge_usd_mwh
        for terms in menu.terms
        for priority_charge_usd_mwh in (
            terms.priority_charge_usd_mwh / terms.reliability,
            *(offer.priority_charge_usd_mwh for offer in terms.offers),
        )
    )


def charges(day: Day, homes: Bools, memory: dict[str, Any]) -> list[Charge]:
    menu = day.feeder.priority
    subscribers = day.roster.derived(Subscribers)
    subscribed = homes & subscribers.homes
    none = np.zeros(len(homes))
    served, decided = _served(day, subscribers)
    drawn_kwh = _drawn_kwh(subscribers.strips, served, day.energy_kwh)
    credits_kwh = drawn_kwh.sum(axis=0)
    service_usd = sum(t.service_charge_usd_mwh * kwh for t, kwh in zip(menu.terms, credits_kwh, strict=True))

    # A home that was not told to keep to its strips pays no penalty for what it uses beyond them.
    excess_kwh = (day.energy_kwh - drawn_kwh.sum(axis=1)).clip(0)
    flat_rate = day.feeder.tariff.flat_rate_usd_mwh
    rates_usd_mwh = np.where(decided & ~day.exempt, excess_rate_usd_mwh(menu, flat_rate), flat_rate)
    excess_usd = (excess_kwh * rates_usd_mwh).sum(axis=0) / KWH_PER_MWH

    # Strips are paid for in each interval that was decided or metered.
    running = decided | day.metered
    interval_usd = np.where(subscribed, day.roster.derived(_hourly_charges_usd) * INTERVAL_H, 0.0)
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
        *_export(day, subscribed),
    ]


def _export(day: Day, subscribed: Bools) -> list[Charge]:
    """By the meter alone, or a device could claim export inside a long reading that shows none."""
    exported_kwh = day.meter_only_kwh.clip(max=0).sum(axis=0)
    if day.rules < _EXPORT_PAID_FROM_RULES or not exported_kwh.any():
        return []
    usd = exported_kwh * export_rate_usd_mwh(day.feeder.priority) / KWH_PER_MWH
    return [Charge("export", subscribed, exported_kwh, {"export_credits": usd})]


def _served(day: Day, subscribers: Subscribers) -> tuple[Bools, Bools]:
    """What was served, by interval, color and home; and the intervals that were decided in time to act on."""
    served = np.ones((day.intervals, len(COLORS), day.roster.size), dtype=bool)
    decided = np.zeros((day.intervals, 1), dtype=bool)
    for levels in day.of(ServiceLevels):
        if day.in_time(levels.interval_start, levels.decided_at):
            row = day.row(levels.interval_start)
            served[row] = served_homes(levels.served, subscribers.places, levels.interval_start)
            decided[row] = True
    return served, decided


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
    menu, timezone = day.feeder.priority, day.feeder.timezone
    size = undelivered_usd.shape[1]
    period = f"{menu.period(day.date, timezone)[0]}/"
    today = period + day.date.isoformat()
    _fold_closed_days(day, size, memory)
    earlier = np.zeros((len(COLORS) + 1, size))
    for name, kept in memory.items():
        if name.startswith(period) and name != today:
            earlier += grown(kept, size)[:, :size]
    earlier_undelivered_usd, refunded = earlier[:-1], earlier[-1]
    owed = to_micro_usd((earlier_undelivered_usd + undelivered_usd).clip(0).sum(axis=0))
    refund: Floats = owed - refunded
    memory[today] = np.vstack([undelivered_usd, refund])
    return refund / MICRO_USD_PER_USD


def _fold_closed_days(day: Day, size: int, memory: dict[str, Any]) -> None:
    """Saved memory has a table for each open day under ``PERIOD/DATE``, and their sum for the closed ones
    under ``PERIOD/``. Its rows are each color's undelivered charges, and then the refund in micro-dollars."""
    closed = day.date - timedelta(days=day.feeder.tariff.open_days + 1)
    oldest_period, _ = day.feeder.priority.period(closed, day.feeder.timezone)
    for name in list(memory):
        period, _, own_day = name.partition("/")
        if int(period) < oldest_period:
            del memory[name]
        elif own_day and own_day < closed.isoformat():
            kept = grown(memory.pop(name), size)
            sums = memory.get(f"{period}/", np.zeros_like(kept))
            memory[f"{period}/"] = kept + grown(sums, kept.shape[1])
