import csv
from datetime import date
from pathlib import Path

import pytest

from gridloop.contracts.timegrid import iso
from tests.peaks.loads import load_with, moment, summer_peaks_mw, without

PEAKS = ("hedge", "peaks", "--system-load", "load.csv")


def write(name, load, column="ercot_mw"):
    rows = zip(load.interval_start.tolist(), load.load_mw.tolist(), strict=True)
    Path(name).write_text(f"interval_start_utc,{column}\n" + "".join(f"{iso(t)},{mw}\n" for t, mw in rows))


def test_later_summers_have_most_of_their_official_peaks_covered_within_the_allowance(cli, data):
    files = [data / f"load/load_weather_zones_{year}.csv.gz" for year in range(2019, 2024)]
    result = cli("hedge", "peaks", "--system-load", *files, "--from", "2020-01-01", "--json").json
    with (data / "load/coincident_peaks_2018_2023.csv").open() as stream:
        official = [row["interval_start_utc"] for row in csv.DictReader(stream)][8:]
    covered = [any(e["start_utc"] <= start < e["end_utc"] for e in result["events"]) for start in official]
    assert (len(covered), list(result["years"])) == (16, ["2020", "2021", "2022", "2023"])
    assert sum(covered) >= 14
    assert all(year["days"] <= 30 and year["hours"] <= 90 for year in result["years"].values())


def test_each_covered_peak_is_worth_a_quarter_of_the_years_rate(cli):
    write("load.csv", load_with([70_000] * 60 + [75_000] + [70_000] * 30 + [76_000]))
    Path("official.csv").write_text("interval_start_utc\n2030-06-30T22:45:00Z\n2030-07-31T23:00:00Z\n")
    valued = (*PEAKS, "--transmission-rate", 80, "--kw-per-home", 1.5)
    assert cli(*valued, "--json").json["years"]["2030"]["value_usd"] == 60
    by_official = cli(*valued, "--official-peaks", "official.csv")
    assert ("1 of 2" in by_official.out, "30.00" in by_official.out) == (True, True)


def test_summers_between_the_files_are_not_reported_as_summers_without_events(cli):
    write("load.csv", load_with(summer_peaks_mw()))
    write("old.csv", load_with([70_000] * 10, first=date(2027, 9, 21)))
    outcome = cli(*PEAKS, "--system-load", "old.csv", "--json")
    assert list(outcome.json["years"]) == ["2027", "2030"]


def test_days_with_stale_load_are_named(cli):
    day = date(2030, 7, 20)
    write("load.csv", without(load_with(summer_peaks_mw()), moment(day, 9), moment(day, 16)))
    outcome = cli(*PEAKS, "--json")
    assert (outcome.json["years"]["2030"]["stale_days"], "2030-07-20" in outcome.err) == (1, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--from", "2031-06-01"], "covers 2030-05-01 to 2030-09-30"),
        (["--from", "2030-08-01", "--to", "2030-07-01"], "is after"),
        (["--minutes", 50], "whole quarter-hours"),
        (["--least-chance", 7], "--least-chance"),
        (["--transmission-rate", "nan"], "--transmission-rate"),
        (["--load-forecast", "load.csv"], "not load forecast"),
        (["--load-forecast", "old.csv"], "covers none of the days"),
        (["--system-load", "old.csv"], "not system load"),
        (["--official-peaks", "load.csv"], "line 2"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, options, cause):
    write("load.csv", load_with(summer_peaks_mw()))
    write("old.csv", load_with([70_000], first=date(2020, 7, 1)), "forecast_mw")
    outcome = cli(*PEAKS, *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err
