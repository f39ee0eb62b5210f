from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from benchmarks.homes import ResStock
from gridloop.feeds import read_meters, read_prices, read_weather
from gridloop.replay import History, Scenario, replay, tables
from gridloop.studies.homes import fit_homes


@pytest.fixture(scope="module")
def resstock(data):
    return ResStock(data)


@pytest.mark.parametrize("kind", ["mixed", "gas", "heat_pump", "resistance"])
def test_resstocks_total_and_its_cooling_are_found_with_any_equipment(resstock, kind):
    scores = resstock.scores(kind)
    # Resistance heat magnifies what this weather file does not explain, for any regression.
    assert scores["cv_rmse"] <= (0.85 * scores["plain_cv_rmse"] if kind == "resistance" else 0.12)
    assert scores["cooling"] == pytest.approx(1, abs=0.2 if kind == "resistance" else 0.1)
    assert scores["electric_or_not"] >= 0.95


def test_the_texas_home_fits_from_its_download_and_replays_on_prices_laid_over_its_dates(data):
    download = data / "native/smart_meter_texas/IntervalData.csv"
    weather = read_weather([data / "weather/weather_dallas_era5_2022.csv.gz"])
    fit = fit_homes(download, weather)
    assert (fit.summary["homes"], fit.warnings) == (1, [])
    assert 2.5 < fit.homes[0].cooling_kw < 5
    prices = read_prices([data / "prices/prices_rtm_LZ_NORTH_2023.csv.gz"])
    history = History(replace(prices, interval_start=prices.interval_start - 365 * 86_400), weather)
    summary = replay(Scenario(meters=(download,), programs=("flat",)), history).summary
    kwh = read_meters([download]).kwh
    assert summary["programs"]["flat"]["energy_kwh"] == pytest.approx(np.nansum(kwh), abs=1e-6)
    assert summary["programs"]["flat"]["peak_kw"] == pytest.approx(4 * np.nanmax(kwh))


def test_homes_drawn_from_ercots_profile_follow_it_and_respond(data):
    profile = data / "homes/meters_ercot_profile_RESHIWR_NCENT_2023-08.csv.gz"
    scenario = Scenario(
        meters=(profile,),
        homes=40,
        prices=(data / "prices/prices_rtm_LZ_NORTH_2023.csv.gz",),
        weather=(data / "weather/weather_dallas_era5_2023.csv.gz",),
        programs=("flat",),
    )
    result = replay(scenario)
    profile_kw = 4 * read_meters([profile]).kwh[:, 0].repeat(3)
    mean_kw = tables(result)["intervals"]["load_kw"].to_numpy() / 40
    assert np.sqrt(np.mean((mean_kw - profile_kw) ** 2)) < 0.04 * profile_kw.mean()
    flat = result.summary["programs"]["flat"]
    assert 0.4 < flat["hvac_kwh"] / flat["energy_kwh"] < 0.75


def test_fontanas_solar_panels_are_found_and_houstons_weather_is_doubted(data, tmp_path):
    rows = pl.read_parquet(data / "homes/meters_fontana_pv.parquet")
    rows.with_columns(kwh=pl.col("kwh") - pl.col("pv_kwh")).write_parquet(tmp_path / "net.parquet")
    weather = read_weather([data / "weather/weather_houston_2017.csv.gz"])
    fit = fit_homes(tmp_path / "net.parquet", weather, first_day=date(2017, 1, 1), longitude=-117.4)
    assert sum("solar panels" in home.notes for home in fit.homes) >= 15
    assert "does not fit the meters" in fit.warnings[0]
