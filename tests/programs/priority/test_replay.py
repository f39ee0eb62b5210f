from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts.ledger import Postings
from gridloop.contracts.priority import Offer, PrioritySettings, ReplayTerms
from gridloop.contracts.readings import HvacReadings
from gridloop.replay import Scenario, replay
from gridloop.replay.run import embedded
from gridloop.simulator.stock import Stock
from tests.hosts import chaotic

SCENARIO = Scenario(
    homes=60,
    first_day=date(2030, 8, 7),
    last_day=date(2030, 8, 8),
    programs=("priority",),
    stock=Stock(protected_share=0.1, comfort_spread=1.0),
)


@pytest.fixture(scope="module")
def played():
    readings = {}

    def host(plan, recorder, progress):
        listen = recorder.listen

        def overhear(message):
            if isinstance(message, HvacReadings):
                readings.setdefault(message.feeder_id, []).append(message.indoor_c)
            listen(message)

        recorder.listen = overhear
        embedded(plan, recorder, progress)

    return replay(SCENARIO, host=host), np.array(readings["flat-1"]), np.array(readings["priority-1"])


def test_a_replay_keeps_each_promise_with_both_contracts_and_buys_cheaper_power(played):
    flat, priority = played[0].summary["programs"].values()
    for color in priority["colors"].values():
        assert -0.01 <= color["delivered"] - color["promised"] <= 0.03
    assert set(priority["contracts"]) == {"priority", "multilevel"}
    assert priority["procurement_usd"] < flat["procurement_usd"]
    assert (priority["ledger_imbalance_usd"], priority["refunds_usd"]) == (0, 0)
    counted_kwh = (
        sum(color["credits_used_kwh"] for color in priority["colors"].values()) + priority["excess_kwh"]
    )
    run = played[0].runs["priority"]
    assert counted_kwh == pytest.approx(run.energy_kwh[~run.feeders[0].roster.protected].sum())


def test_protected_homes_and_temperature_limits_come_first(played):
    result, flat_c, indoor_c = played
    roster = result.runs["priority"].feeders[0].roster
    assert roster.protected.any()
    assert (indoor_c == flat_c)[:, roster.protected].all()
    over_c = (indoor_c - roster.hvac.max_temperature_c).max()
    assert 0 < over_c < 1, "a home is left to warm up to its limit, and one interval more"


def test_a_home_with_few_credits_uses_them_up_and_is_billed_for_no_more():
    usual, offers = PrioritySettings(), (Offer(hours=2.0, priority_charge_usd_mwh=20.0),)
    menu = PrioritySettings(
        yellow=replace(usual.yellow, offers=offers), replay=ReplayTerms(contract="multilevel")
    )
    scenario = replace(SCENARIO, homes=8, last_day=SCENARIO.first_day, priority=menu, stock=Stock())
    run = replay(scenario).runs["priority"]
    credits_kwh = {
        (h.account, s.color): s.power_kw * s.hours
        for h in run.homes
        if h.subscription
        for s in h.subscription.strips
    }
    used = [
        kwh / credits_kwh[party, postings.kind.removesuffix("_strips")]
        for postings in run.kept(Postings)
        if postings.kind.endswith("_strips")
        for party, kwh in zip(postings.parties, postings.energy_kwh, strict=True)
    ]
    assert max(used) == pytest.approx(1)
    assert run.feeders[0].feeder.priority.yellow == menu.yellow


def test_a_battery_carries_its_home_through_interruptions():
    def figures(**shares):
        scenario = replace(SCENARIO, homes=8, last_day=SCENARIO.first_day, stock=Stock(shares=shares))
        return replay(scenario).summary["programs"]["priority"]

    plain, stored = figures(), figures(battery=1.0)
    assert stored["excess_kwh"] < plain["excess_kwh"]
    assert stored["comfort_gain_usd"] > plain["comfort_gain_usd"]


def test_the_limit_holds_in_most_intervals_in_which_the_flat_run_breaks_it():
    scenario = replace(SCENARIO, homes=300, last_day=SCENARIO.first_day, limit_share=0.8, stock=Stock())
    flat, priority = replay(scenario).summary["programs"].values()
    assert priority["intervals_over_limit"] < flat["intervals_over_limit"] / 4


def test_a_disorderly_host_that_restarts_its_services_changes_nothing():
    menu = PrioritySettings(replay=ReplayTerms(contract="multilevel"))
    scenario = replace(SCENARIO, homes=8, limit_share=0.8, priority=menu)
    assert replay(scenario, host=chaotic(1, restarts=0.01)).summary == replay(scenario).summary


def test_the_command_writes_the_report_section_and_the_tables(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        '[priority.replay]\ncontract = "priority"\nreliabilities = [0.7, 0.9, 1.0]\n'
    )
    days = ("--from", "2030-08-08", "--to", "2030-08-08")
    found = cli(
        "replay", "s.toml", "--programs", "priority", "--homes", 6, *days, "--out", "o", "--json"
    ).json
    figures = found["programs"]["priority"]
    assert (figures["colors"]["red"]["delivered"], list(figures["contracts"])) == (1, ["priority"])
    assert "Reliability so far" in (tmp_path / "o/report.html").read_text()
    assert {"priority.parquet", "subscriptions.parquet"} <= {file.name for file in (tmp_path / "o").iterdir()}
