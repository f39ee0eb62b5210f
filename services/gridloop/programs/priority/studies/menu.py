"""What a menu would have meant: its interruptions in its own history, and its promise in a later one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.series import PriceSeries
from gridloop.programs.priority.menu import Menu, Option, expected_prices, option_names
from gridloop.programs.priority.steering import steered
from gridloop.programs.priority.studies.series import YEAR_S


@dataclass(frozen=True)
class Record:
    """How one option fared. Counts and hours are scaled to a year of 365 days."""

    reliability: float
    interruptions_per_year: float
    interrupted_hours_per_year: float
    mean_interruption_hours: float
    longest_interruption_hours: float
    supply_cost_usd_mwh: float
    """The wholesale cost of a strip that is used whenever it is served, per MWh of strip."""


@dataclass(frozen=True)
class Operation:
    """One option in a later history, decided on the last price that had been published."""

    color: str
    promised: float
    steered: Record
    fixed: Record
    hindsight: Record
    """The one fixed threshold that would have kept the promise, which only the period's end reveals."""


def interruptions(prices: PriceSeries, served: Bools) -> Ints:
    """The length, in intervals, of each unbroken interruption. A gap in the prices ends one."""
    goes_on = np.concatenate([[False], ~served[:-1] & (np.diff(prices.interval_start) == prices.step_s)])
    return np.bincount(np.cumsum(~served & ~goes_on)[~served])[1:]


def record(prices: PriceSeries, served: Bools) -> Record:
    hours = interruptions(prices, served) * (prices.step_s / 3600)
    per_year = YEAR_S / (len(served) * prices.step_s)
    return Record(
        reliability=float(served.mean()),
        interruptions_per_year=len(hours) * per_year,
        interrupted_hours_per_year=float(hours.sum()) * per_year,
        mean_interruption_hours=float(hours.mean()) if len(hours) else 0.0,
        longest_interruption_hours=float(hours.max(initial=0)),
        supply_cost_usd_mwh=float((prices.price_usd_mwh * served).mean()),
    )


def break_even_charge_usd_mwh(option: Option, fared: Record) -> float:
    """The least priority charge that covers the supply of a strip that is used whenever it is served."""
    return max(round(fared.supply_cost_usd_mwh - option.service_charge_usd_mwh * fared.reliability, 9), 0.0)


def served_in_history(menu: Menu, prices: PriceSeries) -> Bools:
    return np.array([prices.price_usd_mwh <= option.threshold_usd_mwh for option in menu.options])


def operate(menu: Menu, history: PriceSeries, later: PriceSeries) -> Sequence[Operation]:
    """Run a later history as one contract period, with the steering that the live processor uses."""
    known = np.concatenate([history.price_usd_mwh[-1:], later.price_usd_mwh[:-1]])
    promised = [option.reliability for option in menu.options]
    served = steered(known, later.step_s, promised, expected_prices(history.price_usd_mwh))
    return [
        Operation(
            color=name,
            promised=option.reliability,
            steered=record(later, row),
            fixed=record(later, known <= option.threshold_usd_mwh),
            hindsight=record(later, known <= np.quantile(known, option.reliability, method="inverted_cdf")),
        )
        for name, option, row in zip(option_names(len(promised)), menu.options, served, strict=True)
    ]
