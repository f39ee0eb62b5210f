"""The ledger as tables for people."""

from collections.abc import Iterable

import numpy as np
import polars as pl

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
