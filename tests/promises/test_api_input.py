"""The names of docs/python.md refuse bad input with an InputError that names each cause."""

from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest

from gridloop.contracts.enrolment import MarketSettings, Tariff
from gridloop.contracts.errors import InputError
from gridloop.contracts.hedge import Curve, EventLimits, HedgeSettings, HedgeTerms, Response
from gridloop.contracts.series import MeterSeries, PriceSeries, WeatherSeries
from gridloop.feeds import ReadOptions, download_history, read_meters, read_prices, read_weather
from gridloop.market import Orders, clear
from gridloop.replay import History, Scenario, read_output, read_scenario, replay, tables
from gridloop.reports.replay import write_replay
from gridloop.studies.hedge import align, backtest, summarize

NAN, INF = np.nan, np.inf
DAY = date(2030, 8, 8)
TIMES = 1_690_866_000 + 900 * np.arange(192)  # Two whole days in Texas, from 1 August 2023.
PRICES = PriceSeries(TIMES, np.where(np.arange(192) % 96 == 64, 3000.0, 30.0), 900)
WEATHER = WeatherSeries(TIMES, np.full(192, 35.0), np.full(192, NAN), np.full(192, NAN), 900)
ALIGNED, TERMS = align(PRICES, WEATHER), HedgeTerms()
ONE = Orders([30.0], [8.0])

FAULTS = [
    (lambda: clear(Orders([40], [NAN]), ONE), ["bids.power_kw[0] is not a number"]),
    (lambda: clear(ONE, Orders([30], [INF])), ["offers.power_kw[0] is infinite"]),
    (lambda: clear(Orders([1, 1], [1e308, 1e308]), ONE), ["too large to add up"]),
    (
        lambda: clear(Orders([40, 40], [5, -5]), Orders([NAN], [1]), -1),
        ["bids.power_kw[1] is below 0", "offers.price_usd_mwh[0]", "price_cap_usd_mwh"],
    ),
    (
        lambda: clear(Orders([1, 2], [1], divisible=[2, 0]), None),
        ["differ in length", "divisible[0]", "offers must"],
    ),
    (lambda: clear(Orders(["a"], [[1]]), ONE), ["bids.price_usd_mwh must", "bids.power_kw must"]),
    (lambda: backtest(ALIGNED, TERMS, "Hindsight"), ["'Hindsight' is not one of paper, hindsight"]),
    (lambda: backtest(PRICES, {}, "strike"), ["align()", "terms must"]),
    (lambda: summarize(ALIGNED, TERMS, "best", None), ["'best'", "backtest()"]),
    (
        lambda: summarize(
            align(PRICES, WEATHER, last=date(2023, 8, 1)),
            TERMS,
            "hindsight",
            backtest(ALIGNED, TERMS, "hindsight"),
        ),
        ["another history"],
    ),
    (
        lambda: align(
            WEATHER, PRICES, first="2023-08-01", last=datetime(2023, 8, 2, tzinfo=UTC), timezone="Texas"
        ),
        ["prices must", "weather must", "first must", "last must", "'Texas' is not a time zone"],
    ),
    (lambda: align(PriceSeries([], [], 900), WEATHER), ["prices is empty"]),
    (
        lambda: HedgeTerms("300", NAN, policy="Strike", limits={}, heating="no"),
        ["the strike", "the retail price", "'Strike'", "limits must", "heating must"],
    ),
    (lambda: EventLimits(events_per_day=1.5, to_hour=25), ["whole number", "allowed hours"]),
    (lambda: Response(removed=(1, 2, 3, 4), most_hours=None), ["removed must", "most_hours"]),
    (lambda: Curve(NAN, 0, "1", 0), ["per_degree_hour must", "per_hour must"]),
    (lambda: PriceSeries([900, 0], [1, INF, 2], 0), ["not later", "infinite", "differ in length", "step_s"]),
    (lambda: PriceSeries(TIMES * 1000, PRICES.price_usd_mwh, 900), ["in seconds since 1970"]),
    (lambda: replace(WEATHER, time=TIMES + 0.5, ghi_w_m2=None), ["whole second", "ghi_w_m2 must"]),
    (lambda: MeterSeries(("a", "b"), [0], [[1.0]], 900), ["a column for each"]),
    (lambda: MeterSeries(("a", "a"), [0], [1.0], 900), ["twice", "table of numbers"]),
    (
        lambda: History(replace(PRICES, price_usd_mwh=np.full(192, NAN)), PRICES, latitude=200),
        ["prices.price_usd_mwh[0] is not a number", "191 more", "weather must", "latitude"],
    ),
    (
        lambda: replay(Scenario(programs=("markte",), price_timing="hindsite", homes=0, limit_kw=NAN)),
        ["'markte' is not one of", "'hindsite' is not one of", "homes", "limit-kw"],
    ),
    (lambda: replay(Scenario(hedge=HedgeSettings(call_share=7))), ["hedge.call_share"]),
    (
        lambda: replay(Scenario(flat_rate=30, tariff=Tariff(flat_rate_usd_mwh=41))),
        ["one setting, but differ"],
    ),
    (lambda: Scenario(homes="many"), ["homes must be a number"]),
    (lambda: replay({"homes": 3}, PRICES, progress=None), ["scenario must", "history must", "progress must"]),
    (lambda: read_scenario({"homes": 3}, ["homes"]), ["file must", "options must"]),
    (lambda: read_scenario("no-such-file.toml"), ["cannot be read"]),
    (lambda: tables({}), ["result must"]),
    (lambda: read_output(None), ["folder must"]),
    (lambda: write_replay({}, __file__), ["result must", "is a file"]),
    (
        lambda: ReadOptions(
            date_order="DMY", decimal=",", time_marks="End", year="2016", time_columns="t", meter=7
        ),
        ["date_order", "decimal", "time_marks", "year", "time_columns", "meter"],
    ),
    (lambda: read_prices([3], {"point": "HB_NORTH"}), ["must be a path", "options must"]),
    (lambda: read_weather(["w.csv"], onto=2016), ["onto must"]),
    (lambda: read_meters(None), ["must be a path"]),
    (
        lambda: download_history(None, "2023-01-01", DAY, latitude="30"),
        ["point must", "first must", "latitude"],
    ),
]


