"""A replay's figures for the operator, the households and the feeder, and its verdict on them."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.enrolment import Feeder, Home, Hvac
from gridloop.contracts.readings import COOL, HEAT, OFF, HvacReadings
from gridloop.replay import read_scenario, replay, tables
from gridloop.replay.bills import MonthlyBills
from gridloop.replay.comfort import ComfortLog
from gridloop.replay.verdict import verdict
from gridloop.runtime.homes.roster import Roster
from tests.replay.test_command import FILES, write

STAMP = {"writer": "test", "known_at": 0, "feeder_id": "oak"}


def comfort_log(heating, modes, indoor_c):
    """Of one home, whose setpoints are 20.5 and 24 °C."""
    home = Home(**STAMP, home_id="1", account="a", hvac=Hvac(heating=heating))
    starts = 300 * np.arange(len(modes))
    log = ComfortLog(Roster(Feeder(**STAMP, writers=()), [home]), starts, np.zeros(len(modes)), learns=False)
    for column, (mode, degrees) in enumerate(zip(modes, indoor_c, strict=True)):
        values = {"power_kw": np.zeros(1), "indoor_c": np.array([degrees]), "mode": np.array([mode])}
        log.take(column, HvacReadings(**STAMP, home_ids=("1",), interval_start=300 * column, **values))
    log.flush()
    return log


@pytest.mark.parametrize(("heating", "starts"), [("heat_pump", 39), ("resistance", 19), ("gas", 19)])
def test_only_a_compressor_that_was_off_starts(heating, starts):
    # The first cooling is under way already. The log sums 48 intervals at a time, so a run spans two sums.
    modes = [COOL, COOL, OFF, HEAT, HEAT, HEAT, OFF] * 20
    assert comfort_log(heating, modes, [22.0] * 140).compressor_starts.tolist() == [starts]


def test_a_home_is_uncomfortable_over_two_degrees_beyond_either_setpoint():
    indoor_c = [26.0, 26.1, 21.0, 18.5, 18.4, 30.0] * 12
    assert comfort_log("gas", [OFF] * 72, indoor_c).uncomfortable_hours == pytest.approx([3])


@pytest.fixture(scope="module")
def months():
    """Two days in two months, with a companion, a mix and a hedge that calls events."""
    options = {
        "from": "2030-07-31",
        "to": "2030-08-01",
        "homes": 12,
        "programs": ["market", "hedge", "dapp"],
        "mix": {"hedge": 1.0},
        "flat_rate": 20.0,
        "tariff": {"delivery_usd_mwh": 85.0},
        "hedge": {"policy": "strike", "strike_usd_mwh": 60.0},
    }
    result = replay(read_scenario(options=options))
    return result.summary, tables(result)


@pytest.mark.parametrize("run", ["flat", "market", "hedge", "dapp", "time_of_use", "mixed"])
def test_every_runs_figures_follow_from_its_tables(months, run):
    summary, found = months
    figures = (summary["programs"] | summary["companions"])[run]
    ledger, bills, homes = (found[name].filter(run=run) for name in ("ledger", "bills", "homes"))

    def balance_usd(*accounts):
        return ledger.filter(pl.col("account").is_in(accounts))["micro_usd"].sum() / 1e6

    margin_usd = balance_usd("customer") - balance_usd("wholesale_cost")
    assert figures["margin_usd"] == pytest.approx(margin_usd, abs=1e-4)
    assert figures["credits_usd"] == pytest.approx(balance_usd("hedge_credits", "market_credits"))
    assert (figures["credits_usd"] > 0) == (run in ("hedge", "mixed"))
    assert homes["credit_usd"].sum() == pytest.approx(figures["credits_usd"])
    assert bills["month"].n_unique() == 2
    ratios = bills["bill_usd"] / (bills["energy_kwh"] * 0.020)
    assert figures["highest_bill_ratio"] == pytest.approx(ratios.max(), abs=1e-4)
    load_kw = found["intervals"].filter(run=run)["load_kw"]
    assert figures["load_change_kw"] == pytest.approx(load_kw.diff().abs().mean())
    assert figures["compressor_starts_per_day"] == pytest.approx(homes["compressor_starts"].sum() / 12 / 2)
    assert figures["setpoint_writes_per_day"] == 0


def test_a_households_gain_counts_delivery_and_the_welfare_gain_does_not(months):
    summary, found = months
    flat, market = (found["homes"].filter(run=run) for run in ("flat", "market"))
    saved = {name: flat[name] - market[name] for name in ("bill_usd", "energy_kwh", "discomfort_usd")}
    assert saved["energy_kwh"].abs().max() > 0.1
    gain_usd = saved["bill_usd"] + 0.085 * saved["energy_kwh"] + saved["discomfort_usd"]
    assert market["gain_usd"].to_list() == pytest.approx(gain_usd.to_list())
    groups = found["market_gains"].filter(by="heating")
    assert (groups["comfort_usd"] * groups["homes"]).sum() == pytest.approx(saved["discomfort_usd"].sum())
    figures = summary["programs"]
    cost_saved_usd = figures["flat"]["procurement_usd"] - figures["market"]["procurement_usd"]
    welfare_usd = cost_saved_usd + saved["discomfort_usd"].sum()
    assert figures["market"]["welfare_gain_usd"] == pytest.approx(welfare_usd)


def test_the_hedges_net_value_is_what_it_adds_to_the_margin(months):
    figures = months[0]["programs"]
    added_usd = figures["hedge"]["margin_usd"] - figures["flat"]["margin_usd"]
    assert figures["hedge"]["true_net_value_usd"] == pytest.approx(added_usd, abs=1e-3)


def test_the_limit_that_dapp_sets_itself_is_not_the_feeders(months):
    summary, _ = months
    assert summary["programs"]["dapp"]["intervals_over_limit"] > 0
    assert "broken_limit" not in [warning["kind"] for warning in summary["verdict"]["warnings"]]


def test_a_solar_homes_few_cents_or_its_export_are_not_ruinous():
    bills = MonthlyBills(np.array([[0.9, -20, 149, 151, 400]]), np.array([[0.1, -25, 100, 100, 100]]))
    assert (bills.highest_ratio(), bills.ruinous()) == (9, [(400, 100), (151, 100)])
    assert MonthlyBills(np.array([[-20.0]]), np.array([[-25.0]])).highest_ratio() is None


def judged(margins_usd, loads_kw=None, limit_kw=np.inf):
    """Of runs that each cost 1,000 USD. A run's loads have a row for each feeder."""
    runs = {
        name: SimpleNamespace(
            name=name,
            load_kw=np.array((loads_kw or {}).get(name, [[100.0]])),
            limit_kw=np.array(limit_kw),
            feeders=[],
            networks=[],
            kept=lambda kind: [],
        )
        for name in margins_usd
    }
    return verdict(
        SimpleNamespace(
            runs=runs,
            programs=list(runs.values()),
            inputs=SimpleNamespace(flat_rate_usd_mwh=50.0),
            procurement_usd=lambda run: 1000.0,
            margin_usd=lambda run: margins_usd[run.name],
            transmission_saving_usd=lambda run: 0.0,
            margin_gain_usd=lambda run: margins_usd[run.name] - margins_usd["flat"],
            gain_usd=lambda run: np.array([1.0, 2.0, -1.5]),
        )
    )


