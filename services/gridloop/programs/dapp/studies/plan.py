"""One plan from a file of expected use, and a file of the homes' contracts and batteries."""

import math
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.readings import MOST_HOME_KW
from gridloop.contracts.series import MeterSeries
from gridloop.contracts.timegrid import DAY_S, HOUR_S, day_bounds, iso
from gridloop.feeds.series.steps import step_text
from gridloop.feeds.tables.export import utc_column
from gridloop.feeds.tables.table import listing, read_table
from gridloop.programs.dapp.history import DEFAULT_CONTRACT_KW, Declared, claims, day_problem, undeclared
from gridloop.programs.dapp.planner import Plan, plan, plan_by_reference
from gridloop.programs.dapp.problem import Problem
from gridloop.solver.highs import Limits

_LONGEST_S = 7 * DAY_S + HOUR_S


@dataclass(frozen=True)
class Planned:
    meter_ids: tuple[str, ...]
    slot_start: Ints
    problem: Problem
    plan: Plan

    def overloads(self) -> list[tuple[str, float]]:
        slots = np.flatnonzero(self.plan.excess_kw)
        return [(iso(int(self.slot_start[slot])), float(self.plan.excess_kw[slot])) for slot in slots]

    def summary(self) -> dict[str, object]:
        return {
            "excess_kwh": self.plan.excess_kwh,
            "homes": len(self.meter_ids),
            "slots": len(self.slot_start),
            "solver": self.plan.solver,
            "over_contract_kwh": float(
                (self.problem.demand_kw - self.plan.demand_kw).sum() * self.problem.slot_h
            ),
            "overloads": [{"interval_start_utc": start, "excess_kw": kw} for start, kw in self.overloads()],
        }

    def table(self) -> pl.DataFrame:
        homes, slots = len(self.meter_ids), len(self.slot_start)
        return pl.DataFrame(
            [
                pl.Series("meter_id", self.meter_ids).gather(np.repeat(np.arange(homes), slots)),
                utc_column("interval_start_utc", np.tile(self.slot_start, homes)),
                pl.Series("limit_kw", self.plan.limit_kw.T.ravel().round(9) + 0.0),
                pl.Series("planned_kw", self.plan.planned_kw.T.ravel().round(9) + 0.0),
            ]
        )


def check_terms(limit_kw: float, guaranteed_hours: float) -> None:
    if not (math.isfinite(limit_kw) and 0 < limit_kw <= 1e9):
        raise InputError(f"--limit-kw must be above 0 and at most 1e9, not {limit_kw:g}")
    if not 0 <= guaranteed_hours <= 23:
        raise InputError(f"--guaranteed-hours must be from 0 to 23, not {guaranteed_hours:g}")


def read_homes(file: Path | None, meter_ids: tuple[str, ...]) -> Declared:
    """An empty cell, like a home that the file lacks, gets the default."""
    declared = undeclared(len(meter_ids))
    if file is None:
        return declared
    table = read_table(file, ("meter_id",))
    columns = {
        "contract_kw": declared.contract_kw,
        "storage_kwh": declared.storage_kwh,
        "storage_kw": declared.storage_kw,
    }
    if not table.first_of(*columns):
        table.require(*columns)
    if absent := [column for column in columns if not table.has(column)]:
        warn(f"{table.file}: has no column {', '.join(absent)}, so the default holds for every home")
    rows: dict[str, int] = {}
    for row, name in enumerate(table.texts("meter_id")):
        if rows.setdefault(name, row) != row:
            raise table.error(row, f"meter {listing([name])} is listed twice")
    homes = np.array([home for home, name in enumerate(meter_ids) if name in rows], dtype=np.int64)
    for column, values in columns.items():
        given = table.numbers(column, np.nan)
        table.refuse((given < 0) | (given > MOST_HOME_KW), column, "which is not from 0 to 1000")
        if column == "contract_kw":
            table.refuse(given == 0, column, "but a contract must be above 0")
        given = given[[rows[meter_ids[home]] for home in homes.tolist()]]
        values[homes] = np.where(np.isnan(given), values[homes], given)
    if missing := [name for name in meter_ids if name not in rows]:
        warn(
            f"{table.file}: has no row for {listing(missing, 5)}; planned with a contract of "
            f"{DEFAULT_CONTRACT_KW:g} kW and no battery"
        )
    return declared


