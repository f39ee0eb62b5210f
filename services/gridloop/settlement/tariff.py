"""What a program's tariff is to settlement."""

from collections.abc import Callable, Sequence
from typing import Any

from gridloop.contracts.arrays import Bools
from gridloop.contracts.message import Message
from gridloop.settlement.books import Charge
from gridloop.settlement.day import Day

Charges = Callable[[Day, Bools, dict[str, Any]], Sequence[Charge | Message]]
"""What a day should cost in all, given the program's homes and the memory that it keeps from day to day.

It is asked again after each correction, and only the difference is posted. Messages go to the ledger as they
are, to say how the charges came about.
"""
