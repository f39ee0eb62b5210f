"""The strike is 150 USD/MWh and the retail price 60. At 35 °C it is 30 °F above the balance point."""

import numpy as np
import pytest

from gridloop.contracts.hedge import Curve, EventLimits, HedgeTerms, Response
from gridloop.programs.hedge.policy import Conditions, PolicyState, decide
from tests.rosters import MIDNIGHT

BY_TIME = Response(removed=Curve(0, 0, 0.004, 0), recovered=Curve(0, 0, 0.002, 0))
"""Each quarter-hour removes 1 kWh, and half of that is recovered in the hour after the event."""
BY_HEAT = Response(removed=Curve(1e-4, 0, 0, 0), recovered=Curve(5e-5, 0, 0, 0))
"""The same at 40 °F above the balance point, and less in proportion."""


class Retailer:
    def __init__(self, policy="strike", response=BY_TIME, heating=True, **limits):
        self.terms = HedgeTerms(
            policy=policy, limits=EventLimits(**limits), response=response, heating=heating
        )
        self.state = PolicyState()

    def at(self, hour, price=1000, temperature_c=35, expected=None, minute=0):
        """Hours count from a midnight in August."""
        expected = None if expected is None else np.array(expected, dtype=float)
        known = Conditions(MIDNIGHT + hour * 3600 + minute * 60, price, temperature_c, expected)
        return decide(self.state, self.terms, known, "America/Chicago")

    def short_event(self, hour):
        first = self.at(hour)
        self.at(hour, price=20, minute=15)
        return first.reason if first.action == "wait" else first.action


def test_a_days_events_are_limited_and_counted_anew_from_local_midnight():
    retailer, used_up = Retailer(events_per_day=2), "the day's events are used up"
    tried = [retailer.short_event(hour) for hour in (10, 12, 23, 24, 26, 28)]
    assert tried == ["start", "start", used_up, "start", "start", used_up]


def test_a_seasons_events_are_limited_and_counted_anew_in_september():
    retailer, used_up = Retailer(events_per_season=2), "the season's events are used up"
    tried = [retailer.short_event(days_on * 24) for days_on in (0, 1, 22, 23, 24, 25)]
    assert tried == ["start", "start", used_up, "start", "start", used_up]


@pytest.mark.parametrize("limit", ["events_per_day", "events_per_season"])
def test_a_limit_of_zero_allows_no_event(limit):
    assert Retailer(**{limit: 0}).at(14).action == "wait"


def test_homes_rest_after_an_event():
    retailer = Retailer(rest_minutes=120)
    retailer.short_event(10)
    assert retailer.at(12, minute=14) == ("wait", "homes are resting after the last event")
    assert retailer.at(12, minute=15).action == "start"


@pytest.mark.parametrize(
    ("terms", "minutes"),
    [
        ({}, 240),
        ({"longest_minutes": 100}, 90),
        ({"response": Response(most_hours=2)}, 120),
        ({"from_hour": 13, "to_hour": 15}, 45),
    ],
)
def test_an_event_lasts_the_whole_quarter_hours_that_its_tightest_limit_allows(terms, minutes):
    retailer = Retailer(**terms)
    retailer.at(14, minute=5)
    assert retailer.at(14, minute=minutes).action == "extend"
    assert retailer.at(14, minute=minutes + 5) == ("end", "the event is as long as the limits allow")


def test_an_event_whose_end_is_noticed_late_has_ended_at_its_limit():
    retailer = Retailer(longest_minutes=60)
    retailer.at(14)
    retailer.at(18)
    assert (retailer.state.started, retailer.state.ended) == (None, MIDNIGHT + 15 * 3600)


def test_an_event_needs_a_quarter_hour_within_the_allowed_hours():
    outside = "wait", "it is outside the allowed hours"
    assert Retailer(from_hour=13, to_hour=19).at(12, minute=55) == outside
    assert Retailer(from_hour=13, to_hour=19).at(18, minute=50) == outside
    assert Retailer(from_hour=13, to_hour=19).at(18, minute=45).action == "start"


def test_an_event_follows_the_strike_but_lasts_at_least_a_quarter_hour():
    retailer = Retailer()
    prices = {0: 149, 5: 150, 15: 20, 20: 150, 25: 149}
    assert [retailer.at(14, price, expected=[9000], minute=minute) for minute, price in prices.items()] == [
        ("wait", "the price is below the strike"),
        ("start", "the price, 150 USD/MWh, is at or above the strike of 150"),
        ("extend", "an event lasts at least 15 minutes"),
        ("extend", "the price, 150 USD/MWh, is still at or above the strike"),
        ("end", "the price, 149 USD/MWh, is below the strike"),
    ]


