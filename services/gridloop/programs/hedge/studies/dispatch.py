"""The live policies on 5-minute dispatch prices, while 15-minute prices settle."""

import math

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.hedge import RECOVERY_S, HedgeSettings, HedgeTerms
from gridloop.contracts.series import PriceSeries, check_dispatch
from gridloop.contracts.timegrid import INTERVAL_H, INTERVAL_S, QUARTER_S
from gridloop.programs.hedge.conditions import from_now
from gridloop.programs.hedge.forecast.model import HORIZON
from gridloop.programs.hedge.forecast.prices import observe_day_ahead
from gridloop.programs.hedge.forecast.processor import PriceForecastState, outlook_at, take_prices
from gridloop.programs.hedge.regressions import running_total, shifted_mwh

PER_QUARTER = QUARTER_S // INTERVAL_S
_STALE_S = HedgeSettings().stale_minutes * 60


def on_grid(dispatch: PriceSeries, start: Ints, counted: Bools) -> Floats:
    """The three prices of each quarter-hour from ``start``, in one row. Missing ones are NaN."""
    check_dispatch(dispatch, np.add.outer(start[counted], np.arange(0, QUARTER_S, INTERVAL_S)).ravel())
    prices = np.full(len(start) * PER_QUARTER, np.nan)
    rows = (dispatch.interval_start - start[0]) // INTERVAL_S
    inside = (rows >= 0) & (rows < len(prices))
    prices[rows[inside]] = dispatch.price_usd_mwh[inside]
    return prices


def last_prices(dispatch_usd_mwh: Floats, ended_usd_mwh: Floats) -> Floats:
    """Each interval's dispatch price. In a gap, the one before it or the last settled, as live.

    ``ended_usd_mwh`` has the price of the quarter-hour before each quarter-hour.
    """
    rows = np.arange(len(dispatch_usd_mwh))
    dispatched = np.maximum.accumulate(np.where(np.isnan(dispatch_usd_mwh), -len(rows), rows))
    settled = np.repeat(ended_usd_mwh, PER_QUARTER)
    settled_from = rows - rows % PER_QUARTER - PER_QUARTER
    fresh = (rows - dispatched - 1) * INTERVAL_S <= _STALE_S
    newer = (dispatched > settled_from) | np.isnan(settled)
    dispatch = np.where(fresh, dispatch_usd_mwh[np.maximum(dispatched, 0)], np.nan)
    return np.where(newer, dispatch, settled)


def expected_prices(
    start: int,
    dispatch_usd_mwh: Floats,
    ended_usd_mwh: Floats,
    temperature_c: Floats,
    day_ahead: list[tuple[int, int, float]],
) -> Floats:
    """What the forecast service would have said in each interval, by that service's own functions.

    ``day_ahead`` has each hour's time of publication, start and price, in order.
    """
    state = PriceForecastState()
    expected = np.full((len(dispatch_usd_mwh), HORIZON + 1), np.nan)
    coming = day_ahead[::-1]
    ended, temperatures = ended_usd_mwh.tolist(), temperature_c.tolist()
    outlook = None
    for row, price in enumerate(dispatch_usd_mwh.tolist()):
        now, quarter = start + row * INTERVAL_S, row // PER_QUARTER
        while coming and coming[-1][0] <= now:
            observe_day_ahead(state.learner, *coming.pop()[1:])
        news = {} if math.isnan(price) else {now: price}
        if now % QUARTER_S == 0 and not math.isnan(ended[quarter]):
            news |= dict.fromkeys(range(now - QUARTER_S, now, INTERVAL_S), ended[quarter])
        if news:
            take_prices(state, news, None if math.isnan(temperatures[quarter]) else temperatures[quarter])
        outlook = outlook_at(state, now) or outlook
        if outlook:
            ahead = from_now(outlook.start, outlook.expected_usd_mwh, now)
            expected[row, : len(ahead)] = ahead
            expected[row, len(ahead) :] = ahead[-1]
    return expected


def value_events(
    terms: HedgeTerms, at: Ints, intervals: Ints, price_usd_mwh: Floats, cooling_degrees_f: Floats
) -> Floats:
    """Rows of the USD avoided, the MWh removed and the MWh recovered, for events on the 5-minute grid.

    Prices and degrees are by the quarter-hour. The rule is that of ``planning.quarter_choices``.
    """
    margin = np.repeat(price_usd_mwh, PER_QUARTER) - terms.retail_usd_mwh
    cooling = np.repeat(cooling_degrees_f, PER_QUARTER)
    values = np.zeros((3, len(at)))
    for number, (first, count) in enumerate(zip(at.tolist(), intervals.tolist(), strict=True)):
        rows = np.minimum(first + np.arange(count + RECOVERY_S // INTERVAL_S), len(margin) - 1)
        during, after = rows[:count], rows[count:]
        hours = np.arange(count + 1, dtype=np.float64) * INTERVAL_H
        removed, recovered = shifted_mwh(terms.response, hours, running_total(cooling[during]) * INTERVAL_H)
        avoided = np.diff(removed) @ margin[during] - recovered[-1] * margin[after].mean()
        values[:, number] = avoided, removed[-1], recovered[-1]
    return values
