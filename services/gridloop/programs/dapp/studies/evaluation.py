"""DAPP on measured homes: plan each day from the days before it, then see what the limits ask of them."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.dapp import RATIOS, DappSettings
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import HOUR_S
from gridloop.feeds.tables.export import utc_column
from gridloop.feeds.tables.table import listing
from gridloop.forecast.homes import learn_homes, new_homes, predict_homes
from gridloop.forecast.studies.days import Days
from gridloop.programs.dapp.fairness import shift_share
from gridloop.programs.dapp.history import Declared, claims, day_problem, new_history, remember
from gridloop.programs.dapp.planner import Plan, plan
from gridloop.programs.dapp.problem import Problem
from gridloop.programs.dapp.rates import recovering

# A home that has been silent for longer is taken to have left, and gets no share of the feeder.
_SILENT_DAYS = 7


@dataclass(frozen=True)
class PlannedDay:
    date: date
    problem: Problem
    plan: Plan


@dataclass(frozen=True)
class Evaluation:
    """Tables have a row per slot and a column per meter, and NaN where there was no reading or no plan."""

    meter_ids: tuple[str, ...]
    timezone: str
    feeder_kw: float
    days: list[PlannedDay]
    slot_start: Ints
    measured_kw: Floats
    limit_kw: Floats
    action_kw: Floats

    @property
    def shifts(self) -> Floats:
        """Each home's mean share of demand above its limit, or NaN if it was never judged."""
        shift = shift_share(self.measured_kw, self.limit_kw)
        slots = np.isfinite(shift).sum(axis=0)
        return np.where(slots > 0, np.nansum(shift, axis=0) / np.maximum(slots, 1), np.nan)

    @property
    def before_kw(self) -> Floats:
        return _feeder_kw(self.measured_kw)

    @property
    def after_kw(self) -> Floats:
        return _feeder_kw(self.measured_kw + np.nan_to_num(self.action_kw))

    def break_even(self) -> DappSettings | None:
        """The prices at which the judged slots earn what the flat rate would, if no home responds."""
        usual = DappSettings()
        judged = np.isfinite(self.measured_kw + self.limit_kw)
        net_kw = self.measured_kw[judged]
        above_kw = (net_kw - self.limit_kw[judged]).clip(min=0)
        earned = (
            usual.low_ratio * (net_kw.clip(min=0) - above_kw)
            + usual.high_ratio * above_kw
            + usual.sell_ratio * net_kw.clip(max=0)
        )
        return recovering(usual, earned=float(earned.sum()), due=float(net_kw.sum()))

    def summary(self) -> "Summary":
        shifts, before_kw, after_kw = self.shifts, self.before_kw, self.after_kw
        prices = self.break_even()
        return Summary(
            xi=float(np.nanstd(shifts)),
            mean_shift=float(np.nanmean(shifts)),
            load_factor_before=_load_factor(before_kw),
            load_factor_after=_load_factor(after_kw),
            excess_kwh=sum(day.plan.excess_kwh for day in self.days),
            peak_before_kw=float(np.nanmax(before_kw)),
            peak_after_kw=float(np.nanmax(after_kw)),
            homes=int(np.isfinite(shifts).sum()),
            days=len(self.days),
            days_with_excess=sum(day.plan.excess_kwh > 0 for day in self.days),
            break_even=None if prices is None else {name: getattr(prices, name) for name in RATIOS},
        )

    def table(self) -> pl.DataFrame:
        home, slot = np.nonzero(np.isfinite(self.limit_kw).T)
        values = {"limit_kw": self.limit_kw, "store_kw": self.action_kw, "measured_kw": self.measured_kw}
        return pl.DataFrame(
            [
                pl.Series("meter_id", self.meter_ids).gather(home),
                utc_column("interval_start_utc", self.slot_start[slot]),
                *(pl.Series(name, kw[slot, home].round(6) + 0.0) for name, kw in values.items()),
            ]
        )


