"""The market's two bills: local prices, or the flat rate less each month's saving at local prices."""

from datetime import timedelta
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.money import KWH_PER_MWH, MICRO_USD_PER_USD, cost_usd, to_micro_usd
from gridloop.contracts.timegrid import INTERVAL_H, INTERVAL_S
from gridloop.runtime.homes.roster import grown
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day
from gridloop.settlement.flat_rate import ENERGY, ENERGY_REVENUE, flat_bill

CONGESTION_RENT = "congestion_rent"


def charges(day: Day, homes: Bools, memory: dict[str, Any]) -> list[Charge]:
    energy_usd, rent_usd = _at_local_prices(day)
    credited = homes & np.array([home.billing == "flat_with_credit" for home in day.roster.homes])
    usd = {ENERGY_REVENUE: energy_usd, CONGESTION_RENT: rent_usd}
    found = [Charge(ENERGY, homes & ~credited, day.energy_kwh.sum(axis=0), usd), _overload(day)]
    if credited.any():
        flat = flat_bill(day, credited)
        saving = to_micro_usd((flat.usd[ENERGY_REVENUE] - energy_usd - rent_usd) * credited)
        credit_usd = _days_credit(day, saving, memory) / MICRO_USD_PER_USD
        found += [flat, Charge("credit", credited, np.zeros(len(homes)), {"market_credits": -credit_usd})]
    return found


def _at_local_prices(day: Day) -> tuple[Floats, Floats]:
    """A home that could not act on a price pays the flat rate for its devices in that interval."""
    tariff = day.feeder.tariff
    supply, congestion = np.zeros(day.intervals), np.zeros(day.intervals)
    in_time = np.zeros((day.intervals, 1), dtype=bool)
    for price in day.of(LocalPrice):
        row = (price.interval_start - day.start) // INTERVAL_S
        supply[row], congestion[row] = price.supply_price_usd_mwh, price.price_usd_mwh
        in_time[row] = price.decided_at - price.interval_start <= day.feeder.market.act_within_s
    congestion = (congestion - supply).clip(
        -tariff.congestion_ceiling_usd_mwh, tariff.congestion_ceiling_usd_mwh
    )
    priced_kwh = day.flexible_kwh * (in_time & ~day.exempt)
    other_rate = tariff.other_load_rate_usd_mwh
    energy_usd = (
        cost_usd(priced_kwh, supply)
        + cost_usd(day.flexible_kwh - priced_kwh, tariff.flat_rate_usd_mwh)
        + cost_usd(
            day.energy_kwh - day.flexible_kwh, tariff.flat_rate_usd_mwh if other_rate is None else other_rate
        )
    )
    return energy_usd, cost_usd(priced_kwh, congestion)


def _days_credit(day: Day, saving: Ints, memory: dict[str, Any]) -> Ints:
    """This day's part of the month's credit: whatever makes the month add up to its saving, or to zero."""
    today, size = day.date.isoformat(), len(saving)
    forgotten = (day.date - timedelta(days=day.feeder.tariff.open_days + 31)).isoformat()
    for old in [name for name in memory if name < forgotten]:
        del memory[old]
    others = (grown(kept, size) for name, kept in memory.items() if name[:7] == today[:7] and name != today)
    saved, credited = sum(others, np.zeros((2, size), dtype=np.int64))
    credit: Ints = np.maximum(saved + saving, 0) - credited
    memory[today] = np.stack([saving, credit])
    return credit


def _overload(day: Day) -> Charge:
    limit_kwh = np.full(day.intervals, np.inf)
    for price in day.of(LocalPrice):
        if price.limit_kw is not None:
            limit_kwh[(price.interval_start - day.start) // INTERVAL_S] = price.limit_kw * INTERVAL_H
    over_kwh = np.maximum(day.head_kwh - limit_kwh, 0).sum(keepdims=True)
    usd = over_kwh * day.feeder.tariff.overload_cost_usd_mwh / KWH_PER_MWH
    return Charge("overload", None, over_kwh, {"overload_reserve": usd}, payer="overload_cost")
