import asyncio
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridloop.contracts.controls import Erasure
from gridloop.contracts.enrolment import Home
from gridloop.contracts.ledger import Leg, Postings
from gridloop.contracts.readings import HvacReadings, MeterReadings
from gridloop.runtime.views import blocks
from gridloop.runtime.views.homes import home_key, read_bills, read_history, read_many_bills
from gridloop.runtime.views.layout import FILLING, PROGRESS, MemoryViews
from tests.monitor.test_state import NOW, oak, state_at

IDS = tuple(f"h{number}" for number in range(300))
ACROSS_GROUPS = ("h0", "h1", "h127", "h128", "h299")
DAY = 86_400


class Site:
    def __init__(self):
        self.state = state_at(NOW, *(Home(**oak(0), home_id=name, account=f"a-{name}") for name in IDS))
        self.store = MemoryViews()

    def take(self, *messages):
        self.store.write(self.state.fold(messages))
        return self

    def history(self, home_id):
        return asyncio.run(read_history(self.store.read, "oak", home_id))

    def rows_held(self):
        views = self.store.views
        cells = [cell for name in views if name.startswith("rows/") for cell in views[name].values()]
        return sum(len(table.rows) for cell in cells for table in blocks.unpack(cell))


def meter(home_ids, energy_kwh, start=NOW - 900, known_at=NOW, **more):
    column = np.full(len(home_ids), energy_kwh, dtype=float)
    return MeterReadings(**oak(known_at), interval_start=start, home_ids=home_ids, energy_kwh=column, **more)


def postings(revision, parties, micro_usd):
    owed = np.full(len(parties), micro_usd)
    return Postings(
        **oak(),
        day=date(2030, 8, 9),
        kind="energy",
        revision=revision,
        parties=parties,
        energy_kwh=np.full(len(parties), 0.5),
        legs=(Leg("customer", owed), Leg("energy_revenue", -owed)),
    )


def test_a_row_comes_back_as_it_was_given_to_four_decimals():
    columns = {
        "kw": np.array([-1.23456, np.nan]),
        "until": np.array([2**40, -1]),
        "held": np.array([True, False]),
        "plan": np.array([[0.1, np.inf], [7.0, 1e7]]),
    }
    (table,) = blocks.unpack(
        blocks.pack([blocks.tabulate(np.array([3, 90]), 0, 0, columns, {"step_s": 900})])
    )
    assert repr([blocks.named_values(table.heading, row) for row in table.rows.tolist()]) == repr(
        [
            {"step_s": 900, "kw": -1.2346, "until": 2**40, "held": True, "plan": [0.1, None]},
            {"step_s": 900, "kw": None, "until": -1, "held": False, "plan": [7.0, 1e7]},
        ]
    )


REPORT = st.tuples(
    st.lists(st.sampled_from(ACROSS_GROUPS), min_size=1, unique=True).map(tuple),
    st.sampled_from([NOW - 900, NOW - 1800, NOW - 900 - 26 * 3600]),
    st.integers(NOW - 3, NOW),
    st.sampled_from([300, 900]),
)


@settings(max_examples=25)
@given(st.lists(REPORT, max_size=8))
def test_each_home_keeps_its_own_latest_row_however_reports_are_batched(reports):
    site, expected = Site().take(meter(IDS, 0, NOW - 300)), {}
    for number, (home_ids, start, known_at, duration_s) in enumerate(reports):
        site.take(meter(home_ids, number, start, known_at, duration_s=duration_s))
        for home_id in home_ids:
            place, report = (home_id, start % (26 * 3600)), (start, known_at, number, duration_s)
            expected[place] = max(expected.get(place, report), report)
    for home_id in ACROSS_GROUPS:
        assert site.history(home_id)["meter-readings"][:-1] == [
            {"interval_start": start, "duration_s": duration_s, "energy_kwh": number}
            for start, _, number, duration_s in sorted(r for (of, _), r in expected.items() if of == home_id)
        ]


