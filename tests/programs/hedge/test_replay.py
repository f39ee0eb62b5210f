import csv
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts.hedge import HedgeSettings
from gridloop.contracts.readings import FeederReading
from gridloop.programs import PROGRAMS
from gridloop.programs.hedge.delivery.tables import latest_deliveries
from gridloop.replay import replay
from gridloop.replay.driver import play_embedded
from gridloop.replay.inputs import Inputs
from gridloop.replay.scenario import Scenario
from gridloop.replay.sources import load_history


def houston(data, first, last, **options):
    files = {
        "prices": (str(data / "prices/prices_rtm_HB_HOUSTON_2019.csv.gz"),),
        "weather": (str(data / "weather/weather_houston_nsrdb_2019.csv.gz"),),
    }
    return Scenario(**files, first_day=date(2019, *first), last_day=date(2019, *last), **options)


def quietly(*_):
    pass


def test_over_a_summer_measured_savings_are_within_a_tenth_of_the_true_ones(data):
    """Two copies of the homes run side by side, with none of a replay's other work, which would double it."""
    scenario = houston(data, (6, 1), (8, 31), homes=60)
    inputs = Inputs(scenario, load_history(scenario, quietly), quietly, PROGRAMS.service)
    services, records = ("forecast", "hedge", "simulator", "settlement"), []
    for program, writers in (("hedge", services), ("flat", ("simulator",))):
        records.append(inputs.bare_feeder(program, writers))
        records += [replace(home, feeder_id=program, program=program) for home in inputs.homes[0]]
    load_kw, ledger = {"hedge": [], "flat": []}, []

    def listen(message):
        if isinstance(message, FeederReading):
            load_kw[message.feeder_id].append(message.power_kw)
        elif message.writer == "settlement":
            ledger.append(message)

    play_embedded(inputs.script(records), [PROGRAMS.service(name) for name in services], listen, quietly)
    saved_kwh = np.subtract(load_kw["flat"], load_kw["hedge"])[1:] / 12
    events = latest_deliveries(ledger)
    measured = [event.measurement for event in events]
    assert {each.baseline for each in measured} == {"control_group", "like_days"}
    true_usd = saved_kwh @ (inputs.wholesale_usd_mwh - 60) / 1000
    assert sum(each.value_usd.value for each in measured) == pytest.approx(true_usd, rel=0.1)
    spans = [np.searchsorted(inputs.interval_start, [e.started_at, e.ended_at]) for e in events]
    true_kwh = sum(saved_kwh[slice(*span)].sum() for span in spans)
    assert sum(each.removed_kwh.value for each in measured) == pytest.approx(true_kwh, rel=0.1)


def test_recovery_on_the_hottest_days_makes_no_new_peak_as_it_would_without_stages(data):
    def peak_share(**settings):
        hedge = HedgeSettings(fallback_control_share=0, **settings)
        scenario = houston(data, (8, 11), (8, 13), homes=300, programs=("hedge",), hedge=hedge)
        programs = replay(scenario).summary["programs"]
        return programs["hedge"]["recovery_peak_kw"] / programs["flat"]["peak_kw"]

    assert peak_share() <= 1
    assert peak_share(release_minutes=0) > 1.25


def rows(file):
    with Path(file).open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_a_replay_reports_its_events_and_exports_its_quarter(cli, data):
    scenario = houston(data, (8, 12), (8, 13))
    options = ("--prices", *scenario.prices, "--weather", *scenario.weather, "--homes", 30, "--feeders", 2)
    days = ("--from", "2019-08-12", "--to", "2019-08-13")
    programs = cli("replay", *options, *days, "--programs", "hedge", "--out", "run", "--json").json[
        "programs"
    ]
    hedge = programs["hedge"]
    assert hedge["procurement_usd"] < 0.8 * programs["flat"]["procurement_usd"]
    assert hedge["credits_usd"] == pytest.approx(hedge["measured_value_usd"] / 4, rel=1e-3)
    assert hedge["ledger_imbalance_usd"] == hedge["degree_hours_beyond_limits"] == 0
    assert "against a control group" in Path("run/report.html").read_text(encoding="utf-8")

    export = ("hedge", "export", "--replay", "run", "--out", "q")
    for wrong, cause in (
        (["--quarter", "summer"], "such as 2019Q3"),
        (["--quarter", "2019Q2"], "there are homes in 2019-08"),
        (["--quarter", "2019Q3", "--retailer", "acme"], "the retailers are default"),
    ):
        outcome = cli(*export, *wrong)
        assert (outcome.code, cause in outcome.err, Path("q").exists()) == (2, True, False)
    counts = cli(*export, "--quarter", "2019Q3", "--json").json
    events, deployed = rows("q/events.csv"), rows("q/deployed.csv")
    assert (counts["meters"], counts["events"]) == (60, hedge["events"])
    assert {row["meter_id"] for row in rows("q/enrolled.csv")} == {f"home-{n:04d}" for n in range(1, 61)}
    assert len(deployed) == sum(int(event["homes_called"]) for event in events)
    assert (deployed[0]["date"], deployed[0]["start"][:1], len(deployed[0]["stop"])) == ("2019-08-12", "1", 5)
    for table in ("q/events.csv", "run/hedge_events.parquet"):
        assert f"and there are {len(events)}" in cli("hedge", "refit", table).err
