"""The grid trades at 40 USD/MWh, and the cap is 1,000. Bids and offers are pairs of a price and a power."""

import math

import numpy as np
import pytest

from gridloop.programs.market.supply import Offers, Supply, clear_feeder, supply_price


def cleared(bids, offers=None, *, room_kw=math.inf, margin_kw=0.0, price=40.0, divisible=None, **export):
    """The last of equal bids has the lowest lot."""
    prices, power_kw = np.array(bids, dtype=float).reshape(-1, 2).T
    found = clear_feeder(
        prices,
        power_kw,
        Supply(price, 1000.0, room_kw, margin_kw, **export),
        lots=lambda: -np.arange(len(bids)),
        offers=offers and Offers(*np.array(offers, dtype=float).T),
        divisible=divisible and (lambda: np.array(divisible)),
    )
    sold_kw = [] if offers is None else found.sold_kw.tolist()
    assert found.awarded_kw == pytest.approx(found.awards_kw.sum() - sum(sold_kw))
    flags = {"constrained": found.constrained, "export_constrained": found.export_constrained}
    assert all(isinstance(flag, bool) for flag in flags.values())
    return (
        found.price_usd_mwh,
        found.awards_kw.tolist(),
        sold_kw,
        found.excess_kw,
        *(name for name in flags if flags[name]),
    )


def test_the_loss_markup_is_added_to_the_wholesale_price():
    assert supply_price(40, 0.25) == 50
    assert supply_price(40, 0) == 40


def test_within_the_limits_all_trade_that_are_willing_at_the_supply_price():
    assert cleared([(40, 3), (39, 3)], [(40, 1), (41, 1)], room_kw=3, margin_kw=1) == (40, [3, 0], [1, 0], 0)
    assert cleared([], [(0, 5)], export_room_kw=6, margin_kw=1) == (40, [], [5], 0)


def test_a_bid_at_the_cap_is_served_at_any_supply_price():
    assert cleared([(1000, 3), (999, 3)], price=5000) == (5000, [3, 0], [], 0)


def test_the_first_bid_that_does_not_fit_under_the_limit_and_its_margin_sets_the_price():
    bids = [(90, 3), (70, 3), (50, 1), (10, 1)]
    assert cleared(bids, room_kw=7, margin_kw=2) == (70, [3, 0, 0, 0], [], 0, "constrained")


def test_lots_decide_between_equal_bids_and_a_divisible_one_takes_what_is_left():
    assert cleared([(70, 3), (70, 3)], room_kw=4) == (70, [0, 3], [], 0, "constrained")
    assert cleared([(70, 3), (90, 3)], room_kw=3.5, divisible=[True, False]) == (
        70,
        [0.5, 3],
        [],
        0,
        "constrained",
    )


def test_bids_at_the_cap_come_first_and_raise_the_price_to_it_only_beyond_the_limit_itself():
    assert cleared([(1000, 3), (90, 2), (70, 1)], room_kw=5) == (70, [3, 2, 0], [], 0, "constrained")
    assert cleared([(1000, 5), (70, 1)], room_kw=5, margin_kw=1) == (70, [5, 0], [], 0, "constrained")
    assert cleared([(1000, 5)], room_kw=5, margin_kw=1) == (40, [5], [], 0)
    assert cleared([(1000, 5), (70, 1)], room_kw=4.5) == (1000, [5, 0], [], 0.5, "constrained")


def test_a_dearer_offer_relieves_a_full_feeder_and_sets_the_price():
    offers = [(10, 1), (60, 4), (80, 4)]
    assert cleared([(90, 6)], offers, room_kw=3) == (60, [6], [1, 2, 0], 0, "constrained")
    assert cleared([(50, 6)], offers, room_kw=3) == (50, [0], [1, 0, 0], 0, "constrained")


def test_too_much_export_lowers_the_price_until_a_bid_takes_it_up_or_an_offer_is_curtailed():
    limits = {"export_room_kw": 6, "margin_kw": 1}
    assert cleared([(20, 4), (10, 4)], [(0, 8)], **limits) == (20, [4, 0], [8], 0, "export_constrained")
    assert cleared([(50, 1), (20, 1)], [(0, 9)], **limits) == (0, [1, 1], [7], 0, "export_constrained")
    assert cleared([], [(0, 5.5)], **limits) == (0, [], [5], 0, "export_constrained")


def test_an_offer_at_or_below_minus_the_cap_is_never_curtailed():
    offers = [(-1000, 4), (-5000, 4), (0, 2)]
    assert cleared([], offers, export_room_kw=5) == (0, [], [4, 4, 0], 0, "export_constrained")


def test_where_the_margins_overlap_the_limit_on_import_holds():
    assert cleared([], [(0, 2)], room_kw=1, export_room_kw=1, margin_kw=3) == (40, [], [2], 0)
