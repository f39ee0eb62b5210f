"""The retailer's profit and its bad days, with and without events."""

import math
from datetime import date

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.series import MeterSeries
from gridloop.contracts.timegrid import HOUR_S, QUARTER_H
from gridloop.programs.hedge.studies.history import PriceHistory, quarterly_means

DAY_AHEAD_SHARES = (0.0, 0.25, 0.5, 0.75, 0.9, 1.0)
ASSUMED_BASE_KW = 1.0
ASSUMED_KW_PER_DEGREE_F = 0.08
TAIL = 0.05
_WORST_DAYS = 5


class Profit(Struct, frozen=True):
    """A retailer's margin on energy, per home."""

    yearly_usd: float
    daily_deviation_usd: float
    worst_days: list[tuple[date, float]]
    expected_shortfall_usd: float
    """The mean loss on the worst 5% of days. It is negative if even those make a profit."""


class Position(Struct, frozen=True):
    day_ahead_share: float
    without_events: Profit
    with_events: Profit


class Exposure(Struct, frozen=True):
    days: int
    load_is_measured: bool
    positions: list[Position]


def exposure(
    history: PriceHistory, retail_usd_mwh: float, avoided_usd: Floats, meters: MeterSeries | None = None
) -> Exposure:
    """Profit when a share of the load is bought a day ahead, by the paper's Equation 1.

    That purchase is sunk when an event starts, so each day's ``avoided_usd`` is the same at every share.
    Without day-ahead prices, all is bought in real time.
    """
    has_day_ahead = not np.isnan(history.day_ahead_usd_mwh).all()
    ahead_usd_mwh = history.day_ahead_usd_mwh if has_day_ahead else history.price_usd_mwh
    load_mwh = _load_kw(history, meters) * QUARTER_H / KWH_PER_MWH
    usable = history.counted & ~np.isnan(ahead_usd_mwh) & ~np.isnan(load_mwh)
    whole = np.flatnonzero(np.bincount(history.day, ~usable) == 0)
    if not len(whole):
        needed = [
            name for name, given in (("day-ahead prices", has_day_ahead), ("meter readings", meters)) if given
        ]
        raise InputError(f"no day of the backtest has {' and '.join(needed)} for all its hours")
    days = [history.days[day] for day in whole]
    real_time, day_ahead = (
        np.bincount(history.day, (retail_usd_mwh - price) * load_mwh)[whole]
        for price in (history.price_usd_mwh, ahead_usd_mwh)
    )
    positions = []
    for share in DAY_AHEAD_SHARES if has_day_ahead else (0.0,):
        usual = share * day_ahead + (1 - share) * real_time
        positions.append(Position(share, profit(days, usual), profit(days, usual + avoided_usd[whole])))
    return Exposure(len(days), meters is not None, positions)


def _load_kw(history: PriceHistory, meters: MeterSeries | None) -> Floats:
    if meters is None:
        return ASSUMED_BASE_KW + ASSUMED_KW_PER_DEGREE_F * history.cooling_degrees_f
    reporting = (~np.isnan(meters.kwh)).sum(axis=1)
    read = reporting > 0
    mean_kw = np.nansum(meters.kwh, axis=1)[read] / reporting[read] * HOUR_S / meters.step_s
    return quarterly_means(meters.interval_start[read], mean_kw, meters.step_s, history.start)


def profit(days: list[date], daily_usd: Floats) -> Profit:
    worst_first = np.argsort(daily_usd, kind="stable")
    tail = worst_first[: math.ceil(round(TAIL * len(days), 6))]
    return Profit(
        yearly_usd=float(daily_usd.sum() / len({day.year for day in days})),
        daily_deviation_usd=float(daily_usd.std()),
        worst_days=[(days[day], float(daily_usd[day])) for day in worst_first[:_WORST_DAYS]],
        expected_shortfall_usd=-float(daily_usd[tail].mean()),
    )
