"""The feeder market."""

from typing import Any

import numpy as np
import polars as pl

from gridloop.contracts.market import LocalPrice
from gridloop.feeds.export import utc_column
from gridloop.replay.program import ReplayProgram
from gridloop.replay.result import Result

_COLUMNS = (
    "price_usd_mwh",
    "supply_price_usd_mwh",
    "limit_kw",
    "unresponsive_kw",
    "margin_kw",
    "awarded_kw",
    "excess_kw",
    "constrained",
)


class Market(ReplayProgram):
    name = "market"
    services = ("forecast", "bidding", "market")
    keeps = (LocalPrice,)

    def figures(self, result: Result) -> dict[str, Any]:
        run = result.runs["market"]
        prices = run.kept(LocalPrice)
        return {
            "constrained_intervals": sum(price.constrained for price in prices),
            "congestion_rent_usd": -run.account_usd("congestion_rent"),
            "overload_cost_usd": run.account_usd("overload_cost"),
            "intervals_with_excess": sum(price.excess_kw > 0 for price in prices),
            "degraded_intervals": sum(bool(price.missing) for price in prices),
        }

    def tables(self, result: Result) -> dict[str, pl.DataFrame]:
        prices = result.runs["market"].kept(LocalPrice)
        columns = {name: [getattr(price, name) for price in prices] for name in ("feeder_id", *_COLUMNS)}
        table = pl.DataFrame(columns, schema_overrides={"limit_kw": pl.Float64})
        starts = np.array([price.interval_start for price in prices], dtype=np.int64)
        return {"market": table.insert_column(1, utc_column("interval_start_utc", starts))}


PROGRAM = Market()
