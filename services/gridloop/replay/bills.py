"""Homes' monthly bills, against what the same energy would have cost at the flat rate."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.ledger import Postings
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.replay.runs import Run

RUINOUS_RATIO = 1.5
_FELT_SHARE = 0.1
"""Of the month's mean flat bill. A solar home's flat bill can be so small that a few cents double it."""


@dataclass(frozen=True)
class MonthlyBills:
    """Each table has a row for each local month and a column for each home."""

    billed_usd: Floats
    flat_usd: Floats

    @classmethod
    def of(cls, run: Run, flat_rate_usd_mwh: float) -> "MonthlyBills":
        months: dict[tuple[int, int], list[Postings]] = {}
        for postings in run.kept(Postings):
            months.setdefault((postings.day.year, postings.day.month), []).append(postings)
        billed_usd = np.array([run.owed_usd(ledger) for ledger in months.values()], ndmin=2)
        energy_kwh = np.array([run.billed_kwh(ledger) for ledger in months.values()], ndmin=2)
        return cls(billed_usd, energy_kwh * flat_rate_usd_mwh / KWH_PER_MWH)

    def highest_ratio(self) -> float | None:
        """A month in which a home sold more than it bought has no ratio. None if no month has one."""
        bought = self.flat_usd > 0
        if not bought.any():
            return None
        # The ledger rounds to micro-dollars, which would put the flat rate's own ratio a hair above 1.
        return round(float((self.billed_usd[bought] / self.flat_usd[bought]).max()), 4)

    def ruinous(self) -> list[tuple[float, float]]:
        """Each bill that is far above the flat rate's, beside the flat rate's, the largest excess first."""
        if not self.flat_usd.size:
            return []
        excess_usd = self.billed_usd - self.flat_usd
        felt_usd = _FELT_SHARE * np.abs(self.flat_usd).mean(axis=1, keepdims=True)
        found = (excess_usd > (RUINOUS_RATIO - 1) * np.abs(self.flat_usd)) & (excess_usd > felt_usd)
        pairs = zip(self.billed_usd[found].tolist(), self.flat_usd[found].tolist(), strict=True)
        return sorted(pairs, key=lambda pair: pair[1] - pair[0])
