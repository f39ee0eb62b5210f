"""What a day costs on the market: local prices, or the flat rate less a share of a measured value."""

from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.message import Message
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.programs.market.billing import credit, first_rules, local_price
from gridloop.programs.market.control_group import with_credit
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day
from gridloop.settlement.flat_rate import flat_bill
from gridloop.settlement.journal import FIRST_RULES


def charges(day: Day, homes: Bools, memory: dict[str, Any]) -> list[Charge | Message]:
    """``memory`` has an entry for each recent day, under ``credit/DATE``, ``cap/DATE`` or ``DATE``.

    The credit also keeps ``share/MONTH`` and ``carried/usd``.
    """
    if day.rules == FIRST_RULES:
        return [*first_rules.charges(day, homes, memory), _overload(day)]
    credited = homes & day.roster.derived(with_credit)
    found: list[Charge | Message] = [_overload(day)]
    if (homes & ~credited).any():
        found += local_price.charges(day, homes & ~credited, memory)
    if credited.any():
        found.append(flat_bill(day, credited))
    found += credit.charges(day, memory)
    return found


def _overload(day: Day) -> Charge:
    limit_kwh = np.full(day.intervals, np.inf)
    for price in day.of(LocalPrice):
        if price.limit_kw is not None:
            limit_kwh[day.row(price.interval_start)] = price.limit_kw * INTERVAL_H
    over_kwh = np.maximum(day.head_kwh - limit_kwh, 0).sum(keepdims=True)
    usd = over_kwh * day.feeder.tariff.overload_cost_usd_mwh / KWH_PER_MWH
    return Charge("overload", None, over_kwh, {"overload_reserve": usd}, payer="overload_cost")
