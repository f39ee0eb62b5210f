"""What a program's tariff is to settlement."""

from collections.abc import Callable
from typing import Any

from gridloop.contracts.arrays import Bools
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day

Charges = Callable[[Day, Bools, dict[str, Any]], list[Charge]]
"""What a day should cost in all, given the program's homes and the memory that it keeps from day to day.

It is asked again after each correction, and only the difference is posted.
"""
