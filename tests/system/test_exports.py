"""Exports that are written in pieces, against the same tables made whole in memory."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from gridloop.contracts import topics
from gridloop.contracts.enrolment import Home
from gridloop.contracts.ledger import CUSTOMER, FEEDER_PARTY, Leg, Postings
from gridloop.runtime.kafka.broker import partition_of
from gridloop.settlement.statements import ledger_table, monthly_bills

FEEDERS = ("oak", "elm", "ash")
FIRST_DAY = date(2030, 7, 30)


def header(feeder_id):
    return {"writer": "test", "known_at": 1_912_532_400, "feeder_id": feeder_id}


def made_up_ledger():
    """Two months in no order, with corrections, homes that miss a month, and a revision in two messages."""
    chance, ledger = np.random.default_rng(0), []

    def post(feeder_id, day, kind, revision, parties, payer=CUSTOMER):
        amounts = chance.integers(-(10**6), 10**7, len(parties))
        legs = Leg("sales", -amounts), Leg(payer, amounts)
        what = {"day": day, "kind": kind, "revision": revision, "parties": parties, "legs": legs}
        ledger.append(Postings(**header(feeder_id), **what, energy_kwh=chance.uniform(0, 50, len(parties))))

    for feeder_id in FEEDERS:
        for day in (FIRST_DAY + timedelta(days=days) for days in range(4)):
            post(feeder_id, day, "energy", 0, ("a2", "a0"))
            post(feeder_id, day, "energy", 0, ("a1", f"only-in-month-{day.month}"))
            post(feeder_id, day, "energy", 1, ("a1",))
            post(feeder_id, day, "credit", 0, ("a0", "a3"))
            post(feeder_id, day, "procurement", 0, (FEEDER_PARTY,), payer="wholesale")
    return [ledger[at] for at in chance.permutation(len(ledger))]


@pytest.fixture
def ledger(system, monkeypatch):
    monkeypatch.setattr("gridloop.settlement.kafka_tables._ROWS_IN_A_PIECE", 3)
    monkeypatch.setattr("gridloop.feeds.tables.export._LEAST_ROWS_IN_A_PART", 7)
    system.create_topics(2).publish(ledger := made_up_ledger())
    return ledger_table(ledger).sort("feeder_id", "day", "kind", "revision", "party", "account")


def test_the_ledger_is_whole_and_sorted_in_each_format_and_leaves_no_other_file(
    system, cli, tmp_path, ledger
):
    folder = tmp_path / "new [folder]"
    for name in ("ledger.csv", "ledger.csv.gz", "ledger.parquet"):
        assert cli("export", "ledger", "--out", folder / name, *system.options, "--json").json["rows"] == 192
        content = (folder / name).read_bytes()
        found = pl.read_parquet(content) if "parquet" in name else pl.read_csv(content, try_parse_dates=True)
        assert_frame_equal(found, ledger)
    assert len(list(folder.iterdir())) == 3

    chosen = "--feeder", "elm", "--from", "2030-07-31", "--to", "2030-08-01"
    assert cli("export", "ledger", "--out", "some.parquet", *chosen, *system.options).code == 0
    some = ledger.filter(pl.col("day").is_between(date(2030, 7, 31), date(2030, 8, 1)), feeder_id="elm")
    assert_frame_equal(pl.read_parquet(tmp_path / "some.parquet"), some)

    for kind, column in (("ledger", "account"), ("bills", "bill_usd")):
        assert cli("export", kind, "--out", "none.csv", "--feeder", "fir", *system.options).code == 0
        (heading,) = (tmp_path / "none.csv").read_text().splitlines()
        assert column in heading


def test_bills_add_up_the_ledger_and_name_only_homes_that_are_still_enrolled(system, cli, tmp_path, ledger):
    accounts = {"kept": "a0", "erased": "a1", "twin": "a2", "other-twin": "a2"}
    system.publish([Home(**header("oak"), home_id=name, account=accounts[name]) for name in accounts])
    system.send([(topics.HOMES, partition_of(b"oak", 2), b"oak/erased", None)])
    assert cli("export", "bills", "--out", "bills.parquet", *system.options).code == 0
    bills = pl.read_parquet(tmp_path / "bills.parquet")
    assert_frame_equal(bills.drop("home_id"), monthly_bills(ledger))
    assert bills.drop_nulls().select("feeder_id", "home_id", "party", "month").rows() == [
        ("oak", "kept", "a0", "2030-07"),
        ("oak", "kept", "a0", "2030-08"),
    ]
