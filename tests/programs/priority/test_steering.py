import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridloop.feeds import read_prices
from gridloop.programs.priority.menu import expected_prices, make_menu
from gridloop.programs.priority.rationing import ration
from gridloop.programs.priority.steering import steered
from gridloop.programs.priority.strips import served_homes
from gridloop.programs.priority.studies.menu import operate

PROMISED = (0.6, 0.85, 0.99)


@pytest.mark.parametrize(("point", "year"), [("HB_HOUSTON", 2014), ("HB_HOUSTON", 2018), ("LZ_NORTH", 2020)])
def test_a_menu_from_one_year_keeps_its_promise_in_the_next_where_fixed_thresholds_do_not(data, point, year):
    history, later = (read_prices([data / f"prices/prices_rtm_{point}_{y}.csv.gz"]) for y in (year, year + 1))
    operations = operate(make_menu(history.price_usd_mwh), history, later)
    for each in operations:
        assert -0.01 <= each.steered.reliability - each.promised <= 0.03
    assert abs(operations[0].fixed.reliability - 0.6) > 0.1


@given(st.lists(st.floats(-250, 9000), min_size=1, max_size=150), st.sampled_from([(), (20.0,), (5000.0,)]))
def test_no_prices_make_a_color_miss_its_promise_or_go_off_before_a_cheaper_one(prices, expected):
    served = steered(np.array(prices), 900, PROMISED, expected)
    assert (served.mean(axis=1) >= np.array(PROMISED) - 1e-9).all()
    assert (np.diff(served.astype(int), axis=0) >= 0).all()


def test_with_steady_prices_steering_costs_what_the_best_threshold_does():
    history, later = np.random.default_rng(0).lognormal(3.2, 0.5, (2, 4000))
    served = steered(later, 3600, PROMISED, expected_prices(history))
    for row, promise in zip(served, PROMISED, strict=True):
        assert later[row].sum() == pytest.approx(np.sort(later)[: round(promise * 4000)].sum(), rel=0.01)


def test_a_later_price_changes_no_earlier_decision():
    prices = np.random.default_rng(1).lognormal(3.2, 0.5, 600)
    one, other = (
        steered(np.r_[prices[:300], end], 900, PROMISED, (20.0, 30.0))
        for end in (prices[300:], prices[300:] * 9)
    )
    assert (one[:, :300] == other[:, :300]).all()


@pytest.mark.parametrize(
    ("most_kw", "expected"), [(900, [1, 1, 1]), (550, [0.5, 1, 1]), (350, [0, 0.25, 1]), (150, [0, 0, 0.5])]
)
def test_a_limit_takes_green_first_and_red_last(most_kw, expected):
    assert ration([1.0, 1.0, 1.0], [100, 200, 300], most_kw) == expected


def test_homes_take_equal_turns_when_only_a_share_is_served():
    places = np.random.default_rng(2).random(300)
    served = np.array([served_homes((0.4, 1, 1), places, at)[0] for at in range(0, 7 * 86_400, 300)])
    assert served.mean(axis=0) == pytest.approx(0.4, abs=0.01)
    assert served.mean(axis=1) == pytest.approx(0.4, abs=0.08)
