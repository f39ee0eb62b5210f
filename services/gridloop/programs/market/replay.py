"""The feeder market."""

from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.market import CreditStatement, LocalPrice
from gridloop.feeds.tables.export import utc_column
from gridloop.programs.market.bidding.devices import unknown_device
from gridloop.programs.market.control_group import FEWEST_HOMES, TOO_FEW_HOMES, measured_homes
from gridloop.programs.market.figures import curve_figures, device_figures, gains_by_group, over_export_limit
from gridloop.replay.inputs import Inputs
from gridloop.replay.program import ReplayProgram
from gridloop.replay.runs import Run, Runs
from gridloop.runtime.homes.roster import Roster

_COLUMNS = (
    "price_usd_mwh",
    "supply_price_usd_mwh",
    "limit_kw",
    "unresponsive_kw",
    "margin_kw",
    "awarded_kw",
    "excess_kw",
    "constrained",
    "sold_kw",
    "export_constrained",
    "guard_kw",
    "guarded",
    "entropy",
)
_CURVE_COLUMNS = ("responsive_kw", "middle_usd_mwh", "spread_usd_mwh", "elasticity")


class MarketReplay(ReplayProgram):
    follows_limit = True
    also_without_network = True
    keeps = (LocalPrice, CreditStatement)

    def enrol(self, inputs: Inputs, run: str, feeder: Feeder, homes: list[Home]) -> tuple[Feeder, list[Home]]:
        for home in homes:
            if fault := unknown_device(home):
                raise InputError(fault)
        if 0 < measured_homes(Roster(feeder, homes)).sum() < FEWEST_HOMES:
            warn(f"{feeder.feeder_id}: {TOO_FEW_HOMES}")
        return replace(feeder, market=replace(feeder.market, bidding=inputs.scenario.bidding)), homes

    def figures(self, result: Runs) -> dict[str, Any]:
        run = result.runs["market"]
        prices = run.kept(LocalPrice)
        return {
            "constrained_intervals": sum(price.constrained for price in prices),
            "congestion_rent_usd": -run.account_usd("congestion_rent"),
            "overload_cost_usd": run.account_usd("overload_cost"),
            "intervals_with_excess": sum(price.excess_kw > 0 for price in prices),
            "degraded_intervals": sum(bool(price.missing) for price in prices),
            "guarded_intervals": sum(price.guarded for price in prices),
            "export_constrained_intervals": sum(price.export_constrained for price in prices),
            "intervals_over_export_limit": over_export_limit(run),
            "credit_statements": [_statement(each) for each in credit_statements(run)],
            "demand_curve": curve_figures(prices),
            "devices": device_figures(result, run),
        }

    def tables(self, result: Runs) -> dict[str, pl.DataFrame]:
        prices = result.runs["market"].kept(LocalPrice)
        columns = {name: [getattr(price, name) for price in prices] for name in ("feeder_id", *_COLUMNS)}
        for name in _CURVE_COLUMNS:
            columns[name] = [price.curve and getattr(price.curve, name) for price in prices]
        optional = ("limit_kw", "guard_kw", "entropy", *_CURVE_COLUMNS)
        table = pl.DataFrame(columns, schema_overrides=dict.fromkeys(optional, pl.Float64))
        starts = np.array([price.interval_start for price in prices], dtype=np.int64)
        return {
            "market": table.insert_column(1, utc_column("interval_start_utc", starts)),
            "market_gains": pl.DataFrame(gains_by_group(result, result.runs["market"])),
        }


def credit_statements(run: Run) -> list[CreditStatement]:
    """The last one of each feeder and month."""
    return list({(each.feeder_id, each.month): each for each in run.kept(CreditStatement)}.values())


def _statement(said: CreditStatement) -> dict[str, Any]:
    return {
        "feeder_id": said.feeder_id,
        "month": f"{said.month:%Y-%m}",
        "status": said.status,
        "following_homes": said.following_homes,
        "measured_value_usd": said.value_usd.value,
        "measured_value_error_usd": said.value_usd.standard_error,
        "carried_usd": said.carried_usd,
        "credit_usd": said.credit_usd,
    }
