"""The questions that a retailer asks of a backtest: when the value comes, and what it does to the risk."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError
from gridloop.contracts.hedge import HedgeTerms
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.series import MeterSeries
from gridloop.contracts.timegrid import HOUR_S, QUARTER_H, local_time
from gridloop.programs.hedge.forecast.model import SPIKE_USD_MWH
from gridloop.programs.hedge.studies.backtest import (
    POLICIES,
    Events,
    Policy,
    Summary,
    backtest,
    fits_paper,
    summarize,
    sweep,
)
from gridloop.programs.hedge.studies.history import PriceHistory, quarterly_means

STRIKES_USD_MWH = (75.0, 100.0, 150.0, 200.0, 300.0, 500.0, 1000.0, 2000.0)
DAY_AHEAD_SHARES = (0.0, 0.25, 0.5, 0.75, 0.9, 1.0)
ASSUMED_BASE_KW = 1.0
ASSUMED_KW_PER_DEGREE_F = 0.08
_WORST_DAYS = 5


class Profit(Struct, frozen=True):
    """A retailer's margin on energy, per home."""

    yearly_usd: float
    daily_deviation_usd: float
    worst_days: list[tuple[date, float]]


class Position(Struct, frozen=True):
    day_ahead_share: float
    without_events: Profit
    with_events: Profit


@dataclass(frozen=True)
class Exposure:
    days: int
    load_is_measured: bool
    positions: list[Position]


@dataclass(frozen=True)
class SpikeChances:
    """The quarter-hours whose forecast chance of a spike lay in one range."""

    least: float
    most: float
    quarters: int
    forecast: float
    happened: float


@dataclass(frozen=True)
class Review:
    """Values by month and by hour are means over the years, and belong to the chosen policy."""

    policy: Policy
    terms: HedgeTerms
    history: PriceHistory
    events: Events
    summaries: dict[Policy, Summary]
    by_month_usd: Floats
    by_hour_usd: Floats
    best_days: list[tuple[date, float]]
    sweeps: dict[Policy, list[Summary]]
    spike_chances: list[SpikeChances]
    exposure: Exposure | None


def review(
    history: PriceHistory, terms: HedgeTerms, policy: Policy, meters: MeterSeries | None = None
) -> Review:
    policies = [each for each in POLICIES if each != "paper" or fits_paper(terms)]
    called = {each: backtest(history, terms, each) for each in policies}
    summaries = {each: summarize(history, terms, each, events) for each, events in called.items()}
    events, years = called[policy], len(summaries[policy].years)
    starts = [local_time(start, history.timezone) for start in events.start.tolist()]
    months, hours = np.array([(s.month - 1, s.hour) for s in starts], dtype=np.int64).reshape(-1, 2).T
    daily = daily_usd(history, events)
    strikes = sorted({*STRIKES_USD_MWH, terms.strike_usd_mwh})
    return Review(
        policy=policy,
        terms=terms,
        history=history,
        events=events,
        summaries=summaries,
        by_month_usd=np.bincount(months, events.avoided_usd, 12) / years,
        by_hour_usd=np.bincount(hours, events.avoided_usd, 24) / years,
        best_days=[
            (history.days[day], float(daily[day])) for day in np.argsort(-daily, kind="stable") if daily[day]
        ],
        sweeps={each: sweep(history, terms, each, strikes) for each in policies},
        spike_chances=spike_chances(history),
        exposure=exposure(history, terms, events, meters),
    )


def daily_usd(history: PriceHistory, events: Events) -> Floats:
    days = history.day[events.quarters(history)]
    return np.bincount(days, events.avoided_usd, len(history.days)).astype(np.float64)


def days_for_share(best_days: list[tuple[date, float]], share: float) -> int | None:
    """How few days make this share of the total, if the total is a gain."""
    totals = np.cumsum([usd for _, usd in best_days])
    return int(np.argmax(totals >= share * totals[-1])) + 1 if len(totals) and totals[-1] > 0 else None


def spike_chances(history: PriceHistory) -> list[SpikeChances]:
    known = history.counted & ~np.isnan(history.forecasts.spike_chance)
    chance, spiked = history.forecasts.spike_chance[known], history.price_usd_mwh[known] >= SPIKE_USD_MWH
    edges = [0.0, 0.01, 0.05, 0.2, 0.5, 0.8, 1.0]
    ranges = np.digitize(chance, edges[1:-1])
    return [
        SpikeChances(edges[n], edges[n + 1], int(rows.sum()), chance[rows].mean(), spiked[rows].mean())
        for n in range(len(edges) - 1)
        if (rows := ranges == n).any()
    ]


def exposure(
    history: PriceHistory, terms: HedgeTerms, events: Events, meters: MeterSeries | None = None
) -> Exposure | None:
    """Profit when a share of the load is bought a day ahead, by the paper's Equation 1.

    That purchase is sunk when an event starts, so events add the same amount at every share.
    """
    if np.isnan(history.day_ahead_usd_mwh).all():
        return None
    load_mwh = _load_kw(history, meters) * QUARTER_H / KWH_PER_MWH
    usable = history.counted & ~np.isnan(history.day_ahead_usd_mwh) & ~np.isnan(load_mwh)
    whole = np.flatnonzero(np.bincount(history.day, ~usable) == 0)
    if not len(whole):
        needed = "day-ahead prices and meter readings" if meters else "day-ahead prices"
        raise InputError(f"no day of the backtest has {needed} for all its hours")
    days = [history.days[day] for day in whole]
    real_time, day_ahead = (
        np.bincount(history.day, (terms.retail_usd_mwh - price) * load_mwh)[whole]
        for price in (history.price_usd_mwh, history.day_ahead_usd_mwh)
    )
    avoided = daily_usd(history, events)[whole]
    positions = []
    for share in DAY_AHEAD_SHARES:
        usual = share * day_ahead + (1 - share) * real_time
        positions.append(Position(share, _profit(days, usual), _profit(days, usual + avoided)))
    return Exposure(len(days), meters is not None, positions)


def _load_kw(history: PriceHistory, meters: MeterSeries | None) -> Floats:
    if meters is None:
        return ASSUMED_BASE_KW + ASSUMED_KW_PER_DEGREE_F * history.cooling_degrees_f
    reporting = (~np.isnan(meters.kwh)).sum(axis=1)
    read = reporting > 0
    mean_kw = np.nansum(meters.kwh, axis=1)[read] / reporting[read] * HOUR_S / meters.step_s
    return quarterly_means(meters.interval_start[read], mean_kw, meters.step_s, history.start)


def _profit(days: list[date], daily: Floats) -> Profit:
    worst = [(days[day], float(daily[day])) for day in np.argsort(daily, kind="stable")[:_WORST_DAYS]]
    return Profit(float(daily.sum() / len({day.year for day in days})), float(daily.std()), worst)
