"""Individual power profiles, beside one time-of-use price for all."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from gridloop.contracts.arrays import Floats
from gridloop.contracts.dapp import DappSettings, FeederPlan
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import warn
from gridloop.contracts.ledger import Postings
from gridloop.contracts.timegrid import HOUR_S
from gridloop.feeds.tables.export import utc_column
from gridloop.programs.dapp.rates import open_ratios, recovering, scaled
from gridloop.programs.dapp.tariff import ABOVE_LIMIT, charges
from gridloop.replay.inputs import Inputs
from gridloop.replay.plan import Plan
from gridloop.replay.program import ReplayProgram
from gridloop.replay.runs import Run, Runs
from gridloop.replay.trial import Rates, try_rates

TIME_OF_USE = "time_of_use"
_DEFAULT_LIMIT_SHARE = 0.8


class DappReplay(ReplayProgram):
    follows_limit = True
    keeps = (FeederPlan,)

    def companions(self, inputs: Inputs) -> tuple[str, ...]:
        return (TIME_OF_USE,)

    def enrol(self, inputs: Inputs, run: str, feeder: Feeder, homes: list[Home]) -> tuple[Feeder, list[Home]]:
        if feeder.limit_kw is None:
            peak_kw = inputs.calibration.peak_kw[inputs.feeder_number(feeder)]
            feeder = replace(feeder, limit_kw=round(_DEFAULT_LIMIT_SHARE * peak_kw, 3))
        if run == TIME_OF_USE:
            writers = tuple(writer for writer in feeder.writers if writer in ("simulator", "settlement"))
            feeder = replace(feeder, writers=writers, dapp=replace(feeder.dapp, pricing="time_of_use"))
        return feeder, homes

    def rates(self, inputs: Inputs, own_run: Callable[[], Plan]) -> Rates | None:
        given = inputs.scenario.dapp
        names = open_ratios(given)
        if given.pricing != "individual" or not names:
            return None
        tried = [partial(_at_prices, scaled(given, 0.0, names)), partial(_at_prices, given)]
        trial = try_rates(own_run(), charges, tried)
        # What is left at prices of zero was billed at the flat rate, or at a price that was given.
        left_usd, bills_usd = trial.bills_usd
        found = recovering(given, earned=bills_usd - left_usd, due=trial.due_usd - left_usd, names=names)
        if found is None:
            warn("no low price for DAPP would earn the flat rate's margin, so the default ratios hold")
            return None
        return partial(_at_prices, found)

    def figures(self, result: Runs) -> dict[str, Any]:
        run, slots = result.runs["dapp"], planned_slots(result)
        shares, settings = shares_above_limit(run), run.feeders[0].feeder.dapp
        return {
            "low_ratio": settings.low_ratio,
            "high_ratio": settings.high_ratio,
            "sell_ratio": settings.sell_ratio,
            "planned_excess_kwh": float((slots["excess_kw"] * slots["step_s"]).sum()) / HOUR_S,
            "slots_with_excess": int((slots["excess_kw"] > 0).sum()),
            "share_above_limit": float(shares.mean()),
            "share_above_limit_spread": float(shares.std()),
        }

    def tables(self, result: Runs) -> dict[str, pl.DataFrame]:
        return {"dapp": planned_slots(result)}


def _at_prices(settings: DappSettings, feeder: Feeder) -> Feeder:
    """The time-of-use companion keeps its own prices."""
    return replace(feeder, dapp=settings) if feeder.dapp.pricing == "individual" else feeder


def planned_slots(result: Runs) -> pl.DataFrame:
    """The plan that held in each slot of each feeder, without the day that was planned and never run."""
    starts, rows = set(result.inputs.interval_start.tolist()), {}
    for plan in result.runs["dapp"].kept(FeederPlan):
        excess_kw = {overload.interval_start: overload.excess_kw for overload in plan.overloads}
        for slot, start in enumerate(range(plan.interval_start, plan.expires_at, plan.step_s)):
            if start in starts:
                values = (
                    plan.limit_kw[slot],
                    plan.other_kw[slot],
                    plan.planned_kw[slot],
                    excess_kw.get(start, 0.0),
                )
                rows[plan.feeder_id, start] = (plan.feeder_id, start, plan.step_s, *values)
    schema = {"feeder_id": pl.String, "interval_start_utc": pl.Int64, "step_s": pl.Int64}
    powers = dict.fromkeys(("limit_kw", "other_kw", "planned_kw", "excess_kw"), pl.Float64)
    table = pl.DataFrame(list(rows.values()), {**schema, **powers}, orient="row")
    return table.with_columns(utc_column("interval_start_utc", table["interval_start_utc"].to_numpy()))


def shares_above_limit(run: Run) -> Floats:
    """The part of each home's energy that was billed at the high price."""
    row_of = {home.account: row for row, home in enumerate(run.homes)}
    above_kwh = np.zeros(len(run.homes))
    for postings in run.kept(Postings):
        if postings.kind == ABOVE_LIMIT:
            above_kwh[[row_of[party] for party in postings.parties]] += postings.energy_kwh
    return np.divide(above_kwh, run.energy_kwh, out=np.zeros_like(above_kwh), where=run.energy_kwh > 0)
