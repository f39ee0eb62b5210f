import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from gridloop.contracts.errors import InputError
from gridloop.contracts.priority import PrioritySettings
from gridloop.contracts.series import PriceSeries
from gridloop.feeds import read_prices
from gridloop.programs.priority.menu import make_menu, with_offers
from gridloop.programs.priority.studies.menu import interruptions, served_in_history

APPENDIX = np.array([20.0, 50, 86, 60, 40, 90, 32, 55, 80, 10])
SHARES = (0.2, 0.4, 0.8)


def test_appendix_2b_gives_the_thesis_menu_and_interruptions():
    menu = make_menu(APPENDIX, SHARES, 100)
    assert [o.min_value_usd_mwh for o in menu.options] == [20, 30.5, 58]
    assert [o.priority_charge_usd_mwh for o in menu.options] == [4, 10.1, 33.3]
    served = served_in_history(menu, PriceSeries(3600 * np.arange(10), APPENDIX, 3600))
    assert ["".join("+" if on else "-" for on in row) for row in served] == [
        "+--------+",
        "+---+-+--+",
        "++-++-++++",
    ]


def test_a_service_charge_comes_off_the_priority_charge_in_proportion_to_reliability():
    menu = make_menu(APPENDIX, SHARES, 100, 10)
    assert [o.priority_charge_usd_mwh for o in menu.options] == pytest.approx([2, 6.1, 25.3])


@st.composite
def menus(draw):
    chance = np.random.default_rng(draw(st.integers(0, 10**6)))
    prices = (chance.lognormal(3, draw(st.floats(0.2, 1.2)), draw(st.integers(8, 300))) - 3).round(
        draw(st.integers(0, 2))
    )
    shares = [share / 100 for share in draw(st.sets(st.integers(10, 100), min_size=1, max_size=4))]
    try:
        return prices, make_menu(prices, shares, None, draw(st.sampled_from([0, 2, 8])))
    except InputError:
        assume(False)


@given(menus())
def test_no_customer_value_prefers_an_option_meant_for_another(case):
    _, menu = case
    starts = [o.min_value_usd_mwh for o in menu.options]
    values = np.concatenate(
        [np.linspace(0, menu.max_value_usd_mwh, 300), starts, np.array(starts) - 1e-4]
    ).clip(0)
    gains = [
        o.reliability * (values - o.service_charge_usd_mwh) - o.priority_charge_usd_mwh for o in menu.options
    ]
    surplus = np.array([0 * values, *gains])
    meant = np.searchsorted(starts, values, side="right")
    assert (surplus[meant, np.arange(len(values))] >= surplus.max(axis=0) - 1e-7).all()
    assert min(o.priority_charge_usd_mwh for o in menu.options) >= 0


@given(menus())
def test_each_reliability_is_the_mean_share_of_lower_prices_over_its_values(case):
    prices, menu = case
    edges = [*(o.min_value_usd_mwh for o in menu.options), menu.max_value_usd_mwh]
    for option, (low, high) in zip(menu.options, pairwise(edges), strict=True):
        values = low + (high - low) * (np.arange(4000) + 0.5) / 4000
        assert (prices <= values[:, None]).mean() == pytest.approx(option.reliability, abs=5e-4)


def test_the_top_values_that_admit_a_menu_on_real_prices(data):
    prices = read_prices([data / "prices/prices_rtm_HB_SOUTH_2018.csv.gz"]).price_usd_mwh
    assert make_menu(prices, max_value_usd_mwh=500).max_value_usd_mwh == 500
    for top in (300, 1000):
        with pytest.raises(InputError, match="admits no menu") as refusal:
            make_menu(prices, max_value_usd_mwh=top)
    found = re.search(r"--max-value (\S+) would work \(any from (\S+) to (\S+)\)", str(refusal.value))
    example, low, high = map(float, found.groups())
    for top in (example, low, high):
        make_menu(prices, max_value_usd_mwh=top)
    for top in (low - 0.02, high + 0.02):
        with pytest.raises(InputError):
            make_menu(prices, max_value_usd_mwh=top)


@pytest.mark.parametrize("top", [None, 110])
def test_too_high_a_service_charge_is_refused_with_the_highest_that_works(top):
    with pytest.raises(InputError, match="negative") as refusal:
        make_menu(APPENDIX, SHARES, top, 25)
    most = float(re.search(r"from 0 to ([\d.]+) would", str(refusal.value))[1])
    assert make_menu(APPENDIX, SHARES, top, most).options[0].priority_charge_usd_mwh < 0.01
    with pytest.raises(InputError):
        make_menu(APPENDIX, SHARES, top, most + 0.02)


def test_reliabilities_that_admit_no_menu_are_refused_with_some_that_do():
    prices = np.linspace(10, 100, 200)
    with pytest.raises(InputError, match="no top value") as refusal:
        make_menu(prices, (0.05, 0.9, 0.91))
    others = re.search(r"--reliabilities (\S+) would", str(refusal.value))[1]
    assert len(make_menu(prices, [float(each) for each in others.split(",")]).options) == 3


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        ((60, 85, 99), "0.6,0.85,0.99"),
        ((0, 0.5), "above 0"),
        ((0.5, np.nan), "at most 1"),
        ((0.5, 0.5), "same"),
    ],
)
def test_reliabilities_that_are_no_shares_are_refused(shares, words):
    with pytest.raises(InputError, match=words):
        make_menu(APPENDIX, shares)


def test_a_price_that_never_changes_admits_no_menu():
    with pytest.raises(InputError, match="vary too little"):
        make_menu(np.full(50, 30.0))


def test_a_gap_in_the_prices_ends_an_interruption():
    prices = PriceSeries(900 * np.array([0, 1, 2, 3, 9, 10, 11]), np.zeros(7), 900)
    assert interruptions(prices, np.array([0, 1, 0, 0, 0, 1, 1], dtype=bool)).tolist() == [1, 2, 1]


def test_a_shorter_strip_pays_for_the_dearest_hours():
    prices = np.where(np.arange(24) < 8, 45.0, 30.0)
    red = with_offers(PrioritySettings(), prices, np.arange(24), (8,)).red
    # Above the service charge of 25, eight hours hold 8 * 20 of 8 * 20 + 16 * 5.
    assert red.charged(8).priority_charge_usd_mwh * 8 == pytest.approx(6.03 * 24 * 2 / 3)
    assert (red.charged(3).hours, red.charged(9).hours) == (8, 24)