@pytest.mark.parametrize(("call", "causes"), FAULTS, ids=[causes[0] for _, causes in FAULTS])
def test_one_error_names_every_fault(call, causes):
    with pytest.raises(InputError) as raised:
        call()
    assert [cause for cause in causes if cause not in str(raised.value)] == []


@pytest.mark.parametrize("column", [list, np.array, lambda values: np.array(values, dtype=np.uint8)])
def test_whole_numbers_clear_as_floats_do(column):
    cleared = clear(Orders(column([40, 40, 40]), column([5, 5, 5])), Orders(column([30]), column([8])))
    assert cleared.price_usd_mwh == 40
    assert cleared.bought_kw == pytest.approx([8 / 3] * 3)


def test_divisible_may_be_given_as_zeros_and_ones():
    assert clear(Orders([40, 40], [5, 5], divisible=[0, 1]), ONE).bought_kw.tolist() == [5, 3]


def test_a_scenario_built_in_python_means_the_same_as_one_that_is_read(tmp_path):
    built = Scenario(
        homes=np.int64(3),
        first_day=DAY,
        last_day=DAY,
        tariff=Tariff(flat_rate_usd_mwh=41.0),
        market=MarketSettings(bidding="ramp"),
    )
    keys = {"homes": 3, "from": DAY, "to": DAY, "flat_rate": 41, "bidding": "ramp"}
    result = replay(built)
    assert result.summary["inputs"]["flat_rate_usd_mwh"] == 41
    assert result.digest == replay(read_scenario(options=keys)).digest
    write_replay(result, str(tmp_path))
    assert read_output(str(tmp_path)).summary["digest"] == result.digest


def test_an_option_still_goes_before_the_same_setting_in_a_files_table(tmp_path):
    file = tmp_path / "scenario.toml"
    file.write_text('homes = 3\n[market]\nbidding = "ramp"\n[tariff]\nflat_rate_usd_mwh = 41\n')
    scenario = read_scenario(file, {"bidding": "myopic", "flat_rate": 33, "from": DAY, "to": DAY})
    inputs = replay(scenario).summary["inputs"]
    assert (inputs["bidding"], inputs["flat_rate_usd_mwh"]) == ("myopic", 33)


def test_a_reader_takes_one_file_as_a_list_of_one(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text("interval_start_utc,price_usd_mwh\n2023-08-01T00:00Z,20\n2023-08-01T00:15Z,30\n")
    assert read_prices(str(file)).price_usd_mwh.tolist() == [20, 30]
