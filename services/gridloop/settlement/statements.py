"""The ledger as tables for people."""

from collections.abc import Iterable
from datetime import date

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.ledger import CUSTOMER, Postings

_SCHEMA = pl.Schema(
    {
        "feeder_id": pl.String(),
        "day": pl.Date(),
        "kind": pl.String(),
        "revision": pl.Int64(),
        "account": pl.String(),
        "party": pl.String(),
        "micro_usd": pl.Int64(),
        "energy_kwh": pl.Float64(),
    }
)


def ledger_table(ledger: Iterable[Postings]) -> pl.DataFrame:
    """A row for each leg of each posting. Every leg repeats its posting's energy."""
    legs = [(postings, leg) for postings in ledger for leg in postings.legs]
    if not legs:
        return _SCHEMA.to_frame()
    heads = [(p.feeder_id, p.day, p.kind, p.revision, leg.account) for p, leg in legs]
    table = pl.DataFrame(heads, schema=dict(list(_SCHEMA.items())[:5]), orient="row")
    return table[np.repeat(np.arange(len(legs)), [len(p.parties) for p, _ in legs])].with_columns(
        party=pl.Series([party for postings, _ in legs for party in postings.parties], dtype=pl.String),
        micro_usd=np.concatenate([leg.micro_usd for _, leg in legs]),
        energy_kwh=np.concatenate([postings.energy_kwh for postings, _ in legs]),
    )


def monthly_bills(ledger: pl.DataFrame) -> pl.DataFrame:
    """What each home owes for each month, from a ``ledger_table``."""
    return (
        ledger.filter(pl.col("account") == CUSTOMER)
        .group_by("feeder_id", "party", month=pl.col("day").dt.truncate("1mo"))
        .agg(pl.col("energy_kwh").filter(pl.col("kind") == "energy").sum(), pl.col("micro_usd").sum())
        .with_columns(pl.col("month").dt.strftime("%Y-%m"), bill_usd=pl.col("micro_usd") / 1e6)
        .sort("feeder_id", "party", "month")
    )


class _MonthsSums:
    """By the row of each party."""

    def __init__(self) -> None:
        self.billed = np.zeros(0, dtype=bool)
        self.energy_kwh = np.zeros(0)
        self.micro_usd = np.zeros(0, dtype=np.int64)

    def add(self, rows: Ints, energy_kwh: Floats | float, micro_usd: Ints) -> None:
        if (more := int(rows.max(initial=-1)) + 1 - len(self.billed)) > 0:
            self.billed = np.pad(self.billed, (0, more))
            self.energy_kwh = np.pad(self.energy_kwh, (0, more))
            self.micro_usd = np.pad(self.micro_usd, (0, more))
        self.billed[rows] = True
        # Unlike +=, this counts a party that is named twice.
        np.add.at(self.energy_kwh, rows, energy_kwh)
        np.add.at(self.micro_usd, rows, micro_usd)


class RunningBills:
    """One feeder's ``monthly_bills``, from postings that are added up as they come and are not kept."""

    def __init__(self, feeder_id: str) -> None:
        self._feeder_id = feeder_id
        self._row_of: dict[str, int] = {}
        self._months: dict[date, _MonthsSums] = {}

    def add(self, postings: Postings) -> None:
        if not any(leg.account == CUSTOMER for leg in postings.legs):
            return
        row_of = self._row_of
        rows = np.array([row_of.setdefault(party, len(row_of)) for party in postings.parties], dtype=np.int64)
        sums = self._months.setdefault(postings.day.replace(day=1), _MonthsSums())
        sums.add(rows, postings.energy_kwh if postings.kind == "energy" else 0.0, postings.amounts(CUSTOMER))

    def table(self) -> pl.DataFrame:
        parties = pl.Series(list(self._row_of), dtype=pl.String)
        entries = [_SCHEMA.to_frame()]
        for month, sums in self._months.items():
            rows = np.flatnonzero(sums.billed)
            # A month's sums stand as one entry of energy for each party.
            head = {"feeder_id": self._feeder_id, "day": month, "kind": "energy", "revision": 0}
            own = {
                "party": parties[rows],
                "micro_usd": sums.micro_usd[rows],
                "energy_kwh": sums.energy_kwh[rows],
            }
            entries.append(pl.DataFrame({**head, "account": CUSTOMER, **own}, schema=_SCHEMA))
        return monthly_bills(pl.concat(entries))
