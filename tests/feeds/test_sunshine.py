"""Sunshine peaks at solar noon, whichever way it comes in. Open-Meteo is credited wherever it is shown."""

import math
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.outside import Weather
from gridloop.feeds import download_history, read_weather
from gridloop.feeds.history.cache import Cache, CachedDownload
from gridloop.feeds.remote.open_meteo import OBSERVATIONS
from gridloop.replay import read_scenario, replay, tables
from tests.feeds.live.test_live import Service
from tests.feeds.outside import DAY, HOUR, central

MIDNIGHT = central("2021-08-10")
SOLAR_NOON = central("2021-08-10 13:20")
HOURS = range(MIDNIGHT - DAY, MIDNIGHT + 2 * DAY, HOUR)


def sun_at(moment):
    return 900 * max(math.cos(2 * math.pi * (moment - SOLAR_NOON) / DAY), 0)


def mean_before(moment):
    return round(sum(sun_at(moment - 60 * minute - 30) for minute in range(60)) / 60, 1)


def minutes_late(moments, sun):
    """How long after solar noon the middle of the day's energy lies."""
    moments, sun = np.asarray(moments), np.asarray(sun)
    today = (moments >= MIDNIGHT) & (moments < MIDNIGHT + DAY)
    return (np.average(moments[today], weights=sun[today]) - SOLAR_NOON) / 60


def utc(moment):
    return datetime.fromtimestamp(moment, UTC)


def hour_begun(moment):
    """The start, in Central standard time, of the hour that ends at ``moment``."""
    return utc(moment - 7 * HOUR)


FILES = {
    "tidy": ("time_utc,temperature_c,ghi_w_m2", lambda t: f"{utc(t):%FT%TZ},30,{sun_at(t):.1f}"),
    "Open-Meteo": (
        "latitude,utc_offset_seconds\n30,0\n\ntime,temperature_2m (°C),shortwave_radiation (W/m²)",
        lambda t: f"{utc(t):%FT%R},30,{mean_before(t)}",
    ),
    "EPW": (
        "LOCATION,X,TX,USA,own,1,30,-97,-6.0,1\nDATA PERIODS,1,1",
        lambda t: f"{hour_begun(t):%Y,%m,%d},{hour_begun(t).hour + 1},0,?,30,0,50,0,0,0,0,{mean_before(t)}",
    ),
    "TMY3": (
        "1,X,TX,-6.0,30,-97,1\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C)",
        lambda t: f"{hour_begun(t):%m/%d/%Y},{hour_begun(t).hour + 1:02}:00,{mean_before(t)},30",
    ),
    "NSRDB": (
        "Source,Time Zone\nNSRDB,0\nYear,Month,Day,Hour,Minute,Temperature,GHI",
        lambda t: f"{utc(t + 1800):%Y,%m,%d,%H,%M},30,{sun_at(t + 1800):.1f}",
    ),
}


def written(folder, name):
    header, line = FILES[name]
    Path(folder, "weather.csv").write_text("\n".join([header, *map(line, HOURS)]))
    return Path(folder, "weather.csv")


@pytest.mark.parametrize("name", FILES)
def test_a_files_sunshine_peaks_at_solar_noon(tmp_path, name):
    weather = read_weather([written(tmp_path, name)])
    assert abs(minutes_late(weather.time, weather.ghi_w_m2)) < 2


def test_a_download_that_an_earlier_release_cached_peaks_at_solar_noon(outside, tmp_path):
    for market in ("settlement", "day_ahead"):
        outside.add_year(market, 2021, (MIDNIGHT, MIDNIGHT + DAY))
    as_sent = pl.DataFrame([(t, 30, 50, mean_before(t)) for t in HOURS], OBSERVATIONS, orient="row")
    Cache(tmp_path / "cache").put("weather/30.0000_-95.0000/2021", CachedDownload(as_sent, MIDNIGHT))
    day = date(2021, 8, 10)
    weather = download_history("LZ_HOUSTON", day, day, latitude=30, longitude=-95).weather
    assert not outside.asked("/v1/")
    assert abs(minutes_late(weather.time, weather.ghi_w_m2)) < 2


def test_live_sunshine_held_until_the_next_message_peaks_at_solar_noon(outside):
    outside.sunshine, service = mean_before, Service(outside)
    service.start("weather", backfill_hours=14)
    for _ in range(36):
        service.jump(900)
    observed = [message for message in service.topic if isinstance(message, Weather)]
    moments = np.arange(MIDNIGHT, MIDNIGHT + DAY, 300)
    held = np.searchsorted([message.time for message in observed], moments, "right") - 1
    assert abs(minutes_late(moments + 150, [observed[row].ghi_w_m2 for row in held])) < 3


def test_simulated_panels_peak_at_solar_noon(tmp_path):
    prices = "\n".join(f"{utc(t):%FT%TZ},30" for t in HOURS)
    (tmp_path / "prices.csv").write_text(f"interval_start_utc,price_usd_mwh\n{prices}")
    options = {"homes": 2, "programs": ["flat"], "from": "2021-08-10", "to": "2021-08-10"}
    options |= {"prices": tmp_path / "prices.csv", "weather": written(tmp_path, "Open-Meteo")}

    def load(solar_share):
        scenario = read_scenario(options=options | {"stock": {"shares": {"solar": solar_share}}})
        return tables(replay(scenario))["intervals"]

    without, with_panels = load(0), load(1)
    middles = without["interval_start_utc"].dt.epoch("s") + 150
    assert abs(minutes_late(middles, without["load_kw"] - with_panels["load_kw"])) < 3


def test_a_report_credits_open_meteo_for_downloaded_weather_and_for_no_other(outside, cli):
    for market in ("settlement", "day_ahead"):
        outside.add_year(market, 2021, (MIDNIGHT, MIDNIGHT + DAY))
    days = ("--from", "2021-08-10", "--to", "2021-08-10")
    download = cli("feeds", "download", "--point", "LZ_HOUSTON", *days, "--out", "got", "--json")
    assert "https://open-meteo.com/" in download.err
    for weather, credited in (("got/weather.csv", True), (written(".", "EPW"), False)):
        files = ("--prices", "got/prices.csv", "--weather", weather)
        assert cli("replay", *files, "--homes", 2, "--programs", "flat", "--out", "out").code == 0
        assert ("https://open-meteo.com/" in Path("out/report.html").read_text()) == credited


@pytest.mark.parametrize(
    "command",
    [
        "hedge backtest --prices prices.csv --out out",
        "forecast meters.csv --report out/report.html",
        "dapp evaluate meters.csv --limit-kw 9 --report out/report.html",
        "market sweep --prices prices.csv --homes 2 --limit-shares 0.8,1 --to 2021-08-09 --out out",
    ],
)
def test_every_other_report_that_uses_its_weather_credits_open_meteo(cli, command):
    for name, header, row in (
        ("prices", "price_usd_mwh", "30"),
        ("meters", "meter_id,kwh", "a,1"),
        ("weather", "temperature_c,source", "30,Open-Meteo"),
    ):
        time = "time_utc" if name == "weather" else "interval_start_utc"
        lines = (f"{datetime.fromtimestamp(hour, UTC).isoformat()},{row}\n" for hour in HOURS)
        Path(f"{name}.csv").write_text(f"{time},{header}\n" + "".join(lines))
    outcome = cli(*command.split(), "--weather", "weather.csv")
    assert outcome.code == 0, outcome.err
    assert "https://open-meteo.com/" in Path("out/report.html").read_text()
