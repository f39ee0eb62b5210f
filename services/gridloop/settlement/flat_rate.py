"""One rate for all energy."""

from gridloop.contracts.arrays import Bools
from gridloop.contracts.money import cost_usd
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day

ENERGY = "energy"
ENERGY_REVENUE = "energy_revenue"


def flat_bill(day: Day, homes: Bools) -> Charge:
    usd = cost_usd(day.meter_only_kwh, day.feeder.tariff.flat_rate_usd_mwh)
    return Charge(ENERGY, homes, day.meter_only_kwh.sum(axis=0), {ENERGY_REVENUE: usd})
