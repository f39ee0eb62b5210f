import numpy as np

from gridloop.contracts.message import BLOCK_HOMES
from gridloop.runtime.homes.roster import Roster
from gridloop.settlement.books import Books, Charge
from tests.rosters import DATE, HEADER, roster

TWO_HOMES = roster({}, {})


def charge(kwh, kind="energy", homes=None, **usd):
    concerned = np.array(homes or [True] * len(kwh))
    return Charge(kind, concerned, np.array(kwh, float), {name: np.array(usd[name], float) for name in usd})


def settle(books, *charges, homes=TWO_HOMES):
    """Each posting's kind, revision, parties, energy and legs."""
    postings = books.settle(HEADER, DATE, homes, charges)
    assert all((each.day, each.feeder_id) == (DATE, "oak") for each in postings)
    assert all(leg.micro_usd.dtype == np.int64 for each in postings for leg in each.legs)
    return [
        (
            p.kind,
            p.revision,
            p.parties,
            p.energy_kwh.tolist(),
            {a.account: a.micro_usd.tolist() for a in p.legs},
        )
        for p in postings
    ]


def test_the_customer_is_debited_with_the_sum_of_what_is_credited():
    legs = {"customer": [70_000, 100_000], "rent": [-10_000, 20_000], "sales": [-60_000, -120_000]}
    posted = settle(Books(), charge([1, 2], sales=[0.06, 0.12], rent=[0.01, -0.02]))
    assert posted == [("energy", 0, ("A", "B"), [1, 2], legs)]


def test_charges_of_one_kind_add_up_and_each_touches_only_its_homes():
    posted = settle(
        Books(), charge([1, 9], homes=[True, False], sales=[1e-6, 9]), charge([2, 4], sales=[2e-6, 4e-6])
    )
    assert posted == [("energy", 0, ("A", "B"), [3, 4], {"customer": [3, 4], "sales": [-3, -4]})]


def test_only_differences_are_posted_and_each_has_the_next_revision():
    books = Books()
    settle(books, charge([1, 2], sales=[1e-6, 2e-6]))
    assert settle(books, charge([1, 2 + 1e-12], sales=[1e-6, 2e-6])) == []
    assert settle(books, charge([1, 5], sales=[1e-6, 2e-6])) == [
        ("energy", 1, ("B",), [3], {"customer": [0], "sales": [0]})
    ]
    assert settle(books, charge([1, 5], sales=[4e-6, 2e-6])) == [
        ("energy", 2, ("A",), [0], {"customer": [3], "sales": [-3]})
    ]


def test_a_kind_that_has_vanished_is_reversed_once():
    books = Books()
    settle(books, charge([1, 0], "excess", penalty=[5e-6, 0]))
    assert settle(books) == [("excess", 1, ("A",), [-1], {"customer": [-5], "penalty": [5]})]
    assert settle(books) == []


def test_money_moves_from_an_account_that_has_vanished_to_a_new_one():
    books = Books()
    settle(books, charge([1, 0], rent=[5e-6, 0]))
    assert settle(books, charge([1, 0], sales=[5e-6, 0])) == [
        ("energy", 1, ("A",), [0], {"customer": [0], "rent": [5], "sales": [-5]})
    ]


def test_a_home_that_joins_is_posted_alone():
    books = Books()
    settle(books, charge([1, 2], sales=[1e-6, 2e-6]))
    assert settle(books, charge([1, 2, 3], sales=[1e-6, 2e-6, 3e-6]), homes=roster({}, {}, {})) == [
        ("energy", 1, ("C",), [3], {"customer": [3], "sales": [-3]})
    ]


def test_a_charge_on_the_feeder_has_its_own_party_and_payer_even_when_reversed():
    books = Books()
    overload = Charge("overload", None, np.array([2.0]), {"reserve": np.array([7e-6])}, payer="cost")
    assert settle(books, overload) == [("overload", 0, ("/feeder",), [2], {"cost": [7], "reserve": [-7]})]
    assert settle(books) == [("overload", 1, ("/feeder",), [-2], {"cost": [-7], "reserve": [7]})]


def test_every_kind_is_posted_in_blocks_that_fit_in_a_message():
    size = BLOCK_HOMES + 1
    many = Roster(TWO_HOMES.feeder, TWO_HOMES.homes[:1] * size)
    posted = settle(Books(), charge([1] * size, "b"), charge([1] * size, "a"), homes=many)
    sizes = [(kind, len(parties)) for kind, _, parties, _, _ in posted]
    assert sizes == [("a", BLOCK_HOMES), ("a", 1), ("b", BLOCK_HOMES), ("b", 1)]
