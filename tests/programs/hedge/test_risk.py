from datetime import date, timedelta

import numpy as np
import pytest

from gridloop.programs.hedge.studies.backtest import Spread
from gridloop.programs.hedge.studies.risk import exposure, profit
from tests.programs.hedge.histories import history


def test_the_expected_shortfall_is_the_mean_loss_on_the_worst_twentieth_of_days():
    days = [date(2019, 1, 1) + timedelta(n) for n in range(60)]
    daily_usd = np.ones(60)
    daily_usd[[5, 20, 30, 40]] = [-3, -30, -9, -1]
    found = profit(days, daily_usd)
    assert (found.expected_shortfall_usd, found.worst_days[0]) == (14, (date(2019, 1, 21), -30))


def test_without_day_ahead_prices_all_is_bought_in_real_time():
    """At 35 °C the assumed load is 3.4 kW, so an hour 1,000 USD/MWh above the retail price loses 3.40."""
    prices = np.full(192, 60.0)
    prices[60:64] = 1060
    (position,) = exposure(history(prices), 60, np.array([2.0, 0, 0])).positions
    assert position.without_events.expected_shortfall_usd == pytest.approx(3.4)
    assert position.with_events.expected_shortfall_usd == pytest.approx(1.4)


def test_the_spread_shows_how_few_years_make_the_mean():
    assert Spread.of([10, 100, 20, 50, 20]) == Spread(20, 10, 100, 0.75)
    assert Spread.of([10, 100]).best_two_share is None
