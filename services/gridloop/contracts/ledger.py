"""The double-entry ledger."""

from datetime import date
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from gridloop.contracts import topics
from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.message import Message

CUSTOMER = "customer"
"""The account of what each party owes. The sum of its legs is that party's bill."""

FEEDER_PARTY = "/feeder"
"""The party of postings that concern the whole feeder. No home's pseudonym has a slash."""


def is_credit(kind: str) -> bool:
    """Whether postings of a kind give homes their share of a program's value. Refunds and export are not."""
    return kind == "credit" or kind.endswith("_credit")


class Estimate(Struct, frozen=True):
    value: float
    standard_error: float


class Leg(Struct, frozen=True):
    """One account's side of each posting: a debit is positive, a credit negative."""

    account: str
    micro_usd: Ints


class Postings(Message, frozen=True, kw_only=True):
    """One posting for each party, all for one local day and kind. Each posting's legs add up to zero.

    Nothing is overwritten: revision 0 is the first, and each later one holds only the difference.
    """

    topic = topics.LEDGER

    day: date
    kind: str
    revision: int
    parties: Annotated[tuple[str, ...], Meta(description="Homes' pseudonyms, or `/feeder`.")]
    energy_kwh: Annotated[Floats, Meta(description="The energy that this posting charges for.")]
    legs: tuple[Leg, ...]

    @property
    def subject(self) -> str:
        return f"{self.day}/{self.kind}/{self.revision}/{self.parties[:1]}"

    def amounts(self, account: str) -> Ints:
        none = np.zeros(len(self.parties), dtype=np.int64)
        return sum((leg.micro_usd for leg in self.legs if leg.account == account), none)

    def imbalance_micro_usd(self) -> int:
        return int(np.abs(sum(leg.micro_usd for leg in self.legs)).sum())

    def fault(self) -> str | None:
        columns = (self.energy_kwh, *(leg.micro_usd for leg in self.legs))
        return "arrays of unequal length" if any(c.shape != (len(self.parties),) for c in columns) else None
