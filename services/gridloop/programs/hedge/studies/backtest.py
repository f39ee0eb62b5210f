"""What thermostat events at a strike price would have saved a retailer, per home."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Literal, get_args

import numpy as np
import polars as pl
from msgspec import Struct
from msgspec.structs import replace

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.faults import Faults
from gridloop.contracts.hedge import HedgeTerms
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.series import MeterSeries
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S, QUARTER_S
from gridloop.feeds.tables.export import utc_column
from gridloop.programs.hedge.planning import Choices, best_plan, paper_choices, quarter_choices
from gridloop.programs.hedge.policy import Conditions, PolicyState, decide
from gridloop.programs.hedge.studies import dispatch
from gridloop.programs.hedge.studies.history import PriceHistory
from gridloop.programs.hedge.studies.risk import Exposure, exposure

Policy = Literal["paper", "hindsight", "strike", "forecast"]
POLICIES: tuple[Policy, ...] = get_args(Policy)


@dataclass(frozen=True)
class Events:
    """The events of a backtest, in order. Each counts wholly on the local day of its start."""

    start: Ints
    length_s: Ints
    avoided_usd: Floats
    removed_mwh: Floats
    recovered_mwh: Floats

    def quarters(self, history: PriceHistory) -> Ints:
        """Where on the history's grid the events start."""
        return np.searchsorted(history.start, self.start, "right") - 1

    def days(self, history: PriceHistory) -> list[date]:
        return [history.days[day] for day in history.day[self.quarters(history)]]

    def daily_usd(self, history: PriceHistory) -> Floats:
        """What they avoid on each of the history's days."""
        days = history.day[self.quarters(history)]
        return np.bincount(days, self.avoided_usd, len(history.days)).astype(np.float64)

    def table(self) -> pl.DataFrame:
        return pl.DataFrame(
            [
                utc_column("start_utc", self.start),
                utc_column("end_utc", self.start + self.length_s),
                pl.Series("removed_kwh", self.removed_mwh * KWH_PER_MWH).round(4),
                pl.Series("recovered_kwh", self.recovered_mwh * KWH_PER_MWH).round(4),
                pl.Series("avoided_usd", self.avoided_usd).round(6),
            ]
        )


class Year(Struct, frozen=True):
    avoided_usd: float
    days: int
    hours: float
    events: int
    days_covered: int


class Spread(Struct, frozen=True):
    """How the years differ. A few spikes make most of the value, so the mean is no usual year."""

    median_usd: float
    lowest_usd: float
    highest_usd: float
    best_two_share: float | None
    """The two best years' share of the total, where there are at least four years and a gain."""

    @classmethod
    def of(cls, yearly_usd: list[float]) -> "Spread":
        ordered, total = sorted(yearly_usd), sum(yearly_usd)
        share = sum(ordered[-2:]) / total if len(ordered) >= 4 and total > 0 else None
        return cls(float(np.median(ordered)), ordered[0], ordered[-1], share)


class Summary(Struct, frozen=True):
    """``cool_weather_usd`` is the part of the mean from events that start at or below 65 °F."""

    policy: Policy
    strike_usd_mwh: float
    retail_usd_mwh: float
    years: dict[str, Year]
    mean_avoided_usd: float
    cool_weather_usd: float
    days_left_out: list[date]
    spread: Spread
    risk: Exposure | None = None
    format: int = 1

    def spread_in_words(self) -> str:
        if len(self.years) == 1:
            return "One year says little of the next, for a few spikes make most of the value."
        spread = self.spread
        words = (
            f"The median year is {spread.median_usd:,.2f}, the lowest {spread.lowest_usd:,.2f} and the "
            f"highest {spread.highest_usd:,.2f}."
        )
        if spread.best_two_share is not None:
            words += f" Two of the {len(self.years)} years make {spread.best_two_share:.0%} of the total."
        return words


def fits_paper(terms: HedgeTerms) -> bool:
    return terms.limits.longest_event_s >= HOUR_S and terms.response.most_hours >= 1


def backtest(history: PriceHistory, terms: HedgeTerms, policy: Policy) -> Events:
    """The events that a policy would have called. ``policy`` takes the place of the one in ``terms``."""
    _faults_in(history, terms, policy).refuse()
    price, cooling = history.billed_usd_mwh, history.cooling_degrees_f
    if policy == "paper":
        if not fits_paper(terms):
            raise InputError("the paper's events last whole hours, but the longest allowed is under an hour")
        at = np.flatnonzero(history.counted & ((history.day_end - history.start) % HOUR_S == 0))
        choices = paper_choices(
            terms,
            start=history.start,
            at=at,
            price_usd_mwh=price,
            cooling_degrees_f=cooling,
            day_end=history.day_end,
        )
    elif policy == "hindsight":
        at = np.flatnonzero(history.counted & (cooling > 0) & (price >= terms.strike_usd_mwh))
        choices = quarter_choices(terms, history.start, at, price, cooling)
    else:
        # The regressions describe air conditioning, so they can put no value on a setback of heat.
        return _live_events(history, replace(terms, policy=policy, heating=False))
    return _events(choices, *best_plan(choices, terms.limits, history.timezone))


