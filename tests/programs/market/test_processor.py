import numpy as np
import pytest

from gridloop.contracts.controls import OperatorLimit, OptOut
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.market import Awards, Bids, LoadForecast, LocalPrice
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.rejection import Rejection
from tests.hosts import LiveFeeder

START = 1_565_900_100
HOMES = ("a", "b", "c")


@pytest.fixture
def feeder():
    return LiveFeeder("market", START, {home: {"program": "market"} for home in HOMES}, limit_kw=20.0)


def clear(feeder, prices, unresponsive_kw=10.0, margin_kw=0.0):
    when = {"interval_start": feeder.now}
    price = {"point": "HB_SOUTH", "market": "dispatch", "step_s": 300, "price_usd_mwh": (30.0,)}
    feeder.send(WholesalePrices(**feeder.header(feeder_id=""), **when, **price))
    feeder.send(LoadForecast(**feeder.header(), **when, unresponsive_kw=unresponsive_kw, margin_kw=margin_kw))
    bids = {"price_usd_mwh": np.array(prices, dtype=float), "power_kw": np.full(3, 4.0)}
    feeder.send(Bids(**feeder.header(), **when, home_ids=HOMES, **bids))
    feeder.tick()
    return feeder.of(LocalPrice)[-1], feeder.of(Awards)[-1].power_kw.tolist()


def test_with_room_the_price_is_the_wholesale_price_and_an_equal_bid_trades(feeder):
    price, awards_kw = clear(feeder, [80, 30, 29.9])
    assert (price.price_usd_mwh, price.constrained, price.missing, awards_kw) == (30, False, (), [4, 4, 0])


def test_the_first_appliance_that_does_not_fit_under_the_margin_sets_the_price(feeder):
    price, awards_kw = clear(feeder, [50, 80, 40], margin_kw=2.5)
    assert (price.price_usd_mwh, price.constrained, price.excess_kw, awards_kw) == (50, True, 0, [0, 4, 0])


def test_a_home_beyond_its_limit_is_served_and_the_excess_is_said(feeder):
    price, awards_kw = clear(feeder, [10_000, 9000, 40], unresponsive_kw=23.0)
    assert (price.price_usd_mwh, price.excess_kw, awards_kw) == (10_000, 7, [4, 0, 0])


def test_no_home_always_loses_a_tie(feeder):
    wins = np.sum([clear(feeder, [60, 60, 60], unresponsive_kw=15.0)[1] for _ in range(150)], axis=0) / 4
    assert wins.sum() == 150
    assert wins.min() >= 35


def test_the_lower_of_the_operators_and_the_networks_limit_holds(feeder):
    feeder.send(OperatorLimit(**feeder.header(), limit_kw=15.0))
    limits = {"limit_kw": (18.0, 12.0), "binding": ("x", "x")}
    feeder.send(FeederLimits(**feeder.header(), horizon="now", interval_start=START, **limits))
    assert [clear(feeder, [1, 1, 1])[0].limit_kw for _ in range(3)] == [15, 12, 15]


def test_late_bids_and_bids_of_a_home_that_opted_out_are_refused(feeder):
    clear(feeder, [1, 1, 1])
    late = {"home_ids": ("a",), "price_usd_mwh": np.array([99.0]), "power_kw": np.array([4.0])}
    feeder.send(Bids(**feeder.header(), interval_start=START, **late))
    feeder.send(OptOut(**feeder.header(), home_id="b", until=START + 9000))
    clear(feeder, [1, 90, 90])
    assert [(r.reason[:4], r.home_ids) for r in feeder.of(Rejection)] == [("late", ("a",)), ("the ", ("b",))]
    assert feeder.of(Awards)[-1].home_ids == ("a", "c")


def test_with_no_input_it_still_publishes_and_names_its_stand_ins(feeder):
    feeder.tick()
    (price,) = feeder.of(LocalPrice)
    assert price.price_usd_mwh == 60
    assert [words.partition(":")[0] for words in price.missing] == ["forecasts", "wholesale-prices"]