def test_devices_that_report_one_by_one_leave_the_same_blocks_as_a_batch():
    indoor_c = np.random.default_rng(1).normal(24, 1, len(IDS))
    columns = {"power_kw": np.ones(len(IDS)), "indoor_c": indoor_c, "mode": np.full(len(IDS), -1)}
    batch, singly = HvacReadings(**oak(), interval_start=NOW - 300, home_ids=IDS, **columns), Site()
    for row in range(len(IDS)):
        singly.take(batch.only(np.arange(len(IDS)) == row))
    assert singly.store.views == Site().take(batch).store.views
    assert len(repr(singly.store.views["rows/oak/0"])) < 8 * blocks.GROUP_SLOTS


@pytest.mark.parametrize("order", [1, -1], ids=["the erasure first", "the blank record first"])
def test_erasure_takes_a_homes_rows_out_of_the_blocks_for_good_and_leaves_its_neighbours(order):
    site = Site().take(meter(IDS, 1), meter(("h1",), 2, NOW - 600))
    blank = Home(**oak(), home_id="h1", account="a-h1", active=False)
    for record in (Erasure(**oak(), home_id="h1", forget_at=NOW + 40 * DAY), blank)[::order]:
        site.state.directory.take(record)
        site.take(record)
    assert site.rows_held() == len(IDS) - 1
    site.take(meter(IDS, 1))
    assert (site.rows_held(), site.history("h1"), len(site.history("h2"))) == (len(IDS) - 1, {}, 1)
    assert home_key("oak", "h1") not in repr(site.store.views)


def test_the_rows_of_a_home_that_stopped_reporting_do_not_stay_for_its_neighbours_sake():
    old, new = (
        blocks.Table(blocks.ranked(np.array([n]), at, at)) for n, at in enumerate((NOW - 8 * DAY, NOW))
    )
    assert [table.rows[:, 0].tolist() for table in blocks.latest([old, new])] == [[1]]


def test_each_revision_is_added_once_for_each_party():
    accounts = tuple(f"a-{name}" for name in IDS)
    first = postings(0, accounts[:200], 10), postings(0, (*accounts[200:], "/feeder"), 20)
    correction = postings(1, ("a-h299", "a-h1"), -3)
    site = Site().take(*first, correction, correction).take(*first).take(correction)

    async def owed():
        found = read_many_bills(site.store.read, "oak", [*accounts, "/feeder"])
        return {account: sums["2030-08-09/energy"] async for account, sums in found}

    expected = {account: (10 if at < 200 else 20, 500_000) for at, account in enumerate(accounts)}
    assert asyncio.run(owed()) == expected | {"a-h1": (7, 1_000_000), "a-h299": (17, 1_000_000)}


def test_a_restarted_monitor_gives_no_slot_twice():
    site = Site().take(postings(0, ("a-h0",), 10), meter(("h0",), 1))
    site.state = Site().state
    asyncio.run(site.state.homes_of("oak").restore(site.store.read))
    site.take(postings(0, ("a-h1",), 20), meter(("h1",), 2))
    for name, micro_usd, energy_kwh in (("h0", 10, 1), ("h1", 20, 2)):
        (sums,) = asyncio.run(read_bills(site.store.read, "oak", f"a-{name}")).values()
        assert (sums.micro_usd, site.history(name)["meter-readings"][0]["energy_kwh"]) == (
            micro_usd,
            energy_kwh,
        )


def test_a_refill_between_two_reads_shows_nobody_anothers_bill():
    mine, theirs = postings(0, ("mine",), 10), postings(0, ("theirs",), 99)
    stores = [Site().take(mine, theirs).store, Site().take(theirs, mine).store]
    stores[1].views[PROGRESS] = {FILLING: "the second"}

    async def read(*views):
        return await (stores.pop(0) if len(stores) > 1 else stores[0]).read(*views)

    assert asyncio.run(read_bills(read, "oak", "mine"))["2030-08-09/energy"].micro_usd == 10
