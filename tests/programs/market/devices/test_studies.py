"""The demand curve, the planning studies and scenario files."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridloop.contracts.message import Header
from gridloop.programs.market.comparison import running_shares
from gridloop.programs.market.curve import Demand, Range
from gridloop.programs.market.studies.limit_sweep import Upgrade
from gridloop.replay import read_scenario
from gridloop.simulator.stock import draw_homes
from tests.conftest import ROOT

SCENARIOS = sorted((ROOT / "scenarios").glob("*.toml"))
ONE_DAY = ("--from", "2030-08-08", "--to", "2030-08-08")


def logistic_prices(middle, spread, count):
    shares = (np.arange(count) + 0.5) / count
    return middle + spread * np.log(shares / (1 - shares))


@given(st.floats(-200, 500), st.floats(0.1, 100))
def test_the_fit_recovers_a_logistic_curve_whatever_its_middle(middle, spread):
    curve = Demand(logistic_prices(middle, spread, 400), np.full(400, 3.0), 1e4).curve(50.0, middle)
    assert (curve.middle_usd_mwh, curve.spread_usd_mwh) == pytest.approx((middle, spread), rel=1e-4, abs=1e-5)
    assert curve.load_kw(middle + spread) == pytest.approx(50 + 1200 / (1 + math.e), rel=1e-4)


def test_the_fit_recovers_the_papers_nominal_elasticity_from_random_bids_of_unequal_size():
    chance = np.random.default_rng(1)
    prices, power_kw = chance.logistic(50, 10, 5000), chance.uniform(1, 9, 5000)
    curve = Demand(np.r_[prices, 1e4], np.r_[power_kw, 7.0], 1e4).curve(0.0, 50.0)
    assert (curve.elasticity, curve.unresponsive_kw) == pytest.approx((-2.5, 7), rel=0.04)
    assert running_shares(curve, 2 * curve.middle_usd_mwh)[1:] == pytest.approx((1, 0.5, 0, 0.5 * 2**-0.14))


def entropy(prices, seen=None, moment=0):
    return Demand(np.array(prices, dtype=float), np.ones(len(prices)), 1e4).entropy(seen or Range(), moment)


def test_entropy_is_one_for_even_bins_and_follows_the_last_days_range():
    assert (entropy(range(200)), entropy([7] * 9), entropy([1, 2])) == (pytest.approx(1), 0, None)
    assert entropy([0] * 5 + [9] * 5) == pytest.approx(math.log(2) / math.log(20))
    seen = Range()
    entropy([0, 1, 2, 3, 8000], seen)
    assert [entropy(range(200), seen, hours * 3600) for hours in (23, 24)] == [0, pytest.approx(1)]


def write_bids(prices, *more):
    rows = [f"d{number},buy,{price},2" for number, price in enumerate(prices)]
    Path("bids.csv").write_text("\n".join(["id,side,price_usd_mwh,power_kw", *rows, *more]))
    return "bids.csv"


def test_the_command_beats_the_simpler_models_and_says_what_would_leave(cli):
    file = write_bids(logistic_prices(40, 8, 200), "grid,sell,45,1000")
    found = cli("market", "curve", file, "--at", 60, "--json").json
    assert (found["price_usd_mwh"], found["a"], found["b"]) == pytest.approx((45, -5, 1 / 8), rel=1e-3)
    logistic = found["models"].pop("logistic")
    assert abs(logistic["error"]) < 0.005 < min(abs(own["error"]) for own in found["models"].values())
    leaving_kw = 400 / (1 + math.exp(5 / 8)) - 400 / (1 + math.exp(20 / 8))
    assert found["leaving"][0]["fitted_kw"] == pytest.approx(leaving_kw, rel=1e-3)
    assert f"{leaving_kw:.1f} kW would leave" in cli("market", "curve", file, "--at", 60).out


@pytest.mark.parametrize("prices", [[10, 20, 30], [25] * 30], ids=["too few", "all alike"])
def test_some_books_give_no_fit(cli, prices):
    assert cli("market", "curve", write_bids(prices)).out.startswith("no fit")
    assert cli("market", "curve", "bids.csv", "--json").json["fit"] is None


def test_groups_cover_all_homes_and_those_who_value_comfort_least_save_most(cli):
    groups = cli("market", "gains", "--homes", 40, *ONE_DAY, "--json").json["groups"]
    totals = {}
    for group in groups:
        totals[group["by"]] = totals.get(group["by"], 0) + np.array([1, group["gain_usd"]]) * group["homes"]
    assert list(totals) == ["floor area", "heating", "comfort setting"]
    assert all(total == pytest.approx([40, totals["heating"][1]]) for total in totals.values())
    savings = [group["saving_usd"] / group["flat_bill_usd"] for group in groups[-5:]]
    assert savings[0] > savings[2] > savings[4]


def test_a_sweep_values_scarce_capacity_above_spare_capacity(cli):
    shares = ("--limit-shares", "3,0.5,0.8,2")
    found = cli(
        "market", "sweep", "--homes", 30, *ONE_DAY, *shares, "--upgrade-usd-kw", 20, "--out", "o", "--json"
    ).json
    tight, easy, spare, last = found["limits"]
    added_usd = (easy["welfare_gain_usd"] - easy["overload_cost_usd"]) - (
        tight["welfare_gain_usd"] - tight["overload_cost_usd"]
    )
    assert tight["value_usd_kw_year"] == pytest.approx(added_usd * 365.25 / (0.3 * found["flat_peak_kw"]))
    assert (tight["upgrade_pays"], spare["value_usd_kw_year"], last["upgrade_pays"]) == (True, 0, None)
    assert "scaled to a year" in Path("o/report.html").read_text(encoding="utf-8")


def test_an_upgrade_is_repaid_as_an_annuity():
    assert (Upgrade(1000, 30, 0.07).usd_kw_year, Upgrade(1000, 20, 0).usd_kw_year) == pytest.approx(
        (80.5864, 50)
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("sweep", "--limit-shares", "0.8"), "2 to 20 different shares"),
        (("sweep", "--limit-shares", "a,b"), "must be numbers"),
        (("sweep", "--discount-rate", "7"), "from 0 to 1"),
        (("gains", "--comfort-spread", "2"), "from 0 to 1"),
        (("gains", "--bidding", "clever"), "myopic, forward, ramp"),
    ],
)
def test_bad_options_are_refused(cli, arguments, cause):
    outcome = cli("market", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


@pytest.mark.parametrize("file", SCENARIOS, ids=lambda file: file.stem)
def test_each_example_runs_and_gives_its_report(cli, file):
    summary = cli("replay", file, "--homes", 12, *ONE_DAY, "--out", "o", "--json").json
    assert summary["warnings"] == []
    assert all(own["ledger_imbalance_usd"] == 0 for own in summary["programs"].values())
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert "The demand curve" in page
    assert ("Cars, batteries and other devices" in page) == bool(summary["programs"]["market"]["devices"])


def test_a_scenario_sets_the_housing_stock_and_the_device_shares():
    (file,) = (file for file in SCENARIOS if file.stem == "solar-suburb")
    header = Header(writer="driver", known_at=0, feeder_id="f")
    homes = draw_homes(header, range(400), 0, read_scenario(file).stock)
    assert np.mean([home.solar is not None for home in homes]) == pytest.approx(0.9, abs=0.01)
    assert np.mean([home.hvac.heating == "heat_pump" for home in homes]) == pytest.approx(0.9, abs=0.05)
    assert np.mean([home.hvac.cooling_setpoint_c for home in homes]) == pytest.approx(25, abs=0.3)
    assert {home.solar.power_kw for home in homes if home.solar} == {12}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[stock.shares]\nbatery = 0.5", "the nearest is 'stock.shares.battery'"),
        ("[stock.battery]\ncapacity_kw = 5", "the nearest is 'stock.battery.capacity_kwh'"),
        ("[market]\nrebound_gaurd = true", "the nearest is 'market.rebound_guard'"),
        ("[stock.shares]\ncar = 50", "stock.shares"),
        ("[stock.heating]\ngas = 0.5", "add up to 0.5"),
        ("[stock.water_heater]\nsetpoint_c = 40", "above min_temperature_c"),
    ],
)
def test_a_wrong_scenario_is_refused_with_its_cause(cli, text, cause):
    Path("s.toml").write_text(text)
    outcome = cli("replay", "s.toml")
    assert outcome.code == 2
    assert "s.toml" in outcome.err
    assert cause in outcome.err
