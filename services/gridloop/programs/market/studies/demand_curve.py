"""The demand curve of one order book, against the simpler models."""

import math
from dataclasses import dataclass

import numpy as np

from gridloop.contracts.demand_curve import LOW_ENTROPY, DemandCurve
from gridloop.contracts.errors import InputError
from gridloop.programs.market.comparison import MODELS, running_shares
from gridloop.programs.market.curve import FEWEST_BIDS, Demand, Range
from gridloop.programs.market.studies.order_book import OrderBook

_CHECKED_SHARES = np.arange(0.5, 100) / 100


@dataclass(frozen=True)
class ModelError:
    """Errors are shares of the responsive load, and positive where a model expects too much."""

    load_kw: float | None
    error: float | None
    """At the cleared price."""
    mean_error: float
    """Without its sign, over the prices of the bids."""


@dataclass(frozen=True)
class Leaving:
    price_usd_mwh: float
    fitted_kw: float
    by_bids_kw: float


@dataclass(frozen=True)
class BookCurve:
    bids: int
    entropy: float | None
    diverse: bool | None
    price_usd_mwh: float | None
    """The cleared price, or the one that was given."""
    load_kw: float | None
    fit: DemandCurve | None
    no_fit: str | None
    a: float | None
    b: float | None
    """With ``a``, the curve as the paper writes it."""
    models: dict[str, ModelError]
    leaving: list[Leaving]
    """From the cleared price, or without one from a price at which all bids run."""


def fit_book(
    book: OrderBook,
    price_cap_usd_mwh: float,
    price_usd_mwh: float | None = None,
    unresponsive_kw: float = 0.0,
    asked_usd_mwh: tuple[float, ...] = (),
) -> BookCurve:
    for name, value in (("--price", price_usd_mwh), *(("--at", asked) for asked in asked_usd_mwh)):
        if value is not None and not abs(value) <= 1e12:
            raise InputError(f"{name} must be a price, not {value:g}")
    if not 0 <= unresponsive_kw <= 1e12:
        raise InputError(f"--unresponsive-kw must be a number from 0 up, not {unresponsive_kw:g}")
    cleared = book.clear(price_cap_usd_mwh)
    if price_usd_mwh is None and not book.buys.all():
        price_usd_mwh = cleared.price_usd_mwh
    prices = np.maximum(book.price_usd_mwh[book.buys], -price_cap_usd_mwh)
    demand = Demand(prices, book.power_kw[book.buys], price_cap_usd_mwh)
    start = -math.inf if price_usd_mwh is None else price_usd_mwh
    count, entropy = len(demand.price_usd_mwh), demand.entropy(Range(), 0)
    load_kw = None if price_usd_mwh is None else unresponsive_kw + demand.firm_kw + demand.running_kw(start)
    known = (count, entropy, None if entropy is None else entropy >= LOW_ENTROPY, price_usd_mwh, load_kw)
    if (curve := demand.curve(unresponsive_kw, start)) is None:
        few = f"it needs {FEWEST_BIDS} bids to buy under the cap, and there are {count}"
        reason = few if count < FEWEST_BIDS else "the central 60% of the bids all have one price"
        return BookCurve(*known, None, reason, None, None, {}, [])
    leaving = [
        Leaving(asked, curve.leaving_kw(start, asked), demand.running_kw(start) - demand.running_kw(asked))
        for asked in asked_usd_mwh
    ]
    models = _errors(demand, curve, price_usd_mwh)
    return BookCurve(*known, curve, None, 2 * curve.elasticity, 1 / curve.spread_usd_mwh, models, leaving)


def _errors(demand: Demand, curve: DemandCurve, price_usd_mwh: float | None) -> dict[str, ModelError]:
    checked = np.quantile(demand.price_usd_mwh, _CHECKED_SHARES).tolist()
    gaps = [
        np.subtract(running_shares(curve, p), demand.running_kw(p) / curve.responsive_kw) for p in checked
    ]
    means = np.abs(gaps).mean(axis=0).tolist()
    if price_usd_mwh is None:
        return {name: ModelError(None, None, mean) for name, mean in zip(MODELS, means, strict=True)}
    actual = curve.at_price_kw / curve.responsive_kw
    return {
        name: ModelError(curve.unresponsive_kw + share * curve.responsive_kw, share - actual, mean)
        for name, share, mean in zip(MODELS, running_shares(curve, price_usd_mwh), means, strict=True)
    }
