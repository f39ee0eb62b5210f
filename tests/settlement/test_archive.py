"""Days that have left memory are corrected exactly as those that stay in it."""

from collections import Counter
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest

from gridloop.contracts import codec
from gridloop.contracts.enrolment import Home, Hvac, Tariff
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.timegrid import day_bounds
from gridloop.runtime.saving import scratch
from gridloop.runtime.saving.packing import unpack
from gridloop.settlement import archiving
from gridloop.settlement.interval_table import IntervalTable, Values
from tests.hosts import LiveFeeder
from tests.settlement.test_ledger import hvac, local

DAY, HOUR = 86_400, 3600
FIRST_DAY = date(2019, 8, 1)
MIDNIGHT = day_bounds(FIRST_DAY, "America/Chicago")[0]
HOMES = {
    "flat": {"program": "flat"},
    "a": {"program": "market", "hvac": Hvac()},
    "hedged": {"program": "hedge", "hvac": Hvac()},
}


def new_feeder(open_days=35):
    tariff = Tariff(flat_rate_usd_mwh=50.0, open_days=open_days)
    feeder = LiveFeeder("settlement", MIDNIGHT, HOMES, tariff=tariff)
    feeder.tick()
    return feeder


def read(feeder, start, kwh):
    columns = {"home_ids": tuple(kwh), "energy_kwh": np.array(list(kwh.values()))}
    feeder.send(MeterReadings(**feeder.header(), interval_start=start, duration_s=900, **columns))


def state_format(feeder):
    feeder.worker.restart()
    return unpack(feeder.worker.saved['["format",0]'])


def nine_days_of_late_and_corrected_readings(seed):
    """The feeder, and the last reading of its flat home for each quarter-hour."""
    chance, feeder, last_kwh = np.random.default_rng(seed), new_feeder(), {}
    for now in range(MIDNIGHT + 6 * HOUR, MIDNIGHT + 9 * DAY, 6 * HOUR):
        feeder.now = now
        hvac(feeder, float(chance.uniform(0, 4)), now - 900)
        local(feeder, float(chance.uniform(10, 900)), start=now - 900)
        for start in chance.choice(range(MIDNIGHT + 6 * HOUR - 900, now, 6 * HOUR), 3).tolist():
            kwh = {home: float(chance.uniform(0, 3)) for home in HOMES}
            read(feeder, start, kwh)
            last_kwh[start] = kwh["flat"]
            feeder.tick()
        if chance.random() < 0.3:
            feeder.worker.restart()
    feeder.tick(MIDNIGHT + 9 * DAY)
    return feeder, last_kwh


@pytest.mark.parametrize("seed", range(3))
def test_the_ledger_is_the_same_with_an_archive_and_without_and_bills_the_last_readings(seed, monkeypatch):
    archived, _ = nine_days_of_late_and_corrected_readings(seed)
    monkeypatch.setattr(archiving, "archives", lambda *_: False)
    in_memory, _ = nine_days_of_late_and_corrected_readings(seed)
    assert (state_format(archived), state_format(in_memory)) == (2, 1)
    assert list(map(codec.encode, archived.outputs)) == list(map(codec.encode, in_memory.outputs))
    assert max(postings.revision for postings in archived.of(Postings)) > 3


def test_a_flat_home_pays_for_its_last_reading_of_each_quarter_hour_whenever_that_came():
    feeder, last_kwh = nine_days_of_late_and_corrected_readings(seed=7)
    billed, expected = Counter(), Counter()
    for postings in feeder.of(Postings):
        if "p-flat" in postings.parties:
            billed[postings.day] += int(postings.amounts(CUSTOMER)[postings.parties.index("p-flat")])
    for start, kwh in last_kwh.items():
        expected[FIRST_DAY + timedelta((start - MIDNIGHT) // DAY)] += Decimal(kwh) * 50_000
    assert billed == {day: round(micro_usd) for day, micro_usd in expected.items()}


def test_an_upgrade_can_be_taken_back_until_the_third_midnight():
    feeder, formats = new_feeder(), []
    for day in range(1, 5):
        feeder.tick(MIDNIGHT + day * DAY)
        formats.append(state_format(feeder))
    assert formats == [1, 1, 2, 2]


def test_an_archived_day_refuses_a_home_that_joined_later_and_then_closes():
    feeder = new_feeder(open_days=4)
    for day in range(1, 5):
        feeder.tick(MIDNIGHT + day * DAY)
    feeder.send(Home(**feeder.header(), home_id="new", account="p-new", program="flat"))
    feeder.tick()
    read(feeder, MIDNIGHT, {"flat": 2.0, "new": 3.0})
    feeder.tick()
    feeder.tick(MIDNIGHT + 4 * DAY + HOUR)
    read(feeder, MIDNIGHT, {"flat": 9.0})
    feeder.tick(MIDNIGHT + 5 * DAY)
    assert [rejection.reason for rejection in feeder.of(Rejection)] == [
        "not billed: the home was not enrolled on 2019-08-01",
        "2019-08-01 is closed: the oldest open day is 2019-08-02",
    ]
    (bill,) = (postings for postings in feeder.of(Postings) if postings.kind == "energy")
    assert (bill.parties, bill.amounts(CUSTOMER).tolist()) == (("p-flat",), [100_000])


def test_saved_state_and_the_disk_stop_growing_once_days_close():
    feeder, pieces, rows = new_feeder(open_days=3), [], []
    for day in range(1, 12):
        feeder.now = MIDNIGHT + day * DAY
        read(feeder, feeder.now - 900, {"flat": 1.0})
        feeder.tick()
        state_format(feeder)
        pieces.append(sum('"Settlement"' in name for name in feeder.worker.saved))
    assert pieces[5:] == pieces[5:6] * 6
    for _ in range(3):
        kept = scratch.OnDisk(b"one")
        rows.append(
            scratch._database().execute("SELECT count(*) FROM kept WHERE data = ?", (b"one",)).fetchone()
        )
    assert (kept.read(), rows[-1]) == (b"one", (2,))


def test_the_hedges_table_takes_corrections_and_closes_in_the_archive_as_in_memory():
    table = IntervalTable()
    table.write([Values(0, 900, 2000, slice(0, 1), np.array([3.0]))], 1)
    table.archive_before(DAY)
    assert not table.pieces
    table.write([Values(0, 300, 1000, slice(0, 1), np.array([99.0]))], 1)
    table.archive_before(DAY)
    table.write([Values(300, 300, 3000, np.array([1, 0]), np.array([1.0, 6.0]))], 2)
    for _ in range(2):
        table.archive_before(DAY)
        np.testing.assert_equal(table.quarters(0, 1800, 2), [[4, np.nan], [np.nan, np.nan]])
        table.trim(close_before=DAY, forget_before=0)
    table.write([Values(0, 900, 9000, slice(0, 1), np.array([50.0]))], 2)
    table.archive_before(DAY)
    assert table.quarters(0, 900, 2)[0, 0] == 4
    table.trim(DAY, DAY)
    assert not table.archive
