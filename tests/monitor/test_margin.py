from datetime import date

import numpy as np
import pytest
from msgspec.structs import asdict

from gridloop.contracts.ledger import CUSTOMER, FEEDER_PARTY, Leg, Postings
from gridloop.monitor.figures import Figures
from gridloop.monitor.margin import FeederMargin
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.layout import MemoryViews
from tests.monitor.test_state import NOW, oak, state_at

TODAY = date(2030, 8, 9)


def posted(day, kind, usd, kwh=0.0, party="a", revision=0):
    payer, party = ("wholesale_cost", FEEDER_PARTY) if kind == "wholesale" else (CUSTOMER, party)
    amount = np.array([round(usd * 1e6)])
    legs = (Leg(payer, amount), Leg("other", -amount))
    return Postings(
        **oak(),
        day=day,
        kind=kind,
        revision=revision,
        parties=(party,),
        energy_kwh=np.array([kwh]),
        legs=legs,
    )


LEDGER = [
    posted(date(2030, 7, 1), "energy", 7),
    posted(date(2030, 8, 1), "wholesale", 20, 100),
    posted(date(2030, 8, 1), "energy", 6, 60),
    posted(date(2030, 8, 1), "energy", 3, 30, party="b"),
    posted(date(2030, 8, 1), "hedge_credit", -2),
    posted(date(2030, 8, 1), "energy", 1, 10, revision=1),
    posted(TODAY, "wholesale", 1, 25),
    posted(TODAY, "credit", -0.5),
]
MONTH = {
    "margin_usd": -13.5,
    "bills_usd": 7.5,
    "credits_usd": 2.5,
    "wholesale_cost_usd": 21,
    "unbilled_kwh": 25,
}


def test_the_margin_is_bills_net_of_credits_less_cost_for_each_period():
    state, store, figures = state_at(NOW), MemoryViews(), Figures()
    store.write(state.fold(LEDGER) + state.totals())
    margins = views.content(store.views[views.FLEET]["feeder/oak"])["margin"]
    assert (margins["month"], margins["today"]["margin_usd"]) == (MONTH, -1.5)
    figures.refresh(state)
    samples = [
        sample for family in figures.collect() for sample in family.samples if "margin_usd" in sample.name
    ]
    assert {sample.labels.get("period"): sample.value for sample in samples} == {
        None: -13.5,
        "today": -1.5,
        "month": -13.5,
        "last_month": 7,
    }


@pytest.mark.parametrize("stored", range(len(LEDGER) + 1))
@pytest.mark.parametrize("restarts", [False, True])
def test_a_monitor_that_reads_again_from_any_place_counts_each_posting_once(stored, restarts):
    margin, store = FeederMargin(), MemoryViews()
    for number, postings in enumerate(LEDGER):
        writes = margin.take(postings)
        store.write(writes if number < stored else [])
    margin = FeederMargin() if restarts else margin
    margin.restore(store.views.get("margin/oak", {}))
    for postings in LEDGER[max(stored - 2, 0) :]:
        store.write(margin.take(postings))
    successor = FeederMargin()
    successor.restore(store.views["margin/oak"])
    assert asdict(margin.by_period(TODAY)["month"]) == asdict(successor.by_period(TODAY)["month"]) == MONTH


def test_two_long_months_are_kept_whole_and_no_more():
    margin, store = FeederMargin(), MemoryViews()
    last = date(2030, 8, 31)
    for ordinal in [*range(last.toordinal() - 200, last.toordinal() + 1), last.toordinal() - 62]:
        store.write(margin.take(posted(date.fromordinal(ordinal), "energy", 1)))
    assert [own.bills_usd for own in margin.by_period(last).values()] == [1, 31, 31]
    assert len(store.views["margin/oak"]) == 62
