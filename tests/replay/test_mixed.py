import threading
from collections import Counter
from datetime import date

import polars as pl
import pytest

from gridloop.contracts.errors import InputError
from gridloop.replay import parallel, read_scenario, replay
from gridloop.replay.output import tables
from gridloop.replay.plan import Plan
from tests.hosts import chaotic

MIXED = {
    "from": "2030-08-08",
    "to": "2030-08-09",
    "homes": 15,
    "programs": ["flat"],
    "limit_share": 0.85,
    "mix": {"market": 0.2, "hedge": 0.2, "dapp": 0.2, "priority": 0.2},
    "changes": [
        {"day": "2030-08-09", "from": "flat", "to": "market"},
        {"day": "2030-08-09", "from": "dapp", "to": "flat"},
        {"day": "2030-08-09", "from": "hedge", "to": "priority", "share": 0.34},
    ],
}


@pytest.fixture(scope="module")
def result():
    return replay(read_scenario(options=MIXED))


def test_homes_change_program_at_midnight_and_every_kwh_is_billed_once(result):
    run, ledger = result.runs["mixed"], tables(result)["ledger"].filter(run="mixed")
    assert set(Counter(home.program for home in run.homes).values()) == {3}
    energy = ledger.filter(kind="energy", account="customer")
    by_day = energy.group_by("day").agg(pl.sum("energy_kwh"), pl.n_unique("party")).sort("day")
    assert by_day["energy_kwh"].to_list() == pytest.approx(run.load_kw.reshape(2, 288).sum(axis=1) / 12)
    assert by_day["party"].to_list() == [15, 15]
    rate_usd_kwh = result.summary["inputs"]["flat_rate_usd_mwh"] / 1000
    on_flat_rate = energy.filter((pl.col("micro_usd") - pl.col("energy_kwh") * rate_usd_kwh * 1e6).abs() <= 1)
    for first, days in (("flat", {date(2030, 8, 8)}), ("dapp", {date(2030, 8, 9)}), ("market", set())):
        for home in (home for home in run.homes if home.program == first):
            assert set(on_flat_rate.filter(party=home.account)["day"]) == days
    assert result.summary["programs"]["mixed"]["ledger_imbalance_usd"] == 0
    assert result.warnings == []


def test_all_programs_together_survive_a_disorderly_host(result):
    assert (
        replay(read_scenario(options=MIXED), host=chaotic(1, repeats=0.02, restarts=0.004)).summary
        == result.summary
    )


def test_runs_in_processes_of_their_own_give_the_same_summary(result, monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_A_PROCESS", 0)
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    assert replay(read_scenario(options=MIXED), host=parallel.in_processes).summary == result.summary


def test_no_other_thread_copies_a_plan_while_playing_fills_its_caches(monkeypatch):
    threads = set()

    def state(plan):
        threads.add(threading.current_thread())
        return vars(plan)

    monkeypatch.setattr(Plan, "__getstate__", state, raising=False)
    monkeypatch.setattr(parallel, "_WORTH_A_PROCESS", 0)
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    replay(read_scenario(options={"homes": 5}), host=parallel.in_processes)
    assert threads == {threading.current_thread()}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mix": {"market": 0.7, "hedge": 0.4}}, "add up to 1.1"),
        ({"mix": {}}, "need a mix"),
        ({"changes": [{"day": "2031-01-01", "from": "flat", "to": "market"}]}, "not within the replay"),
    ],
)
def test_an_impossible_mix_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        replay(read_scenario(options=MIXED | keys))
