from collections import Counter
from datetime import date

import numpy as np
import pytest

from gridloop.contracts.hedge import EventLimits, HedgeTerms
from gridloop.contracts.series import MeterSeries
from gridloop.contracts.timegrid import local_time
from gridloop.feeds import read_prices, read_weather
from gridloop.programs.hedge.studies.backtest import POLICIES, backtest, summarize
from gridloop.programs.hedge.studies.review import days_for_share, review
from gridloop.programs.hedge.studies.risk import exposure
from gridloop.studies.hedge import align
from tests.programs.hedge.histories import JULY, history, spiky

TERMS = HedgeTerms()
LIVE = ("strike", "forecast")


def summary(past, policy, terms=TERMS):
    return summarize(past, terms, policy, backtest(past, terms, policy))


@pytest.fixture(scope="module")
def houston(data):
    prices = read_prices([data / f"prices/prices_rtm_HB_HOUSTON_{y}.csv.gz" for y in range(2011, 2021)])
    return align(prices, read_weather(sorted(data.glob("weather/weather_houston_*"))), last=date(2020, 9, 1))


@pytest.mark.parametrize(("policy", "usd"), [("paper", 62.4), ("hindsight", 61.9), ("strike", 37.3)])
def test_ten_years_in_houston_give_the_reference_values(houston, policy, usd):
    assert summary(houston, policy).mean_avoided_usd == pytest.approx(usd, rel=0.03)


@pytest.mark.parametrize("year", [2021, 2023])
def test_forecast_earns_a_tenth_more_than_strike_in_years_that_it_was_not_set_on(data, year):
    prices = read_prices([data / f"prices/prices_rtm_LZ_NORTH_{year}.csv.gz"])
    north = align(prices, read_weather([data / f"weather/weather_dallas_era5_{year}.csv.gz"]))
    assert summary(north, "forecast").mean_avoided_usd >= 1.1 * summary(north, "strike").mean_avoided_usd


def test_strike_follows_a_spike_one_interval_late():
    """An hour at 95 °F is 30 degree-hours, so 1.946 kWh are removed and 1.413 recovered."""
    prices = np.full(96, 20.0)
    prices[60:64] = 1060
    events = backtest(history(prices), TERMS, "strike")
    assert (events.start.tolist(), events.length_s.tolist()) == ([JULY + 61 * 900], [3600])
    by_45_minutes = 1.94e-5 * 22.5 - 1e-8 * 22.5**2 + 1.58e-3 * 0.75 - 2.07e-4 * 0.75**2
    assert events.removed_mwh == pytest.approx([1.946e-3])
    assert events.recovered_mwh == pytest.approx([1.413e-3])
    expected = 1000 * by_45_minutes - 40 * (1.946e-3 - by_45_minutes) + 40 * 1.413e-3
    assert events.avoided_usd == pytest.approx([expected])


