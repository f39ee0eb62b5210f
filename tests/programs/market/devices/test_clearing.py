"""The feeder's auction with sellers and a limit on export."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridloop.contracts.devices import Battery, Car
from gridloop.contracts.enrolment import Feeder, Home, MarketSettings
from gridloop.contracts.market import Awards, Bids, LoadForecast, LocalPrice
from gridloop.contracts.rejection import Rejection
from gridloop.programs import PROGRAMS
from gridloop.programs.market.supply import Offers, Supply, clear_feeder
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import ActiveDecisions, reason, signals_at
from tests.hosts import LiveFeeder

START = 1_565_900_100
ORDERS = st.lists(st.tuples(st.integers(-50, 120), st.integers(1, 9)), min_size=1, max_size=8)


def clear(bids, offers, supply, parts=True):
    (price, kw), (ask, offer_kw) = (np.array(side, dtype=float).T for side in (bids, offers))
    count = len(bids)
    return clear_feeder(
        price, kw, supply, lambda: np.arange(count), Offers(ask, offer_kw), lambda: np.full(count, parts)
    )


@given(ORDERS, ORDERS, st.integers(-20, 60), st.integers(0, 15), st.integers(0, 15))
def test_divisible_books_clear_at_the_linear_programs_welfare_and_nobody_regrets_it(
    bids, offers, grid, room, out
):
    cleared = clear(bids, offers, Supply(float(grid), 10_000.0, room, 0.0, out))
    (price, kw), (ask, offer_kw) = (np.array(side, dtype=float).T for side in (bids, offers))
    net = np.r_[np.ones(len(bids)), -np.ones(len(offers))]
    cost = np.r_[grid - price, ask - grid]
    best = linprog(cost, [net, -net], [room, out], bounds=[(0, most) for most in (*kw, *offer_kw)])
    taken_kw = np.r_[cleared.awards_kw, cleared.sold_kw]
    assert cost @ taken_kw == pytest.approx(best.fun, abs=1e-6)
    assert -out - 1e-6 <= cleared.awarded_kw == pytest.approx(net @ taken_kw)
    assert cleared.awarded_kw <= room + 1e-6
    surplus = np.r_[price - cleared.price_usd_mwh, cleared.price_usd_mwh - ask]
    assert surplus @ taken_kw == pytest.approx(surplus.clip(0) @ np.r_[kw, offer_kw], abs=1e-6)


def test_a_battery_relieves_a_full_feeder_at_its_offer():
    cleared = clear([(200, 4), (150, 4), (50, 4)], [(90, 5)], Supply(30.0, 1e4, 6.0, 0.0), parts=False)
    assert (cleared.price_usd_mwh, cleared.awards_kw.tolist(), cleared.sold_kw.tolist()) == (
        90,
        [4, 4, 0],
        [2],
    )


def test_a_whole_appliance_takes_up_excess_solar_before_any_is_curtailed():
    cleared = clear([(20, 4), (10, 4), (-5, 4)], [(0, 10)], Supply(30.0, 1e4, 50.0, 0.0, 7.0), parts=False)
    assert (cleared.price_usd_mwh, cleared.awards_kw.tolist(), cleared.awarded_kw) == (20, [4, 0, 0], -6)
    assert (cleared.export_constrained, cleared.constrained) == (True, False)


@pytest.fixture
def feeder():
    homes = {name: {"program": "market", "car": Car(), "battery": Battery()} for name in "ab"}
    feeder = LiveFeeder("market", START, homes | {"c": {"program": "market"}})
    feeder.send(LoadForecast(**feeder.header(), interval_start=START, unresponsive_kw=5.0, margin_kw=0.0))
    return feeder


def bid(feeder, device, home, known_at=START, **columns):
    arrays = {name: np.array([float(value)]) for name, value in columns.items()}
    header = feeder.header(known_at=known_at)
    feeder.send(Bids(**header, interval_start=START, device=device, home_ids=(home,), **arrays))


def test_offers_of_a_car_of_an_unknown_battery_and_under_ones_own_bid_are_refused(feeder):
    for device, home, ask in (
        ("car", "a", 20),
        ("battery", "c", 20),
        ("battery", "a", 5),
        ("battery", "b", 20),
    ):
        bid(feeder, device, home, price_usd_mwh=10, power_kw=5, offer_usd_mwh=ask, offer_kw=3)
    feeder.tick()
    assert {(refusal.home_ids, refusal.reason) for refusal in feeder.of(Rejection)} == {
        (("a",), "the device can only draw power, and cannot sell"),
        (("c",), "the home has no battery enrolled"),
        (("a",), "offer_usd_mwh is not above the device's own bid"),
    }
    (awards,) = feeder.of(Awards)
    assert (awards.home_ids, awards.power_kw.tolist(), feeder.of(LocalPrice)[0].sold_kw) == (("b",), [-3], 3)


def test_a_bid_or_an_offer_far_above_the_enrolled_rating_is_refused_and_the_rest_trade(feeder):
    bid(feeder, "hvac", "a", price_usd_mwh=9000, power_kw=400)
    bid(feeder, "battery", "b", price_usd_mwh=10, power_kw=5, offer_usd_mwh=20, offer_kw=50)
    bid(feeder, "hvac", "c", price_usd_mwh=90, power_kw=4)
    feeder.tick()
    refused = {(refusal.home_ids, refusal.reason) for refusal in feeder.of(Rejection)}
    assert refused == {((home,), "its power is above the enrolled rating") for home in "ab"}
    assert [(awards.home_ids, awards.power_kw.tolist()) for awards in feeder.of(Awards)] == [(("c",), [4])]


def test_a_later_bid_withdraws_an_earlier_offer(feeder):
    for home in "ab":
        bid(feeder, "battery", home, START - 5, price_usd_mwh=10, power_kw=5, offer_usd_mwh=20, offer_kw=3)
    bid(feeder, "battery", "a", price_usd_mwh=99, power_kw=5)
    feeder.tick()
    assert feeder.of(Awards)[0].power_kw.tolist() == [5, -3]


def test_a_device_cannot_lift_the_rebound_guard_by_its_own_word():
    feeder = LiveFeeder(
        "market", START, {"a": {"program": "market"}}, market=MarketSettings(rebound_guard=True)
    )
    columns = {"price_usd_mwh": np.array([90.0]), "power_kw": np.array([4.0])}
    feeder.send(Bids(**feeder.header(), interval_start=START, home_ids=("a",), usual_kw=1e6, **columns))
    feeder.tick()
    assert 4 <= feeder.of(LocalPrice)[0].guard_kw <= 8
    assert feeder.of(Awards)[0].power_kw.tolist() == [4]


def test_the_household_is_told_that_its_car_cannot_be_full(feeder):
    bid(feeder, "car", "a", price_usd_mwh=10_000, power_kw=7.2, shortfall_kwh=3.6)
    decisions = ActiveDecisions()
    decisions.take([m for m in feeder.tick() if isinstance(m, Awards | LocalPrice)], START)
    home = Home(**feeder.header(), home_id="a", account="a", program="market", car=Car())
    roster = Roster(Feeder(**feeder.header(), writers=()), [home])
    words = reason(
        PROGRAMS.signal_rules(),
        decisions,
        roster,
        START,
        signals_at(PROGRAMS.signal_rules(), decisions, roster, START),
        0,
    )
    assert "cannot be full in time: it is charging as fast as it can, and will be 3.6 kWh short" in words
