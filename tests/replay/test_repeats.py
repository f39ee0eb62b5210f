"""Ranges over repeats, and figures year by year."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.errors import InputError
from gridloop.contracts.series import MeterSeries, PriceSeries, WeatherSeries
from gridloop.contracts.timegrid import day_bounds
from gridloop.replay import History, read_scenario, replay, tables
from gridloop.replay.repeats import varied
from gridloop.reports.spread import harms_in_other_repeats, spread_sections

DAY = {"homes": 12, "from": "2030-08-08", "to": "2030-08-08"}


def run(history=None, processes=1, **options):
    return replay(read_scenario(options=options), history, processes=processes)


def test_each_repeat_is_a_replay_that_can_be_run_alone_and_the_range_spans_them():
    stock = {"thermostat": "setpoint"}
    summary = run(**DAY, seed=7, stock=stock, repeats=3, processes=2).summary
    others = [{}, {"mass_factor": 0.5, "override_rate": 0.3}, {"mass_factor": 2.0}]
    alone = [run(**DAY, seed=7 + n, stock=stock | other).summary for n, other in enumerate(others)]
    repeats = summary.pop("repeats")
    assert summary == alone[0]
    assert [one["digest"] for one in repeats["each"]] == [one["digest"] for one in alone]
    costs = np.array([[own["procurement_usd"] for own in one["programs"].values()] for one in alone])
    saved = repeats["ranges"]["market"]["cost_saved_usd"]
    assert [saved["lowest"], saved["median"], saved["highest"]] == sorted(costs[:, 0] - costs[:, 1])


def test_repeats_of_measured_homes_keep_the_meters_and_vary_only_the_change():
    hours = day_bounds(date(2030, 7, 1), "America/Chicago")[0] + 3600 * np.arange(24 * 30)
    hour = np.arange(len(hours))
    outdoor_c = 27 + 5 * np.sin(2 * np.pi * (hour - 10) / 24) + 4 * np.sin(hour / 40)
    unknown = np.full(len(hours), np.nan)
    kwh = 0.6 + np.outer((outdoor_c - 20).clip(0), [0.15, 0.25])
    history = History(
        PriceSeries(hours, np.where(hour % 24 == 17, 900.0, 30.0), 3600),
        WeatherSeries(hours, outdoor_c, unknown, unknown, 3600),
        meters=MeterSeries(("a", "b"), hours, kwh, 3600),
    )
    day = {"from": "2030-07-20", "to": "2030-07-20", "price_timing": "hindsight"}
    ranges = run(history, processes=2, repeats=3, **day).summary["repeats"]["ranges"]
    assert list(ranges["flat"]["energy_kwh"].values()) == pytest.approx([kwh[19 * 24 : 20 * 24].sum()] * 3)
    assert 0 < ranges["market"]["cost_saved_usd"]["lowest"] < ranges["market"]["cost_saved_usd"]["highest"]


def test_houses_with_more_mass_save_more():
    light, heavy = (
        run(**DAY, stock={"kind": "texas", "mass_factor": mass}).summary["programs"]["market"]
        for mass in (0.5, 2.0)
    )
    assert heavy["welfare_gain_usd"] > light["welfare_gain_usd"]


def test_three_repeats_of_the_preset_reach_the_mass_that_ochres_houses_act_like():
    scenario = read_scenario(options={"preset": "recommended"})
    assert varied(scenario, 0) == scenario
    assert [varied(scenario, number).stock.mass_factor for number in (1, 2)] == [0.5, 4.0]


def test_repeats_keep_within_the_bounds_of_a_scenario():
    stock = {"mass_factor": 4.0, "override_rate": 0.9, "thermostat": "setpoint"}
    scenario = read_scenario(options={"seed": 2**32 - 1, "stock": stock})
    later = [varied(scenario, number) for number in range(1, 50)]
    assert [one.seed for one in later] == list(range(49))
    assert all(2 <= one.stock.mass_factor <= 4 and 0 <= one.stock.override_rate <= 1 for one in later)


def test_the_command_shows_ranges_in_the_terminal_and_the_report(cli, tmp_path):
    day = ("--homes", "5", "--from", "2030-08-08", "--to", "2030-08-08", "--out", str(tmp_path / "o"))
    done = cli("replay", *day, "--repeats", "2")
    for text in (done.out, (tmp_path / "o/report.html").read_text(encoding="utf-8")):
        assert "The lowest and the highest of 2 repeats" in text
        assert "Cost saved USD" in text
    refused = cli("replay", *day, "--repeats", "0")
    assert (refused.code, "--repeats" in refused.err) == (2, True)
    with pytest.raises(InputError, match="processes"):
        run(**DAY, processes=0)


def test_a_harm_that_only_later_repeats_have_is_named():
    peak, loss = ({"kind": kind, "programs": ["market"]} for kind in ("new_peak", "loss"))
    each = [{"warnings": found} for found in ([loss], [loss, peak], [peak], [])]
    assert harms_in_other_repeats({"repeats": {"each": each}}) == [
        "Of the 4 repeats, others have a new peak with market in 2."
    ]


@pytest.fixture(scope="module")
def four_years():
    """Hot days at 30 USD/MWh, each with two dear hours. The last year's day ends at 5 in the morning."""
    hours = {2020: 23, 2021: 22, 2022: 24, 2023: 5}
    spikes = {2020: 300.0, 2021: 3000.0, 2022: 60.0, 2023: 30.0}
    midnight = {year: day_bounds(date(year, 8, 3), "America/Chicago")[0] for year in hours}
    starts = np.array([midnight[year] + 3600 * hour for year in hours for hour in range(hours[year])])
    prices = [spikes[year] if hour in (16, 17) else 30.0 for year in hours for hour in range(hours[year])]
    unknown = np.full(len(starts), np.nan)
    weather = WeatherSeries(starts, np.full(len(starts), 34.0), unknown, unknown, 3600)
    return run(History(PriceSeries(starts, prices, 3600), weather), homes=10, price_timing="hindsight")


