import asyncio

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gridloop.contracts.clock import Tick
from gridloop.contracts.controls import OperatorLimit
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.market import Bids
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.readings import FeederReading, MeterReadings
from gridloop.contracts.rejection import Rejection
from gridloop.monitor.figures import Figures
from gridloop.monitor.state import MonitorState
from gridloop.programs import PROGRAMS
from gridloop.programs.market.open_book import MOST_STEPS, OpenBook
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.homes import read_history
from gridloop.runtime.views.layout import MemoryViews

NOW = 1_912_532_400


def oak(known_at=NOW):
    return {"writer": "test", "known_at": known_at, "feeder_id": "oak"}


def state_at(now, *records):
    state = MonitorState(PROGRAMS.monitor_parts(), PROGRAMS.signal_rules())
    state.time.hear(Tick(writer="clock", known_at=now, interval_start=now), 0)
    for record in (
        *records,
        Home(**oak(0), home_id="1", account="a", program="market"),
        Feeder(**oak(0), writers=()),
    ):
        state.directory.take(record)
    return state


def bids(known_at, prices, homes=None):
    homes = homes or tuple(map(str, range(len(prices))))
    columns = {"price_usd_mwh": np.array(prices, float), "power_kw": np.full(len(prices), 2.0)}
    return Bids(**oak(known_at), interval_start=NOW, home_ids=homes, **columns)


def meter(known_at, energy_kwh):
    return MeterReadings(
        **oak(known_at), interval_start=NOW - 600, home_ids=("1",), energy_kwh=np.array([energy_kwh])
    )


STORY = [
    meter(NOW - 300, 5.0),
    meter(NOW, 4.0),
    FeederReading(**oak(), interval_start=NOW - 300 - views.HISTORY_S, power_kw=1.0),
    FeederReading(**oak(), interval_start=NOW - 300, power_kw=7.0),
    bids(NOW, [10, 50, 90]),
    bids(NOW + 5, [20], ("2",)),
]


@given(st.permutations(STORY * 2))
def test_neither_order_nor_repeats_change_what_the_views_end_as(story):
    state, store = state_at(NOW), MemoryViews()
    for message in story:
        store.write(state.fold([message]))
    history = asyncio.run(read_history(store.read, "oak", "1"))
    assert [row["energy_kwh"] for row in history["meter-readings"]] == [4]
    assert views.named(store.views["history/oak"], "load_kw") == [[NOW - 300, 7]]
    (book,) = views.named(store.views["latest/oak"], "order-book")
    assert (book["price_usd_mwh"], book["load_kw"]) == ([50, 20, 10], [2, 4, 6])


def test_a_large_book_is_thinned_to_within_half_a_percent():
    prices, book = np.random.default_rng(1).lognormal(4, 1, 2000), OpenBook(NOW)
    book.take(bids(NOW, prices))
    curve = book.curve()
    assert len(curve.load_kw) <= MOST_STEPS
    assert max(abs(curve.load_at(price) - 2 * (prices >= price).sum()) for price in range(0, 500, 7)) <= 20


def test_figures_show_the_lower_limit_and_ages_and_drop_old_news():
    state, figures = state_at(NOW, OperatorLimit(**oak(), limit_kw=50.0)), Figures()
    prices = {"point": "P", "market": "dispatch", "step_s": 300, "price_usd_mwh": (31.0,)}
    network = {"horizon": "now", "limit_kw": (6.0,), "binding": ("line",), "missing": ("sensors",)}
    state.fold(
        [
            *STORY,
            WholesalePrices(writer="feeds", known_at=NOW, interval_start=NOW - 900, **prices),
            FeederLimits(**oak(), interval_start=NOW, **network),
        ]
    )

    def shown():
        figures.refresh(state)
        samples = (sample for family in figures.collect() for sample in family.samples)
        return {(s.name.removeprefix("gridloop_"), *s.labels.values()): s.value for s in samples}

    expected = {
        ("feeder_limit_kw", "oak"): 6,
        ("feeder_load_kw", "oak"): 7,
        ("fleet_feeders_over_limit",): 1,
        ("feeder_degraded", "oak", "feeder-limits"): 1,
        ("data_age_seconds", "wholesale", "P"): 600,
    }
    assert shown().items() >= expected.items()
    state.time.hear(Tick(writer="clock", known_at=NOW + 3600, interval_start=NOW + 3600), 0)
    assert (shown()["feeder_limit_kw", "oak"], shown()["data_age_seconds", "head", "oak"]) == (50, 3600)
    assert ("feeder_load_kw", "oak") not in shown()


def test_a_feeders_views_name_no_home():
    refused = Rejection(
        **oak(), on="bids", reason="late", home_ids=("secret-home",), rows=1, excerpt="secret-home"
    )
    writes = state_at(NOW).fold([refused, bids(NOW, [5], ("secret-home",))])
    assert len(writes) == 2
    assert "secret-home" not in repr(writes)


def test_a_feeder_without_a_head_meter_shows_an_estimate_and_lacks_nothing_for_it():
    state = state_at(NOW)
    sizes = {"power_kw": 30.0, "margin_kw": 4.0, "unreported_kw": 9.0}
    state.fold([LoadEstimate(**oak(), interval_start=NOW - 300, **sizes, learned=True)])
    (live,) = (views.content(write.cell) for write in state.totals() if "feeder/oak" in write)
    assert (live["load_kw"], live["load_estimated"], live["load_margin_kw"]) == (30, True, 4)
    assert not [line for line in live["degraded"] if "head" in line]
    figures = Figures()
    figures.refresh(state)
    samples = [sample for family in figures.collect() for sample in family.samples]
    assert [s.value for s in samples if s.name == "gridloop_feeder_load_estimated"] == [1]
    assert not [s for s in samples if s.labels.get("kind") == "head"]