def test_stale_prices_start_no_event_and_end_a_running_one_at_once():
    retailer = Retailer()
    assert retailer.at(13, price=None) == ("wait", "prices are stale")
    retailer.at(14)
    assert retailer.at(14, price=None, minute=5) == ("end", "prices are stale")


def test_without_heating_an_event_needs_weather_known_to_be_above_65_f():
    for temperature_c in (None, -5, 33 / 1.8):
        decision = Retailer(heating=False).at(14, temperature_c=temperature_c)
        assert decision == ("wait", "it is not known to be warm enough for cooling")
    assert Retailer(heating=False).at(14, temperature_c=18.5).action == "start"
    assert Retailer().at(14, temperature_c=-5).action == "start"


@pytest.mark.parametrize(
    ("heating", "temperatures_c", "degree_hours"),
    [
        (True, [35, None, 10, 35], 15 + 15 + 7.5),
        (False, [35, None, 10, 35], 30),
        (True, [None, 35, 35, 35], 30),
    ],
)
def test_degree_hours_count_the_last_known_temperature(heating, temperatures_c, degree_hours):
    retailer = Retailer(heating=heating)
    for half_hours, temperature_c in enumerate(temperatures_c):
        retailer.at(14, temperature_c=temperature_c, minute=30 * half_hours)
    assert retailer.state.degree_hours == pytest.approx(degree_hours)


@pytest.mark.parametrize("response", [BY_TIME, BY_HEAT])
def test_a_forecast_can_start_an_event_or_put_it_off(response):
    def first(price, expected, **limits):
        return Retailer("forecast", response, **limits).at(14, price, expected=expected, minute=30)

    assert first(20, [149, 60]) == ("wait", "the price is below the strike")
    assert first(20, [150, 60]) == (
        "start",
        "the expected price, 150 USD/MWh, is at or above the strike of 150",
    )
    assert first(200, [50, 60]) == ("wait", "recovery is expected to cost more than an event would save")
    later = "wait", "a later start is expected to earn more"
    assert first(200, [300, 400, 60], longest_minutes=15) == later
    assert first(200, [300, 400, 60], longest_minutes=30).action == "start"
    # A better quarter-hour at 15:00 is worth waiting for only if the allowed hours include it.
    assert first(200, [300, 60, 400, 60], longest_minutes=15, to_hour=16) == later
    assert first(200, [300, 60, 400, 60], longest_minutes=15, to_hour=15).action == "start"
    assert first(200, [300, 400, 60], longest_minutes=15, to_hour=15) == later


@pytest.mark.parametrize(
    ("removed", "recovered", "action"),
    [
        # A quarter-hour removes 1 kWh, and 0.94 or 1.06 is recovered.
        (BY_TIME.removed, Curve(0, 0, 0, 0.015), "start"),
        (BY_TIME.removed, Curve(0, 0, 0, 0.017), "wait"),
        # Its 7.5 degree-hours remove 0.75 kWh, and 0.73 or 0.79 is recovered.
        (BY_HEAT.removed, Curve(0, 1.3e-5, 0, 0), "start"),
        (BY_HEAT.removed, Curve(0, 1.4e-5, 0, 0), "wait"),
    ],
)
def test_at_a_steady_price_an_event_starts_only_if_its_first_quarter_hour_saves_energy(
    removed, recovered, action
):
    retailer = Retailer("forecast", Response(removed=removed, recovered=recovered))
    assert retailer.at(14, expected=[1000]).action == action


@pytest.mark.parametrize(
    ("response", "minute", "expected", "usd"),
    [
        # 1 kWh more at a margin of 1,000, and 0.5 kWh not recovered at a mean margin of 250.
        (BY_TIME, 15, [1060, 60], "1.125"),
        (BY_HEAT, 15, [1060, 60], "0.844"),
        # The limit leaves 3 kWh to remove, and half of them are recovered, at the same margin.
        (BY_TIME, 15, [1060], "1.500"),
        # It leaves 10 minutes, or 2/3 kWh.
        (BY_TIME, 50, [1260], "0.400"),
    ],
)
def test_an_event_runs_on_while_a_later_end_is_expected_to_earn_more(response, minute, expected, usd):
    retailer = Retailer("forecast", response, longest_minutes=60)
    retailer.at(14)
    decision = retailer.at(14, 20, expected=expected, minute=minute)
    assert decision == ("extend", f"running on is expected to earn {usd} USD more per home than ending")


def test_an_event_ends_when_no_later_end_is_expected_to_earn_more():
    retailer = Retailer("forecast")
    retailer.at(14)
    decision = retailer.at(14, expected=[60], minute=15)
    assert decision == ("end", "no later end is expected to earn more than recovering now")
