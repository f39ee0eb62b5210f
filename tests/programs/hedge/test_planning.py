from collections import Counter
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridloop.contracts.hedge import EventLimits, HedgeTerms, Response
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, day_bounds
from gridloop.programs.hedge.limits import opening
from gridloop.programs.hedge.planning import best_plan, count_plans, paper_choices, quarter_choices
from gridloop.programs.hedge.regressions import shifted_mwh

SEASON_END = day_bounds(date(2019, 8, 31), DEFAULT_TIMEZONE)[1]
PRICES = st.sampled_from([-20.0, 25.0, 60.0, 149.0, 150.0, 400.0, 2500.0, 9000.0])


def removed(degree_hours, hours):
    return 1.94e-5 * degree_hours - 1e-8 * degree_hours**2 + 1.58e-3 * hours - 2.07e-4 * hours**2


def recovered(degree_hours, hours):
    return 1.50e-5 * degree_hours - 1e-8 * degree_hours**2 + 1.11e-3 * hours - 1.38e-4 * hours**2


def plans(steps, lengths, rest, first=0):
    """Every list of (start, length) that fits, with its rests."""
    yield []
    for start in range(first, steps):
        for length in lengths:
            if start + length + rest <= steps:
                for others in plans(steps, lengths, rest, start + length + rest):
                    yield [(start, length), *others]


def planned_usd(choices, limits):
    return choices.value_usd[best_plan(choices, limits, DEFAULT_TIMEZONE)].sum()


def test_a_day_has_as_many_plans_as_the_paper_sampled():
    assert count_plans(24) == 5_976_577


@pytest.mark.parametrize("hours", range(12))
def test_the_count_of_plans_equals_a_listing_of_them(hours):
    assert count_plans(hours) == sum(1 for _ in plans(hours, range(1, 5), 1))


@given(st.lists(PRICES, min_size=36, max_size=36), st.floats(0, 40))
def test_the_papers_plan_equals_brute_force_on_a_short_day(prices, degrees):
    by_hour = np.reshape(prices, (9, 4))

    def reward(start, hours):
        if by_hour[start : start + hours].max() < 150:
            return -np.inf
        saved = (by_hour[start : start + hours].mean() - 60) * removed(degrees * hours, hours)
        return saved + (60 - by_hour[start + hours].mean()) * recovered(degrees * hours, hours)

    rewards = {(s, h): reward(s, h) for s in range(9) for h in range(1, 5) if s + h < 9}
    most = max(sum(rewards[event] for event in plan) for plan in plans(9, range(1, 5), 1))
    start = SEASON_END + np.arange(36) * 900
    day_end = np.full(36, start[-1] + 900)
    choices = paper_choices(
        HedgeTerms(), start, np.arange(0, 36, 4), by_hour.ravel(), np.full(36, degrees), day_end
    )
    assert planned_usd(choices, EventLimits()) == pytest.approx(most)


@given(
    st.lists(PRICES, min_size=26, max_size=26),
    st.sampled_from([None, 0, 1, 2]),
    st.sampled_from([None, 1, 2]),
    st.sampled_from([4, 6]),
    st.sampled_from([0, 86_400]),
    st.sampled_from([(0, 24), (23, 1)]),
)
def test_hindsight_equals_brute_force_under_limits_across_midnight(
    prices, per_day, per_season, rest, days_early_s, hours
):
    """Events start in 18 quarter-hours from 22:00, so that the ninth opens a day, and perhaps a season."""

    def value(start, length):
        inside = hours == (0, 24) or (start >= 4 and start + length <= 12)
        if prices[start] < 150 or not inside:
            return -np.inf
        steps = np.diff([removed(25 * q / 4, q / 4) for q in range(length + 1)])
        after = np.mean(prices[start + length : start + length + 4])
        saved = steps @ (np.array(prices[start : start + length]) - 60)
        return saved - (after - 60) * recovered(25 * length / 4, length / 4)

    def allowed(plan):
        in_day = max(Counter(start >= 8 for start, _ in plan).values(), default=0)
        in_season = len(plan) if days_early_s else in_day
        return (per_day is None or in_day <= per_day) and (per_season is None or in_season <= per_season)

    values = {(s, n): value(s, n) if s < 18 else -np.inf for s in range(21) for n in (1, 2, 3)}
    most = max(sum(values[e] for e in plan) for plan in plans(20 + rest, (1, 2, 3), rest) if allowed(plan))
    limits = EventLimits(per_day, per_season, 45, rest * 15, *hours)
    start = SEASON_END - days_early_s - 7200 + np.arange(26) * 900
    at = np.flatnonzero(np.array(prices[:18]) >= 150)
    choices = quarter_choices(HedgeTerms(), start, at, np.array(prices), np.full(26, 25.0))
    assert planned_usd(choices, limits) == pytest.approx(most)


def test_regressions_are_held_within_their_range():
    hours = np.arange(17) / 4
    mild, _ = shifted_mwh(Response(), hours, hours * 0.1)
    assert removed(0.4, 4) < removed(0.375, 3.75)
    assert (np.diff(mild) >= 0).all()
    capped, _ = shifted_mwh(Response(most_degree_hours=20), hours, hours * 30)
    assert capped[8] == pytest.approx(removed(20, 2))


def test_allowed_hours_follow_the_wall_clock_when_it_changes():
    midnight = day_bounds(date(2019, 11, 3), DEFAULT_TIMEZONE)[0]
    limits = EventLimits(from_hour=22, to_hour=3)
    assert opening(midnight, limits, DEFAULT_TIMEZONE).closes == midnight + 4 * 3600
    assert opening(midnight + 4 * 3600, limits, DEFAULT_TIMEZONE).closes == midnight + 4 * 3600