@pytest.mark.parametrize("policy", LIVE)
@pytest.mark.parametrize("seed", range(4))
def test_later_prices_and_weather_change_no_earlier_decision(policy, seed):
    prices, temperature = spiky(12, seed), np.full(12 * 24, 33.0)

    def running(prices, temperature):
        events = backtest(history(prices, temperature), TERMS, policy)
        on = np.zeros(len(prices) + 16, dtype=bool)
        for first, length in zip((events.start - JULY) // 900, events.length_s // 900, strict=True):
            on[first : first + length] = True
        return on

    before = running(prices, temperature)
    assert before.any()
    for cut in np.flatnonzero(np.diff(before))[-4:] + 1:
        for later in (10.0, 9000.0):
            changed, cooled = prices.copy(), temperature.copy()
            changed[cut:], cooled[cut // 4 + 1 :] = later, 24.0
            after = running(changed, cooled)
            assert (after[: cut + 1] == before[: cut + 1]).all()
            assert later == 10 or (after != before).any()


@pytest.mark.parametrize("policy", LIVE)
def test_a_lone_spike_in_a_calm_month_earns_a_live_policy_next_to_nothing(policy):
    prices = np.random.default_rng(1).uniform(20, 30, 31 * 96)
    prices[20 * 96 + 62] = 9000
    past = history(prices)
    assert summary(past, "hindsight").mean_avoided_usd > 4
    assert abs(summary(past, policy).mean_avoided_usd) < 0.1


LIMITS = {
    "events_per_day": 2,
    "events_per_season": 5,
    "longest_minutes": 90,
    "rest_minutes": 180,
    "from_hour": 6,
    "to_hour": 19,
}


def limits_broken(policy, **limits):
    """Those of ``LIMITS`` that a policy breaks when given only some, in three days of four spikes each."""
    one_day = np.repeat([25.0, 900.0] * 4 + [25.0], [8, 12, 20, 12, 8, 12, 8, 12, 4])
    past = history(np.tile(one_day, 3))
    events = backtest(past, HedgeTerms(limits=EventLimits(**limits)), policy)
    ends = events.start + events.length_s
    broken = {
        "events_per_day": max(Counter(events.days(past)).values()) > 2,
        "events_per_season": len(events.start) > 5,
        "longest_minutes": events.length_s.max() > 90 * 60,
        "rest_minutes": (events.start[1:] - ends[:-1]).min() < 180 * 60,
        "from_hour": min(local_time(start, past.timezone).hour for start in events.start) < 6,
        "to_hour": max(local_time(end - 1, past.timezone).hour for end in ends) >= 19,
    }
    return {name for name in LIMITS if broken[name]}


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_keeps_each_limit_that_it_would_otherwise_break(policy):
    assert limits_broken(policy) == set(LIMITS)
    for name, value in LIMITS.items():
        assert name not in limits_broken(policy, **{name: value})
    assert limits_broken(policy, **LIMITS) == set()


def test_only_the_papers_policy_earns_in_the_cold():
    past = history(spiky(5), temperature_c=-5.0)
    paper = summary(past, "paper")
    assert paper.cool_weather_usd == paper.mean_avoided_usd > 0
    assert [summary(past, policy).years["2019"].events for policy in POLICIES[1:]] == [0, 0, 0]


@pytest.mark.parametrize("policy", POLICIES)
def test_days_without_prices_or_weather_are_left_out_and_listed(policy):
    prices, temperature = np.tile(np.repeat([25.0, 900.0, 25.0], [56, 12, 28]), 5), np.full(120, 35.0)
    prices[96 + 5], temperature[3 * 24 + 2 : 3 * 24 + 9] = np.nan, np.nan
    found = summary(history(prices, temperature), policy)
    assert found.days_left_out == [date(2019, 7, 2), date(2019, 7, 4)]
    assert (found.years["2019"].days, found.years["2019"].days_covered) == (3, 3)


def test_profit_mixes_the_two_markets_and_events_add_the_same_at_every_share():
    prices = np.full(96, 20.0)
    prices[60:64] = 1060
    past = history(prices, day_ahead=np.full(24, 50.0))
    events = backtest(past, TERMS, "hindsight")
    two_kw = MeterSeries(("a", "b"), JULY + np.arange(24) * 3600, np.tile([1.0, 3.0], (24, 1)), 3600)
    real_time, day_ahead = 0.002 * (23 * 40 - 1000), 0.002 * 24 * 10
    for position in exposure(past, 60, events.daily_usd(past), two_kw).positions:
        usual = position.day_ahead_share * day_ahead + (1 - position.day_ahead_share) * real_time
        assert position.without_events.worst_days == [(date(2019, 7, 1), pytest.approx(usual))]
        assert position.with_events.yearly_usd == pytest.approx(usual + events.avoided_usd.sum())


def test_the_breakdowns_add_up_to_the_total():
    found = review(history(spiky(10)), TERMS, "strike")
    total = found.summaries["strike"].mean_avoided_usd
    assert found.by_month_usd[6] == pytest.approx(total)
    assert found.by_hour_usd[12:].sum() == pytest.approx(total)
    assert sum(usd for _, usd in found.best_days) == pytest.approx(total)
    assert days_for_share([(None, usd) for usd in (4, 3, 2, 2, -1)], 0.5) == 2
