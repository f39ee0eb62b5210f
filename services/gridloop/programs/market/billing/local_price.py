"""Devices pay what power cost while they ran. It rests on their reports, which must be trusted."""

from datetime import timedelta
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.money import MICRO_USD_PER_USD, cost_usd, to_micro_usd
from gridloop.runtime.homes.roster import grown
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day
from gridloop.settlement.flat_rate import ENERGY, ENERGY_REVENUE

CONGESTION_RENT = "congestion_rent"
_CAP = "cap/"


def charges(day: Day, homes: Bools, memory: dict[str, Any]) -> list[Charge]:
    """A home that was given no price to act on pays the flat rate. An opt-out ends control, not the price."""
    tariff = day.feeder.tariff
    in_time = np.zeros((day.intervals, 1), dtype=bool)
    congestion_usd_mwh = np.zeros(day.intervals)
    settled_usd_mwh = day.wholesale_usd_mwh * (1 + day.feeder.market.loss_markup)
    for price in day.of(LocalPrice):
        row = day.row(price.interval_start)
        in_time[row] = day.in_time(price.interval_start, price.decided_at)
        congestion_usd_mwh[row] = price.price_usd_mwh - price.supply_price_usd_mwh
        if np.isnan(day.known_wholesale_usd_mwh[row]):
            settled_usd_mwh[row] = price.supply_price_usd_mwh
    ceiling = tariff.congestion_ceiling_usd_mwh
    flexible_kwh = day.believed_flexible_kwh
    priced_kwh = np.where(in_time & ~day.left_alone, flexible_kwh, 0.0)
    other_rate = tariff.other_load_rate_usd_mwh
    if other_rate is None:
        other_rate = tariff.flat_rate_usd_mwh
    energy_usd = (
        cost_usd(priced_kwh, settled_usd_mwh + tariff.retail_adder_usd_mwh)
        + cost_usd(flexible_kwh - priced_kwh, tariff.flat_rate_usd_mwh)
        + cost_usd(day.meter_only_kwh - flexible_kwh, other_rate)
    )
    rent_usd = cost_usd(priced_kwh, congestion_usd_mwh.clip(-ceiling, ceiling))
    usd = {ENERGY_REVENUE: energy_usd, CONGESTION_RENT: rent_usd}
    found = [Charge(ENERGY, homes, day.meter_only_kwh.sum(axis=0), usd)]
    if tariff.bill_cap_ratio is not None:
        flat_usd = cost_usd(day.meter_only_kwh, tariff.flat_rate_usd_mwh)
        cap_usd = flat_usd + (tariff.bill_cap_ratio - 1) * np.abs(flat_usd)
        relief_usd = _days_relief_usd(day, np.where(homes, energy_usd + rent_usd - cap_usd, 0.0), memory)
        found.append(Charge("cap", homes, np.zeros(len(homes)), {"cap_relief": -relief_usd}))
    return found


def _days_relief_usd(day: Day, over_cap_usd: Floats, memory: dict[str, Any]) -> Floats:
    """Whatever makes the month's relief add up to how far the month's bill is over its cap, or to zero.

    ``memory`` has how far each day was over and the relief that it gave, in micro-dollars.
    """
    today = _CAP + day.date.isoformat()
    forgotten = _CAP + (day.date - timedelta(days=day.feeder.tariff.open_days + 31)).isoformat()
    over = to_micro_usd(over_cap_usd)
    month_over, relieved = over.copy(), np.zeros_like(over)
    for name in [name for name in memory if name.startswith(_CAP)]:
        if name < forgotten:
            del memory[name]
        elif name != today and name.startswith(f"{_CAP}{day.date:%Y-%m}"):
            other_over, other_relief = grown(memory[name], len(over))
            month_over += other_over
            relieved += other_relief
    relief = np.maximum(month_over, 0) - relieved
    memory[today] = np.stack([over, relief])
    return np.asarray(relief / MICRO_USD_PER_USD)