def _faults_in(history: PriceHistory, terms: HedgeTerms, policy: Policy) -> Faults:
    faults = Faults()
    faults.instance("history, which align() makes,", history, PriceHistory)
    faults.instance("terms", terms, HedgeTerms)
    faults.one_of("policy", policy, POLICIES)
    return faults


def _events(choices: Choices, rows: Ints, columns: Ints) -> Events:
    tables = (choices.value_usd, choices.removed_mwh, choices.recovered_mwh)
    return Events(choices.start[rows], choices.length_s[columns], *(table[rows, columns] for table in tables))


def _live_events(history: PriceHistory, terms: HedgeTerms) -> Events:
    price, cooling, forecasts = history.billed_usd_mwh, history.cooling_degrees_f, terms.policy == "forecast"
    if history.dispatch_usd_mwh is None:
        expected = history.forecasts.expected_usd_mwh if forecasts else None
        at, quarters = _call_live(history, terms, QUARTER_S, history.last_price_usd_mwh, expected)
        choices = quarter_choices(terms, history.start, at, price, cooling)
        return _events(choices, np.arange(len(at)), quarters - 1)
    last = dispatch.last_prices(history.dispatch_usd_mwh, history.last_price_usd_mwh)
    expected = history.expected_on_dispatch_usd_mwh if forecasts else None
    at, intervals = _call_live(history, terms, INTERVAL_S, last, expected)
    values = dispatch.value_events(terms, at, intervals, price, cooling)
    return Events(history.start[0] + at * INTERVAL_S, intervals * INTERVAL_S, *values)


def _call_live(
    history: PriceHistory, terms: HedgeTerms, step_s: int, last: Floats, expected: Floats | None
) -> tuple[Ints, Ints]:
    """Each event's first step and its length in steps. ``last`` has the latest price at each step."""
    counted = np.repeat(history.counted, QUARTER_S // step_s)
    temperatures = np.repeat(history.temperature_c, QUARTER_S // step_s)
    highest = last if expected is None else np.fmax(last, expected[:, 0])
    state = PolicyState()
    events = []
    row = -1

    def step(row: int) -> str:
        price, temperature = (None if np.isnan(v[row]) else float(v[row]) for v in (last, temperatures))
        ahead = None if expected is None or price is None or np.isnan(expected[row, 0]) else expected[row]
        known = Conditions(int(history.start[0]) + row * step_s, price, temperature, ahead)
        return decide(state, terms, known, history.timezone).action

    # Below the strike and with no event running, a policy does nothing: those steps can be skipped.
    for first in np.flatnonzero(counted & (highest >= terms.strike_usd_mwh)).tolist():
        if first > row and step(first) == "start":
            row = first + 1
            while step(row) == "extend":
                row += 1
            events.append((first, row - first))
    at, steps = np.array(events, dtype=np.int64).reshape(-1, 2).T
    return at, steps


def summarize(history: PriceHistory, terms: HedgeTerms, policy: Policy, events: Events) -> Summary:
    """The mean is the plain mean of calendar years, with part years unscaled."""
    faults = _faults_in(history, terms, policy)
    faults.instance("events, which backtest() makes,", events, Events)
    faults.refuse()
    if not np.isin(events.start - events.start % QUARTER_S, history.start[history.counted]).all():
        raise InputError("the events come from a backtest of another history: some lie outside its days")
    days = events.days(history)
    covered = [day.year for day in history.counted_days]
    of_year = np.array([day.year for day in days])
    years = {
        str(year): Year(
            avoided_usd=float(events.avoided_usd[of_year == year].sum()),
            days=len({day for day in days if day.year == year}),
            hours=float(events.length_s[of_year == year].sum() / HOUR_S),
            events=int((of_year == year).sum()),
            days_covered=covered.count(year),
        )
        for year in sorted(set(covered))
    }
    cool = history.cooling_degrees_f[events.quarters(history)] == 0
    return Summary(
        policy=policy,
        strike_usd_mwh=terms.strike_usd_mwh,
        retail_usd_mwh=terms.retail_usd_mwh,
        years=years,
        mean_avoided_usd=float(events.avoided_usd.sum() / len(years)),
        cool_weather_usd=float(events.avoided_usd[cool].sum() / len(years)),
        days_left_out=[
            date.fromordinal(day)
            for gap in history.gaps
            for day in range(gap.first.toordinal(), gap.last.toordinal() + 1)
        ],
        spread=Spread.of([year.avoided_usd for year in years.values()]),
    )


def with_risk(summary: Summary, history: PriceHistory, events: Events, meters: MeterSeries | None) -> Summary:
    """Files that do not reach to the risk leave the rest of the summary as it is."""
    try:
        risk = exposure(history, summary.retail_usd_mwh, events.daily_usd(history), meters)
    except InputError as error:
        warn(f"profit and risk are left out: {error}")
        return summary
    return replace(summary, risk=risk)


def sweep(
    history: PriceHistory, terms: HedgeTerms, policy: Policy, strikes: Iterable[float]
) -> list[Summary]:
    """The same backtest at each strike."""
    varied = [replace(terms, strike_usd_mwh=strike) for strike in strikes]
    return [summarize(history, each, policy, backtest(history, each, policy)) for each in varied]
