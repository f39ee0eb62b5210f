"""Native files and downloads, straight into the commands that use them."""

import csv
import gzip
from datetime import datetime

import pytest

from tests.feeds.outside import central, yearly_workbook


def rows(file):
    lines = csv.reader(gzip.decompress(file.read_bytes()).decode().splitlines()[1:])
    return {int(datetime.fromisoformat(line[0]).timestamp()): float(line[1]) for line in lines}


def test_a_replay_runs_on_ercots_day_ahead_zip_and_a_typical_year(cli, data):
    weather = data / "native/epw/USA_TX_Austin-Camp.Mabry.722544_TMY3.epw"
    replay = ("replay", "--weather", weather, "--point", "HB_SOUTH", "--homes", 5, "--json")
    leap_day = ("--from", "2016-02-29", "--to", "2016-02-29")
    native = cli(*replay, *leap_day, "--prices", data / "native/ercot_np4_180_er/DAMLZHBSPP_2016.zip")
    assert (native.json["prices"], native.json["intervals"]) == ("real", 288)
    assert "typical year, laid onto 2016" in native.err
    tidy = cli(*replay, *leap_day, "--prices", data / "prices/prices_dam_HB_SOUTH_2016.csv.gz")
    assert native.json["digest"] == tidy.json["digest"]


def test_a_backtest_of_a_downloaded_year_equals_that_of_the_years_own_files(cli, data, outside):
    prices, weather = (
        data / "prices/prices_rtm_HB_HOUSTON_2016.csv.gz",
        data / "weather/weather_houston_2016.csv.gz",
    )
    year = [(start, "HB_HOUSTON", "HU", price) for start, price in rows(prices).items()]
    outside.add_year("settlement", 2016, yearly_workbook("settlement", year))
    outside.add_year("day_ahead", 2015, b"only an earlier year is listed")
    outside.temperature = rows(weather).get
    days = ("--from", "2016-01-01", "--to", "2016-12-31")
    files = cli("feeds", "download", "--point", "HB_HOUSTON", *days, "--json").json
    assert files["prices"]["rows"] == len(year) > 35_000

    backtest = ("hedge", "backtest", "--strike", 150, "--policy", "strike", "--json")
    downloaded = cli(
        *backtest, "--prices", files["prices"]["file"], "--weather", files["weather"]["file"]
    ).json
    direct = cli(*backtest, "--prices", prices, "--weather", weather).json
    assert downloaded["years"]["2016"]["events"] == direct["years"]["2016"]["events"] > 0
    assert downloaded["mean_avoided_usd"] == pytest.approx(direct["mean_avoided_usd"])


def test_a_replay_of_a_point_downloads_its_own_history(cli, outside):
    for market in ("settlement", "day_ahead"):
        outside.add_year(market, 2021, (central("2021-11-06"), central("2021-11-09")))
    days = ("--from", "2021-11-07", "--to", "2021-11-07")
    summary = cli("replay", "--point", "LZ_HOUSTON", *days, "--homes", 3, "--programs", "flat", "--json").json
    assert (summary["prices"], summary["intervals"]) == ("real", 25 * 12)
