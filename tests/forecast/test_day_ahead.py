from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.slots import day_slots
from gridloop.contracts.timegrid import iso
from gridloop.forecast.feeder import learn_feeder, new_feeder, predict_feeder
from gridloop.forecast.homes import learn_homes, new_homes, predict_homes
from gridloop.forecast.weather import slot_temperatures

SHAPE = 1 + np.sin(np.arange(24) / 24 * 2 * np.pi) ** 2
NO_WEATHER = np.full(24, np.nan)


def day(number):
    return day_slots(date(2021, 6, 1) + timedelta(number), "America/Chicago")


def test_a_steady_habit_is_learned_with_the_size_of_its_noise():
    random, models = np.random.default_rng(0), new_homes(2, 3600)
    for number in range(60):
        power = SHAPE[:, None] + random.normal(0, [0.05, 0.3], (24, 2))
        models = learn_homes(models, day(number), power, NO_WEATHER)
    expected, deviation = predict_homes(models, day(60), NO_WEATHER)
    assert np.abs(expected - SHAPE[:, None]).mean() < 0.08
    assert deviation.mean(axis=0) == pytest.approx([0.05, 0.3], abs=0.04)


def test_a_new_home_is_like_its_neighbours_but_less_certain_and_a_gap_teaches_nothing():
    models = new_homes(3, 3600)
    for number in range(20):
        power = np.column_stack([SHAPE, SHAPE * (1 if number < 10 else np.nan), NO_WEATHER])
        models = learn_homes(models, day(number), power, NO_WEATHER)
    expected, deviation = predict_homes(models, day(20), NO_WEATHER)
    assert expected == pytest.approx(np.tile(SHAPE[:, None], 3), abs=0.05)
    assert (deviation[:, 2] > 3 * deviation[:, 0]).all()


def test_with_nothing_measured_every_home_has_a_forecast():
    expected, deviation = predict_homes(new_homes(2, 3600), day(0), NO_WEATHER)
    assert ((expected > 0) & (deviation > 0)).all()


def test_a_hot_day_is_foreseen_from_the_weather():
    random, homes, feeder = np.random.default_rng(0), new_homes(1, 3600), new_feeder(3600)
    for number in range(60):
        outdoor = np.full(24, random.uniform(20, 34))
        power = SHAPE + 0.2 * (outdoor - 18)
        homes = learn_homes(homes, day(number), power[:, None], outdoor)
        feeder = learn_feeder(feeder, day(number), 100 * power, outdoor)
    hot, truth = np.full(24, 35.0), SHAPE + 0.2 * 17
    assert predict_homes(homes, day(60), hot)[0][:, 0] == pytest.approx(truth, rel=0.1)
    assert predict_feeder(feeder, day(60), hot)[0] == pytest.approx(100 * truth, rel=0.1)


def test_weather_is_not_stretched_over_a_long_gap():
    slots = day(0)
    found = slot_temperatures(slots, slots.start[[0, 1, 23]], np.array([10.0, 12.0, 20.0]))
    assert found[0] == 11
    assert np.isnan(found[4:20]).all()


def write_meters(kwh, step_s=3600):
    rows = [f"a,{iso(int(day(0).start[0]) + step_s * n)},{value}" for n, value in enumerate(kwh)]
    Path("m.csv").write_text("\n".join(["meter_id,interval_start_utc,kwh", *rows]))


def test_yesterdays_error_is_scored_and_tomorrow_can_be_planned(cli):
    write_meters(np.repeat([1, 2, 1, 2], 24))
    result = cli("forecast", "m.csv", "--out", "next.csv", "--report", "r.html", "--json").json
    assert result["homes"]["yesterday_rmse_kw"] == 1
    assert pl.read_csv("next.csv")["interval_start_utc"][0] == "2021-06-05T05:00:00Z"
    assert "The week around the peak" in Path("r.html").read_text()
    assert cli("dapp", "plan", "next.csv", "--limit-kw", 5, "--json").json["slots"] == 24


@pytest.mark.parametrize(
    ("hours", "options", "message"),
    [
        (24, (), "a forecast needs a day before it"),
        (72, ("--slot-minutes", 15), "does not divide a slot of 15 minutes"),
        (72, ("--slot-minutes", 7), "a slot cannot last 7 minutes"),
        (72, ("--from", "2022-01-01"), "they run from 2021-06-01 to 2021-06-03"),
        (72, ("--timezone", "Asia/Kolkata"), "straddle midnight"),
    ],
)
def test_what_cannot_be_scored_is_refused(cli, hours, options, message):
    write_meters([1] * hours)
    run = cli("forecast", "m.csv", *options)
    assert run.code == 2
    assert message in run.err


def test_measured_homes_are_forecast_a_quarter_better_than_by_yesterday(cli, data):
    year = ("--from", "2013-01-01", "--to", "2013-12-31", "--timezone", "Etc/GMT-10")
    homes = cli("forecast", data / "homes" / "meters_sgsc.parquet", *year, "--json").json["homes"]
    assert homes["rmse_kw"] <= 0.75 * homes["yesterday_rmse_kw"]
    assert 0.85 < homes["within_90_band"] < 0.95


def test_the_coasts_load_is_forecast_within_three_percent(cli, data):
    files = [data / "load" / f"load_weather_zones_{year}.csv.gz" for year in (2016, 2017)]
    weather = [f"--weather={data}/weather/weather_houston_{year}.csv.gz" for year in (2016, 2017)]
    result = cli(
        "forecast", *files, *weather, "--value-column", "coast_mw", "--from", "2017-01-01", "--json"
    ).json
    assert result["homes"] is None
    assert result["feeder"]["mape"] <= 0.03
    assert result["feeder"]["yesterday_mape"] == pytest.approx(0.061, abs=0.001)