def warned(found):
    return [(warning["kind"], *warning["programs"]) for warning in found["warnings"]]


def test_a_loss_is_a_margin_below_zero_or_below_the_flat_rates_by_over_a_hundredth_of_the_cost():
    found = judged({"flat": 300.0, "a": 291.0, "b": 289.0, "c": -11.0, "d": 450.0})
    assert warned(found) == [("loss", "c"), ("loss", "b")]
    assert "more with d; about the same with a; less with c and b. It gains 150 USD" in found["operator"]
    assert "most gain with a, b, c and d" in found["households"]


def test_a_new_peak_on_a_small_feeder_counts_and_the_flat_run_may_pass_the_limit():
    loads_kw = {"flat": [[100.0], [50.0]], "a": [[80.0], [52.0]], "b": [[101.0], [50.0]]}
    found = judged(dict.fromkeys(loads_kw, 0.0), loads_kw, limit_kw=90.0)
    assert warned(found) == [("new_peak", "a"), ("broken_limit", "b")]
    assert "The limit always holds with a." in found["feeder"]


def test_a_storm_is_warned_of_in_the_terminal_the_summary_and_the_report(cli):
    write(hours=6, price=lambda quarter: 9000.0, degrees=40.0)
    options = ("--homes", 4, *FILES, "--flat-rate", 60, "--out", "o")
    done = cli("replay", *options)
    summary = json.loads(Path("o/summary.json").read_text())
    kinds = {warning["kind"]: warning for warning in summary["verdict"]["warnings"]}
    assert ("flat" in kinds["loss"]["programs"], kinds["ruinous_bill"]["programs"]) == (True, ["market"])
    for kind in ("loss", "ruinous_bill"):
        assert kinds[kind]["text"] in done.err
        assert kinds[kind]["text"] in Path("o/report.html").read_text()
    assert summary["verdict"]["operator"] in done.out
    assert (summary["inputs"]["preset"], "the papers' settings" in done.err) == (None, True)

    done = cli("replay", *options, "--preset", "recommended", "--json")
    assert (done.json["inputs"]["preset"], "the papers' settings" in done.err) == ("recommended", False)
    assert done.json["programs"]["market"]["highest_bill_ratio"] <= 1
