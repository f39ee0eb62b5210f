"""Homes pay the flat rate. Their credits are posted by ``delivery``, once an event has been measured."""

from typing import Any

from gridloop.contracts.arrays import Bools
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day
from gridloop.settlement.flat_rate import flat_bill

CREDIT = "hedge_credit"


def charges(day: Day, homes: Bools, memory: dict[str, Any]) -> list[Charge]:
    return [flat_bill(day, homes)]
