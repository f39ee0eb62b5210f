import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridloop.market import Orders, clear
from gridloop.programs.market import auction
from tests.conftest import ROOT

PRICES, POWERS = st.integers(-5, 12).map(float), st.integers(0, 40).map(lambda tenths: tenths / 10)
SIDE = st.lists(st.tuples(PRICES, POWERS), min_size=1, max_size=12)
MIXED_SIDE = st.lists(st.tuples(PRICES, POWERS, st.booleans()), min_size=1, max_size=10)


def orders(rows):
    table = np.array(rows, dtype=float).reshape(len(rows), -1 if rows else 2)
    return Orders(table[:, 0], table[:, 1], table[:, 2] > 0 if table.shape[1] > 2 else None)


def test_the_gridlabd_books_clear_to_the_same_quantity_at_a_price_in_the_range(data):
    cases = [
        json.loads(line)
        for line in (data / "reference/gridlabd_auction_cases.jsonl").read_text().splitlines()
    ]
    assert len(cases) == 144
    for case in cases:
        result = clear(orders(case["buyers"]), orders(case["sellers"]), case["price_cap"])
        if "quantity" in case["gridlabd"]:
            assert result.cleared_kw == pytest.approx(case["gridlabd"]["quantity"]), case["id"]
        if case["clearing_price_range"] is None:
            assert result.cleared_kw == 0, case["id"]
        else:
            low, high = case["clearing_price_range"]
            assert low <= result.price_usd_mwh <= high, case["id"]


@given(SIDE, SIDE)
def test_on_divisible_bids_welfare_equals_a_linear_programs(buyers, sellers):
    bids, offers = orders(buyers), orders(sellers)
    result = clear(bids, offers)
    best = linprog(
        np.concatenate([-bids.price_usd_mwh, offers.price_usd_mwh]),
        A_eq=[[1] * len(buyers) + [-1] * len(sellers)],
        b_eq=[0],
        bounds=[(0, kw) for _, kw in buyers + sellers],
    )
    welfare = result.bought_kw @ bids.price_usd_mwh - result.sold_kw @ offers.price_usd_mwh
    assert welfare == pytest.approx(-best.fun, abs=1e-7)
    keen = bids.price_usd_mwh > result.price_usd_mwh
    assert result.bought_kw[keen] == pytest.approx(bids.power_kw[keen])


@given(MIXED_SIDE, MIXED_SIDE)
def test_appliances_are_whole_the_sides_balance_and_nobody_trades_at_a_loss(buyers, sellers):
    bids, offers = orders(buyers), orders(sellers)
    result = clear(bids, offers)
    assert result.bought_kw.sum() == pytest.approx(result.sold_kw.sum()) == pytest.approx(result.cleared_kw)
    for side, awards_kw, sign in ((bids, result.bought_kw, 1), (offers, result.sold_kw, -1)):
        assert ((awards_kw == 0) | (awards_kw == side.power_kw))[~side.divisible].all()
        assert (sign * (side.price_usd_mwh - result.price_usd_mwh) >= 0)[awards_kw > 0].all()


@pytest.mark.parametrize("seed", range(6))
def test_narrowing_a_large_book_gives_what_sorting_it_does(seed, monkeypatch):
    chance = np.random.default_rng(seed)
    bids, offers = (
        Orders(chance.integers(0, 50 * 10**seed, size) * 0.001, chance.integers(1, 9, size) * 1.0)
        for size in (20_000, 3000 * (1 + seed))
    )
    narrowed = clear(bids, offers)
    monkeypatch.setattr(auction, "_SORTED_WHOLE", 10**9)
    whole = clear(bids, offers)
    assert (narrowed.price_usd_mwh, narrowed.cleared_kw) == pytest.approx(
        (whole.price_usd_mwh, whole.cleared_kw)
    )
    assert np.allclose(narrowed.bought_kw, whole.bought_kw)


@pytest.mark.parametrize(
    ("buyers", "sellers", "price", "bought_kw"),
    [
        ([(50, 5), (40, 5)], [(30, 7)], 40, [5, 2]),
        ([(50, 5)], [(30, 9)], 30, [5]),
        ([(50, 5), (20, 5)], [(10, 5), (44, 5)], 32, [5, 0]),
        ([(20, 5)], [(30, 5)], 25, [0]),
        ([(30, 5)], [(30, 5)], 30, [5]),
        ([(40, 6), (40, 2)], [(30, 4)], 40, [3, 1]),
        ([(60, 4, 0), (50, 4, 0), (45, 1, 0)], [(30, 7)], 50, [4, 0, 0]),
        ([(60, 0.1, 0), (50, 0.2, 0)], [(30, 0.3)], 40, [0.1, 0.2]),
    ],
)
def test_worked_books(buyers, sellers, price, bought_kw):
    result = clear(orders(buyers), orders(sellers))
    assert result.price_usd_mwh == price
    assert result.bought_kw == pytest.approx(bought_kw)


def test_the_command_prints_awards_by_id(cli):
    Path("b.csv").write_text(
        "id,side,price_usd_mwh,power_kw,divisible\n007,Buy,60,4,false\nb,buy,50,4,false\ngrid,sell,30,7,\n"
    )
    awards = {"007": 4, "b": 0, "grid": 4}
    assert cli("market", "clear", "b.csv", "--json").json == {
        "price_usd_mwh": 50,
        "cleared_kw": 4,
        "awards": awards,
    }


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,buy,1,1", "used twice"),
        ("b,hold,1,1", "buy or sell"),
        ("b,buy,x,1", "price"),
        ("b,sell,1,-1", "negative"),
    ],
)
def test_a_bad_row_is_refused_by_its_line(cli, row, cause):
    Path("b.csv").write_text(f"id,side,price_usd_mwh,power_kw\na,buy,60,4\n{row}\n")
    done = cli("market", "clear", "b.csv")
    assert done.code == 2
    assert "b.csv, line 3" in done.err
    assert cause in done.err


def test_names_are_printed_whole_under_an_ascii_locale(tmp_path):
    (tmp_path / "b.csv").write_text("id,side,price_usd_mwh,power_kw\nZoë,buy,60,4\n", encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONPATH": str(ROOT / "services")}
    command = [sys.executable, "-m", "gridloop", "market", "clear", tmp_path / "b.csv", "--json"]
    assert json.loads(subprocess.check_output(command, env=environment))["awards"] == {"Zoë": 0}
