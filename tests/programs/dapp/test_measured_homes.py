from datetime import date, timedelta

import numpy as np
import pytest

from gridloop.contracts.series import MeterSeries
from gridloop.contracts.timegrid import day_bounds
from gridloop.feeds import read_meters
from gridloop.forecast.studies.days import Days
from gridloop.programs.dapp.history import undeclared
from gridloop.programs.dapp.planner import plan_by_reference
from gridloop.programs.dapp.studies.evaluation import evaluate

ZONE = "Etc/GMT-10"


@pytest.fixture(scope="module")
def sgsc(data):
    return read_meters([data / "homes" / "meters_sgsc.parquet"])


def season(meters, first, limit_kw=None):
    """The homes with no gap in 92 days, planned after the first 28."""
    rows = np.searchsorted(meters.interval_start, day_bounds(first, ZONE)[0]) + np.arange(92 * 48)
    whole = np.flatnonzero(np.isfinite(meters.kwh[rows]).all(axis=0))
    kwh = meters.kwh[rows][:, whole]
    homes = MeterSeries(tuple(meters.meter_ids[n] for n in whole), meters.interval_start[rows], kwh, 1800)
    # As tight as 41.7 kW is in winter: 1.4 times the mean load.
    limit_kw = limit_kw or 1.4 * 2 * kwh[28 * 48 :].sum(axis=1).mean()
    return evaluate(
        Days(homes, None, ZONE, 3600), undeclared(len(whole)), limit_kw, first + timedelta(28), None
    )


def test_the_burden_is_small_and_even_in_winter_and_every_day_has_the_least_excess(sgsc):
    result = season(sgsc, date(2013, 5, 1), 41.7)
    summary = result.summary()
    assert (summary.homes, summary.days) == (56, 64)
    assert summary.xi == pytest.approx(0.021, abs=0.0005), "the README's figure"
    assert summary.mean_shift <= 0.15
    assert summary.load_factor_after > summary.load_factor_before
    for day in result.days:
        excess_kwh = np.maximum(day.plan.limit_kw.sum(axis=1) - 41.7, 0).sum()
        assert excess_kwh == pytest.approx(day.plan.excess_kwh, abs=1e-5)
        if excess_kwh > 1e-5:
            least = plan_by_reference(day.problem, np.ones((24, 56)))
            assert excess_kwh == pytest.approx(least.excess_kwh, abs=1e-5)


@pytest.mark.parametrize("month", [2, 8, 11])
def test_it_holds_in_the_other_seasons(sgsc, month):
    summary = season(sgsc, date(2013, month, 1)).summary()
    assert summary.xi <= 0.035
    assert summary.mean_shift <= 0.15
