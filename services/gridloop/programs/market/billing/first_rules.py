"""The market's bills under the first rules, for corrections to days that an earlier release opened.

Devices paid the published price for what they reported, and the credit was the month's saving at such prices.
"""

from datetime import timedelta
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.money import MICRO_USD_PER_USD, cost_usd, to_micro_usd
from gridloop.programs.market.billing.local_price import CONGESTION_RENT
from gridloop.runtime.homes.roster import grown
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day
from gridloop.settlement.flat_rate import ENERGY, ENERGY_REVENUE, flat_bill


def charges(day: Day, homes: Bools, memory: dict[str, Any]) -> list[Charge]:
    energy_usd, rent_usd = _at_local_prices(day)
    credited = homes & np.array([home.billing == "flat_with_credit" for home in day.roster.homes])
    usd = {ENERGY_REVENUE: energy_usd, CONGESTION_RENT: rent_usd}
    found = [Charge(ENERGY, homes & ~credited, day.energy_kwh.sum(axis=0), usd)]
    if credited.any():
        flat = flat_bill(day, credited)
        saving = to_micro_usd((flat.usd[ENERGY_REVENUE] - energy_usd - rent_usd) * credited)
        credit_usd = _days_credit(day, saving, memory) / MICRO_USD_PER_USD
        found += [flat, Charge("credit", credited, np.zeros(len(homes)), {"market_credits": -credit_usd})]
    return found


def _at_local_prices(day: Day) -> tuple[Floats, Floats]:
    """A home that could not act on a price pays the flat rate for its devices in that interval."""
    tariff = day.feeder.tariff
    supply_usd_mwh = np.zeros(day.intervals)
    local_usd_mwh = np.zeros(day.intervals)
    in_time = np.zeros((day.intervals, 1), dtype=bool)
    for price in day.of(LocalPrice):
        row = day.row(price.interval_start)
        supply_usd_mwh[row] = price.supply_price_usd_mwh
        local_usd_mwh[row] = price.price_usd_mwh
        in_time[row] = day.in_time(price.interval_start, price.decided_at)
    ceiling = tariff.congestion_ceiling_usd_mwh
    congestion_usd_mwh = (local_usd_mwh - supply_usd_mwh).clip(-ceiling, ceiling)
    priced_kwh = np.where(in_time & ~day.exempt, day.flexible_kwh, 0.0)
    other_rate = tariff.other_load_rate_usd_mwh
    if other_rate is None:
        other_rate = tariff.flat_rate_usd_mwh
    energy_usd = (
        cost_usd(priced_kwh, supply_usd_mwh)
        + cost_usd(day.flexible_kwh - priced_kwh, tariff.flat_rate_usd_mwh)
        + cost_usd(day.energy_kwh - day.flexible_kwh, other_rate)
    )
    return energy_usd, cost_usd(priced_kwh, congestion_usd_mwh)


def _days_credit(day: Day, saving: Ints, memory: dict[str, Any]) -> Ints:
    """This day's part of the month's credit: whatever makes the month add up to its saving, or to zero.

    ``memory`` has each day's saving and credit by its ISO date, in micro-dollars.
    """
    today = day.date.isoformat()
    forgotten = (day.date - timedelta(days=day.feeder.tariff.open_days + 31)).isoformat()
    month_saving = saving.copy()
    credited = np.zeros_like(saving)
    for other_day in [name for name in memory if "/" not in name]:
        if other_day < forgotten:
            del memory[other_day]
        elif other_day != today and other_day.startswith(f"{day.date:%Y-%m}"):
            other_saving, other_credit = grown(memory[other_day], len(saving))
            month_saving += other_saving
            credited += other_credit
    credit: Ints = np.maximum(month_saving, 0) - credited
    memory[today] = np.stack([saving, credit])
    return credit