def test_the_years_add_up_to_the_whole_and_agree_with_the_tables(four_years):
    summary = four_years.summary
    whole, years = summary["programs"]["market"], [y["programs"]["market"] for y in summary["years"].values()]
    for key in ("procurement_usd", "margin_usd", "bills_usd", "welfare_gain_usd", "uncomfortable_hours"):
        assert sum(year[key] for year in years) == pytest.approx(whole[key], abs=1e-6)
    found = tables(four_years)
    gain_usd = found["homes"].filter(run="market")["gain_usd"].sum()
    assert sum(year["household_gain_usd"] for year in years) == pytest.approx(gain_usd)
    cost = (pl.col("load_kw") * pl.col("wholesale_usd_mwh") / 12_000).sum()
    by_year = (
        found["intervals"].filter(run="market").group_by(pl.col("interval_start_utc").dt.year()).agg(cost)
    )
    assert [year["procurement_usd"] for year in years] == pytest.approx(
        by_year.sort(pl.first())[:, 1].to_list()
    )
    assert years[1]["uncomfortable_hours"] > 0 == years[2]["uncomfortable_hours"]


def test_the_worst_year_depends_on_for_whom_and_a_short_year_is_left_out(four_years):
    summary = four_years.summary
    assert [year["counted"] for year in summary["years"].values()] == [True, True, True, False]
    flat, market = summary["over_years"]["flat"], summary["over_years"]["market"]
    assert (flat["margin_usd"]["worst_year"], flat["margin_usd"]["worst_for"]) == ("2021", "operator")
    discomfort = market["uncomfortable_hours"]
    assert (discomfort["worst_year"], discomfort["worst_for"]) == ("2021", "households")
    saved = market["cost_saved_usd"]
    assert saved["worst_year"] == "2022"
    assert saved["median"] == summary["years"]["2020"]["programs"]["market"]["cost_saved_usd"]
    (section,) = spread_sections(summary, in_full=True)
    assert "leave out 2023" in section.blocks[0]