@dataclass(frozen=True)
class Summary:
    xi: float
    mean_shift: float
    load_factor_before: float | None
    load_factor_after: float | None
    excess_kwh: float
    peak_before_kw: float
    peak_after_kw: float
    homes: int
    days: int
    days_with_excess: int
    break_even: dict[str, float] | None = None
    """The price ratios for a feeder's ``dapp`` settings. None if the homes give more than they take."""


def evaluate(
    days: Days,
    declared: Declared,
    feeder_kw: float,
    first: date | None,
    last: date | None,
    guaranteed_hours: float = 1.0,
    progress: Callable[[float], None] = lambda _: None,
) -> Evaluation:
    asked = first, last
    first, last = days.span(first, last)
    if asked[0] not in (None, first) or asked[1] not in (None, last):
        warn(f"only {first} to {last} can be planned: the readings run from {days.first} to {days.last}")
    ids, slot_h = days.meters.meter_ids, days.step_s / HOUR_S
    models, history = new_homes(len(ids), days.step_s), new_history(len(ids))
    silent_days = np.full(len(ids), np.inf)
    planned: list[PlannedDay] = []
    rows: list[tuple[Ints, Floats, Floats, Floats]] = []
    above_contract = np.zeros(len(ids), bool)

    dates = days.between(days.first, last)
    for number, day in enumerate(map(days.on, dates)):
        limit_kw, action_kw = np.full((2, *day.power_kw.shape), np.nan)
        homes = np.flatnonzero(silent_days < _SILENT_DAYS)
        if day.date >= first and len(homes):
            expected_kw, deviation_kw = predict_homes(models, day.slots, day.temperature_c)
            problem = day_problem(
                demand_kw=expected_kw[:, homes],
                feeder_kw=np.full(len(day.slots), feeder_kw),
                slot_h=slot_h,
                declared=declared.of(homes),
                variation_kw=history.variation_kw[homes],
                guaranteed_hours=guaranteed_hours,
            )
            made = plan(problem, claims(deviation_kw, history.favor)[:, homes])
            limit_kw[:, homes], action_kw[:, homes] = made.limit_kw, made.action_kw
            above_contract[homes] |= (problem.demand_kw > problem.contract_kw).any(axis=0)
            planned.append(PlannedDay(day.date, problem, made))
            rows.append((day.slots.start, day.power_kw, limit_kw, action_kw))
        models = learn_homes(models, day.slots, day.power_kw, day.temperature_c)
        history = remember(history, day.power_kw, limit_kw, slot_h)
        silent_days = np.where(np.isfinite(day.power_kw).any(axis=0), 0, silent_days + 1)
        progress((number + 1) / len(dates))

    if not any(np.isfinite(power_kw + limit_kw).any() for _, power_kw, limit_kw, _ in rows):
        raise InputError(f"no home has readings from {first} to {last}, and in the week before them")
    result = Evaluation(ids, days.timezone, feeder_kw, planned, *map(np.concatenate, zip(*rows, strict=True)))
    gaps = np.isfinite(result.limit_kw) & np.isnan(result.measured_kw)
    if gaps.any():
        names = listing([ids[home] for home in np.flatnonzero(gaps.any(axis=0))], 5)
        warn(f"{gaps.sum():,} planned slots have no reading and are left out of the results, for {names}")
    if above_contract.any():
        names = listing([ids[home] for home in np.flatnonzero(above_contract)], 5)
        warn(f"forecasts were above the contract for {names}; give their contracts with --homes")
    return result


def _feeder_kw(power_kw: Floats) -> Floats:
    return np.where(np.isfinite(power_kw).any(axis=1), np.nansum(power_kw, axis=1), np.nan)


def _load_factor(load_kw: Floats) -> float | None:
    peak_kw = np.nanmax(load_kw)
    return float(np.nanmean(load_kw) / peak_kw) if peak_kw > 0 else None
