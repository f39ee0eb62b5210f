"""The questions that a retailer asks of a backtest: when the value comes, and what it does to the risk."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.hedge import HedgeTerms
from gridloop.contracts.series import MeterSeries
from gridloop.contracts.timegrid import local_time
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
    with_risk,
)
from gridloop.programs.hedge.studies.history import PriceHistory

STRIKES_USD_MWH = (75.0, 100.0, 150.0, 200.0, 300.0, 500.0, 1000.0, 2000.0)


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


def review(
    history: PriceHistory, terms: HedgeTerms, policy: Policy, meters: MeterSeries | None = None
) -> Review:
    policies = [each for each in POLICIES if each != "paper" or fits_paper(terms)]
    called = {each: backtest(history, terms, each) for each in policies}
    summaries = {each: summarize(history, terms, each, events) for each, events in called.items()}
    events, years = called[policy], len(summaries[policy].years)
    summaries[policy] = with_risk(summaries[policy], history, events, meters)
    starts = [local_time(start, history.timezone) for start in events.start.tolist()]
    months, hours = np.array([(s.month - 1, s.hour) for s in starts], dtype=np.int64).reshape(-1, 2).T
    daily = events.daily_usd(history)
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
    )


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
