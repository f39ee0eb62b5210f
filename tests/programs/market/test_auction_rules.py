"""Books worked by hand. An order is a price and a power, and `WHOLE` marks an appliance."""

import numpy as np
import pytest

from gridloop.contracts.errors import InputError
from gridloop.programs.market import auction
from gridloop.programs.market.auction import Orders, clear

WHOLE = "whole"


def side(*orders, lots=None):
    return Orders(
        price_usd_mwh=np.array([order[0] for order in orders], dtype=float),
        power_kw=np.array([order[1] for order in orders], dtype=float),
        divisible=np.array([WHOLE not in order for order in orders], dtype=bool),
        lots=lots,
    )


BOOKS = {
    "a partly served bid sets the price": ([(50, 2), (40, 4), (40, 2)], [(30, 5)], 40, [2, 2, 1], [5]),
    "a partly taken offer sets the price": ([(50, 5)], [(30, 6), (10, 2), (60, 1)], 30, [5], [3, 2, 0]),
    "the middle of the served orders": ([(50, 0.5)], [(30, 0.5)], 40, [0.5], [0.5]),
    "the middle of the unserved orders": ([(90, 5), (40, 1)], [(10, 5), (44, 1)], 42, [5, 0], [5, 0]),
    "equal prices trade": ([(40, 5)], [(40, 3)], 40, [3], [3]),
    "no trade": ([(20, 5), (10, 5)], [(30, 5), (50, 5)], 25, [0, 0], [0, 0]),
    "bids alone": ([(20, 5), (10, 5)], [], 20, [0, 0], []),
    "offers alone": ([], [(30, 5), (50, 5)], 30, [], [0, 0]),
    "an empty book": ([], [], 0, [], []),
    "prices beyond the cap": ([(500, 2), (100, 2)], [(90, 2)], 100, [1, 1], [2]),
    "prices below minus the cap": ([(-500, 2)], [(-900, 2), (-100, 2)], -100, [2], [1, 1]),
    "offers above the cap": ([(100, 2)], [(500, 4)], 100, [2], [2]),
    "the first appliance that does not fit stops the rest and sets the price": (
        [(90, 3, WHOLE), (70, 3, WHOLE), (70, 1), (60, 1, WHOLE)],
        [(30, 5)],
        70,
        [3, 0, 0, 0],
        [3],
    ),
    "an offer that does not fit sets the price": ([(90, 5)], [(10, 3), (20, 3, WHOLE)], 20, [3], [3, 0]),
    "appliances go before shares": ([(40, 4), (40, 3, WHOLE)], [(30, 5)], 40, [2, 3], [5]),
    "an exact fit stops nothing": ([(90, 5, WHOLE), (40, 5, WHOLE)], [(30, 5)], 65, [5, 0], [5]),
    "tenths fit": ([(50, 0.1, WHOLE), (50, 0.2, WHOLE)], [(30, 0.3)], 40, [0.1, 0.2], [0.3]),
    "tenths fit at the margin": (
        [(50, 0.1, WHOLE), (50, 0.2, WHOLE), (50, 1, WHOLE)],
        [(30, 0.3)],
        50,
        [0.1, 0.2, 0],
        [0.3],
    ),
    "an appliance that leaves pushes out one on the other side": (
        [(90, 2, WHOLE), (80, 2, WHOLE), (70, 2, WHOLE)],
        [(10, 2, WHOLE), (20, 3, WHOLE)],
        70,
        [2, 0, 0],
        [2, 0],
    ),
}


@pytest.mark.parametrize("name", BOOKS)
def test_worked_books(name):
    bids, offers, price_usd_mwh, bought_kw, sold_kw = BOOKS[name]
    cleared = clear(side(*bids), side(*offers), price_cap_usd_mwh=100)
    assert cleared.price_usd_mwh == price_usd_mwh
    assert (cleared.bought_kw, cleared.sold_kw) == (pytest.approx(bought_kw), pytest.approx(sold_kw))
    assert cleared.cleared_kw == pytest.approx(sum(bought_kw))


def test_the_lowest_lot_goes_first_and_equal_lots_in_the_order_given():
    bids = side(*[(40, 1, WHOLE)] * 40, lots=np.array([1, 0] * 20))
    assert np.flatnonzero(clear(bids, side((30, 5))).bought_kw).tolist() == [1, 3, 5, 7, 9]


def test_whole_numbers_are_shared_out_like_any_others():
    cleared = clear(Orders([40, 40, 40], [5, 5, 5]), Orders([30], [8]), price_cap_usd_mwh=np.inf)
    assert (cleared.price_usd_mwh, cleared.bought_kw) == (40, pytest.approx([8 / 3] * 3))


def test_an_infinite_price_counts_as_the_cap():
    assert clear(side((np.inf, 2)), side((30, 1))).price_usd_mwh == 10_000


def test_a_price_of_zero_has_no_sign():
    assert str(clear(side((-0.0, 2)), side((-5, 1))).price_usd_mwh) == "0.0"


@pytest.mark.parametrize("seed", range(4))
def test_a_book_that_is_halved_trades_the_most_that_any_one_price_allows(seed, monkeypatch):
    random = np.random.default_rng(seed)
    for _ in range(8):
        bids, offers = (
            Orders(random.integers(0, 12, size) * 1.0, random.integers(1, 6, size) / 4)
            for size in random.integers(1, 16, 2)
        )
        by_price = (
            min(
                bids.power_kw[bids.price_usd_mwh >= p].sum(), offers.power_kw[offers.price_usd_mwh <= p].sum()
            )
            for p in range(12)
        )
        whole = clear(bids, offers)
        with monkeypatch.context() as patch:
            patch.setattr(auction, "_SORTED_WHOLE", 3)
            halved = clear(bids, offers)
        assert halved.cleared_kw == pytest.approx(max(by_price))
        assert (halved.price_usd_mwh, halved.bought_kw) == (
            whole.price_usd_mwh,
            pytest.approx(whole.bought_kw),
        )


@pytest.mark.parametrize(
    ("orders", "named"),
    [
        ([(40, 5)], ""),
        (Orders([np.nan], [5]), ".price_usd_mwh"),
        (Orders([40], [-0.5]), ".power_kw"),
        (Orders([40], [np.inf]), ".power_kw"),
        (Orders([40, 40], [1e308, 1e308]), ".power_kw is too large to add up"),
        (Orders([40], [5], divisible=["yes"]), ".divisible"),
        (Orders([40], [5], lots=[[1]]), ".lots"),
        (Orders([40, 30], [5]), ""),
        (Orders([40], [5], divisible=[True, True]), ""),
        (Orders([40], [5], lots=[1, 2]), ""),
    ],
)
def test_orders_that_cannot_be_cleared_are_refused_by_name(orders, named):
    with pytest.raises(InputError, match=rf"\bbids{named}\b"):
        clear(orders, side())
    with pytest.raises(InputError, match=rf"\boffers{named}\b"):
        clear(side(), orders)


def test_a_negative_cap_is_refused():
    with pytest.raises(InputError, match=r"\bprice_cap_usd_mwh\b"):
        clear(side(), side(), price_cap_usd_mwh=-0.5)