def expected_use(
    forecast: MeterSeries, place: str, first: date | None, last: date | None, timezone: str
) -> MeterSeries:
    """The slots to plan, with a home's missing ones filled in from its neighbours in time."""
    if forecast.step_s > HOUR_S:
        raise InputError(f"has slots of {step_text(forecast.step_s)}; an hour is the longest", file=place)
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}")
    start = forecast.interval_start
    keep = start >= (day_bounds(first, timezone)[0] if first else 0)
    keep &= start < (day_bounds(last, timezone)[1] if last else np.inf)
    homes = np.flatnonzero(np.isfinite(forecast.kwh[keep]).any(axis=0))
    span = f"{iso(int(start[0]))} to {iso(int(start[-1]))}"
    if not len(homes):
        raise InputError(f"has nothing between --from and --to: it runs from {span}", file=place)
    length_s = int(keep.sum()) * forecast.step_s
    if length_s > _LONGEST_S:
        cause = f"runs from {span}, but a plan covers a week at most; choose days with --from and --to"
        raise InputError(cause, file=place)
    if length_s > DAY_S + HOUR_S:
        warn(f"{place}: its {length_s / HOUR_S:g} hours are planned as one stretch, with one day's guarantee")

    ids, start, kwh = tuple(forecast.meter_ids[h] for h in homes), start[keep], forecast.kwh[keep][:, homes]
    for slot, home in np.argwhere(np.abs(kwh) * HOUR_S / forecast.step_s > MOST_HOME_KW)[:1]:
        cause = f"{listing([ids[home]])} has {kwh[slot, home]:g} kWh at {iso(int(start[slot]))}"
        raise InputError(f"{cause}, which is more than {MOST_HOME_KW:g} kW; is the unit right?", file=place)
    missing = np.isnan(kwh)
    if missing.any():
        warn(
            f"{place}: has no value for {_cells(missing, ids, start)}; "
            "each is filled in from the home's slots before and after it"
        )
    for home in np.flatnonzero(missing.any(axis=0)):
        known = ~missing[:, home]
        kwh[:, home] = np.interp(start, start[known], kwh[known, home])
    return MeterSeries(ids, start, kwh, forecast.step_s)


def plan_forecast(
    forecast: MeterSeries,
    declared: Declared,
    limit_kw: float,
    guaranteed_hours: float,
    reference: Limits | None,
) -> Planned:
    """``reference`` asks for the linear program, within those limits."""
    slot_h, ids = forecast.step_s / HOUR_S, forecast.meter_ids
    demand_kw, unknown = forecast.kwh / slot_h, np.zeros(len(ids))
    problem = day_problem(
        demand_kw,
        feeder_kw=np.full(len(demand_kw), limit_kw),
        slot_h=slot_h,
        declared=declared,
        variation_kw=unknown,
        guaranteed_hours=guaranteed_hours,
    )
    # A file says nothing of its errors, which for a home are about as large as its use.
    claim_kw = claims((np.abs(demand_kw) + np.abs(demand_kw).mean(axis=0)) / 2, unknown)
    made = plan(problem, claim_kw) if reference is None else plan_by_reference(problem, claim_kw, reference)
    if reference is not None and made.solver != "lp":
        warn("the linear program ran out of time, so the plan is the fast path's, which has the same excess")
    if (over := demand_kw > problem.contract_kw).any():
        cut_kwh = (demand_kw - made.demand_kw).sum() * slot_h
        outcome = (
            f"{cut_kwh:.4g} kWh that no store can cover is left out" if cut_kwh > 1e-9 else "stores cover it"
        )
        warn(
            f"the forecast is above the contract for {_cells(over, ids, forecast.interval_start)}; {outcome}"
        )
    planned = Planned(ids, forecast.interval_start, problem, made)
    if overloads := planned.overloads():
        slots = listing([f"{start} by {kw:.4g} kW" for start, kw in overloads], 6)
        warn(f"no plan fits {limit_kw:g} kW; the best is over it by {made.excess_kwh:.4g} kWh: at {slots}")
        padding_kwh = (made.limit_kw - np.maximum(made.planned_kw, 0))[made.excess_kw > 0].sum() * slot_h
        if padding_kwh > 1e-6:
            warn(
                f"{padding_kwh:.4g} kWh in those slots is guaranteed room, not demand; see --guaranteed-hours"
            )
    return planned


def _cells(chosen: Bools, ids: tuple[str, ...], start: Ints) -> str:
    cells = np.argwhere(chosen.T)
    named = ", ".join(f"{listing([ids[home]])} at {iso(int(start[slot]))}" for home, slot in cells[:3])
    return named + (f" and {len(cells) - 3:,} more slots" if len(cells) > 3 else "")
