from datetime import date

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.dapp import DappSettings
from gridloop.replay import Scenario, replay
from gridloop.simulator.stock import Stock
from tests.hosts import chaotic
from tests.system.replays import hours_of_history


def test_in_an_austin_summer_individual_limits_flatten_the_load_and_one_price_for_all_does_not(cli, data):
    files = (
        *("--prices", data / "prices" / "prices_rtm_HB_SOUTH_2016.csv.gz"),
        *("--weather", data / "weather" / "weather_austin_2016.csv.gz"),
    )
    days = ("--from", "2016-08-09", "--to", "2016-08-12")
    summary = cli("replay", *files, *days, "--programs", "dapp", "--out", "out", "--json").json
    flat, dapp, common = *summary["programs"].values(), summary["companions"]["time_of_use"]
    assert dapp["peak_kw"] < flat["peak_kw"] < common["peak_kw"]
    assert dapp["load_factor"] > flat["load_factor"] > common["load_factor"]
    assert dapp["limit_kw"] == pytest.approx(0.8 * flat["peak_kw"], abs=0.001)
    assert (dapp["ledger_imbalance_usd"], dapp["degree_hours_beyond_limits"], summary["warnings"]) == (
        0,
        0,
        [],
    )
    assert pl.read_parquet("out/dapp.parquet").height == 4 * 24


def test_homes_that_ignore_the_signal_use_what_they_would_have():
    day, settings = date(2030, 8, 8), DappSettings(ignoring_share=0.5)
    runs = replay(Scenario(homes=60, first_day=day, last_day=day, programs=("dapp",), dapp=settings)).runs
    unmoved = np.isclose(runs["time_of_use"].discomfort_usd, runs["flat"].discomfort_usd, rtol=1e-12)
    assert 20 <= unmoved.sum() <= 40
    assert runs["dapp"].hvac_kwh[unmoved] == pytest.approx(runs["flat"].hvac_kwh[unmoved])


def test_cars_and_batteries_follow_the_limits_and_all_start_together_under_one_price():
    days = {"first_day": date(2030, 8, 7), "last_day": date(2030, 8, 8)}
    stock = Stock(shares={"car": 0.5, "battery": 0.3, "solar": 0.2})
    summary = replay(Scenario(homes=150, **days, programs=("dapp",), stock=stock)).summary
    flat, dapp, common = *summary["programs"].values(), summary["companions"]["time_of_use"]
    assert dapp["peak_kw"] < flat["peak_kw"] < common["peak_kw"]
    assert (dapp["ledger_imbalance_usd"], summary["warnings"]) == (0, [])


def test_the_summary_survives_repeats_restarts_and_any_order_of_topics():
    scenario = Scenario(homes=8, programs=("dapp",), dapp=DappSettings(slot_minutes=15))
    history = hours_of_history(first_hour=16, hours=10)
    host = chaotic(1, repeats=0.1, restarts=0.05)
    assert replay(scenario, history, host=host).summary == replay(scenario, history).summary
