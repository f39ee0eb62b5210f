"""The credit on a flat bill: a share of what the market was measured to be worth in the month."""

from datetime import date, timedelta
from typing import Any, Literal

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.ledger import Estimate
from gridloop.contracts.market import CreditStatement
from gridloop.contracts.message import Message
from gridloop.contracts.money import MICRO_USD_PER_USD
from gridloop.programs.market.billing.evidence import Evidence, evidence_of
from gridloop.programs.market.billing.month import Month, Value, measure_month
from gridloop.programs.market.control_group import FEWEST_HOMES, measured_homes
from gridloop.runtime.homes.roster import grown
from gridloop.settlement.books import Charge
from gridloop.settlement.credits import share_credit
from gridloop.settlement.day import Day

_DAY, _SHARE, _CARRIED = "credit/", "share/", "carried/usd"


def charges(day: Day, memory: dict[str, Any]) -> list[Charge | Message]:
    """This day's part of the month's credit: whatever makes the month add up to what is now due.

    ``memory`` has a table for each day of the months that still take corrections: the rows of its evidence,
    and then the credit that was posted for it, in micro-dollars.
    """
    homes = day.roster.derived(measured_homes)
    if not homes.any() and not _days_of(day.date, memory):
        return []
    size, today = day.roster.size, _DAY + day.date.isoformat()
    memory[today] = np.vstack([*evidence_of(day), np.zeros(size)])
    carried = _carried_into(day, memory)
    tables = _tables(day.date, memory, size)
    month = _measured(tables, size)
    total = month.value.plus(carried)
    due = share_credit(month.contribution_usd, _months_share(day, memory), total.sure_usd)
    credit: Ints = due - np.sum([table[-1] for table in tables], axis=0).astype(np.int64)
    memory[today][-1] = credit
    statement = CreditStatement(
        **day.header,
        month=day.date.replace(day=1),
        status=_status(month, total, int(homes.sum())),
        days=month.days,
        homes=int(month.counted.sum()),
        following_homes=int(month.following.sum()),
        value_usd=Estimate(round(month.value.usd, 6), round(month.value.standard_error, 6)),
        carried_usd=round(carried.usd, 6),
        credit_usd=int(due.sum()) / MICRO_USD_PER_USD,
    )
    # A home that has since left the market may still be owed for its days on it.
    usd = {"market_credits": -credit / MICRO_USD_PER_USD}
    return [Charge("credit", homes | (credit != 0), np.zeros(size), usd), statement]


def _months_share(day: Day, memory: dict[str, Any]) -> float:
    """That of the month's latest day, so that a late meter does not bring an earlier share back."""
    name = f"{_SHARE}{day.date:%Y-%m}"
    if _days_of(day.date, memory)[-1:] == [_DAY + day.date.isoformat()] or name not in memory:
        memory[name] = day.feeder.market.credit_share
    return float(memory[name])


def _days_of(month: date, memory: dict[str, Any]) -> list[str]:
    """A day that an earlier release has billed again, during an upgrade, has its credit by those rules."""
    names = sorted(name for name in memory if name.startswith(f"{_DAY}{month:%Y-%m}"))
    return [name for name in names if name.removeprefix(_DAY) not in memory]


def _tables(month: date, memory: dict[str, Any], size: int) -> list[Floats]:
    return [grown(memory[name], size) for name in _days_of(month, memory)]


def _measured(tables: list[Floats], size: int) -> Month:
    return measure_month([Evidence(*table[:-1]) for table in tables], size)


def _carried_into(day: Day, memory: dict[str, Any]) -> Value:
    """What earlier months have not paid out. Those that take no more corrections are then forgotten."""
    carried, size = Value(*memory.get(_CARRIED, ())), day.roster.size
    oldest_open = day.date - timedelta(days=day.feeder.tariff.open_days)
    days = (date.fromisoformat(name.removeprefix(_DAY)) for name in memory if name.startswith(_DAY))
    for month in sorted({each.replace(day=1) for each in days if each < day.date.replace(day=1)}):
        total = _measured(_tables(month, memory, size), size).value.plus(carried)
        carried = Value() if total.sure_usd else total
        if month < oldest_open.replace(day=1):
            memory[_CARRIED] = list(carried)
            memory.pop(f"{_SHARE}{month:%Y-%m}", None)
            for name in [name for name in memory if name.startswith(f"{_DAY}{month:%Y-%m}")]:
                del memory[name]
    return carried


def _status(
    month: Month, total: Value, homes: int
) -> Literal["measured", "too uncertain", "no readings", "too few homes"]:
    if not month.days:
        return "too few homes" if homes < FEWEST_HOMES else "no readings"
    return "too uncertain" if total.usd > 0 and not total.sure_usd else "measured"
