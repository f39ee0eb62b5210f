import numpy as np

from gridloop.contracts.ledger import Leg, Postings, is_credit
from tests.rosters import DATE, HEADER


def postings(*legs, energy_kwh=(1.0, 2.0)):
    return Postings(
        **HEADER,
        day=DATE,
        kind="energy",
        revision=3,
        parties=("A", "B"),
        energy_kwh=np.array(energy_kwh),
        legs=tuple(Leg(account, np.array(amounts)) for account, amounts in legs),
    )


def test_one_partys_imbalance_does_not_cancel_anothers():
    assert postings(("customer", [5, 7]), ("sales", [-5, -7])).imbalance_micro_usd() == 0
    assert postings(("customer", [5, 7]), ("sales", [-2, -10])).imbalance_micro_usd() == 6


def test_an_accounts_amounts_are_the_sum_of_its_legs_in_whole_micro_dollars():
    posted = postings(("customer", [5, 7]), ("sales", [-6, -8]), ("customer", [1, 1]))
    assert posted.amounts("customer").tolist() == [6, 8]
    assert posted.amounts("rent").tolist() == [0, 0]
    assert posted.amounts("customer").dtype == np.int64


def test_every_column_needs_a_row_for_each_party():
    assert postings(("customer", [5, 7])).fault() is None
    assert postings(("customer", [5])).fault() == "arrays of unequal length"
    assert postings(("customer", [5, 7]), energy_kwh=[1.0]).fault() == "arrays of unequal length"


def test_postings_are_told_apart_by_day_kind_revision_and_first_party():
    assert postings().subject == "2030-08-09/energy/3/('A',)"


def test_only_shares_of_a_programs_value_are_credits():
    kinds = ("credit", "hedge_credit", "energy", "export", "refund", "credit_note")
    assert list(filter(is_credit, kinds)) == ["credit", "hedge_credit"]
