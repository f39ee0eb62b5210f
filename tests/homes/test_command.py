from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from gridloop.enrolment.files import read_entries
from gridloop.feeds.tables.export import write_table
from tests.homes.made_up import Town, table_of

FIT = ("homes", "fit", "meters.csv", "--weather", "weather.csv", "--out", "fit")


@pytest.fixture
def town():
    return Town()


def test_it_writes_a_report_tables_and_an_enrolment_with_the_best_homes_first(cli, tmp_path, town):
    small, large = (town.other() + town.cooling(kw_c) for kw_c in (0.08, 0.2))
    meters = town.meters(a=small, b=large, c=town.usual(), d=np.full(len(small), 0.1))
    town.write(tmp_path, replace(meters, meter_ids=("007", "=1+1<b>", "a/b", "1e5")))
    summary = cli(*FIT, "--json", "--enrolment", "enrol.csv", "--feeder", "oak", "--program", "hedge").json
    assert (summary["homes"], list(summary["left_out"])) == (3, ["1e5"])
    assert set(pl.read_parquet("fit/hvac.parquet")["meter_id"]) == {"007", "=1+1<b>", "a/b"}
    assert "'=1+1<b>" in (tmp_path / "fit/homes.csv").read_text()
    assert "=1+1&lt;b&gt;" in (tmp_path / "fit/report.html").read_text()
    entries = [entry.fields for entry in read_entries(tmp_path / "enrol.csv")]
    assert [fields["home_id"].partition("~")[0] for fields in entries] == ["=1+1<b>", "a_b", "007"]
    assert {(fields["feeder_id"], fields["program"]) for fields in entries} == {("oak", "hedge")}
    assert entries[0]["hvac"]["cooling_kw"] > 2 * entries[2]["hvac"]["cooling_kw"]


@pytest.mark.parametrize(
    ("homes", "options", "shown"), [(14, (), False), (15, (), True), (1, ("--show-readings",), True)]
)
def test_few_customers_readings_stay_out_of_the_report(cli, tmp_path, town, homes, options, shown):
    town.write(tmp_path, town.street(homes))
    assert cli(*FIT, *options).code == 0
    assert ('"name":"Measured"' in (tmp_path / "fit/report.html").read_text()) == shown


def test_only_the_days_asked_for_are_fitted(cli, tmp_path, town):
    town.write(tmp_path, town.street(1))
    assert cli(*FIT, "--from", "2018-07-03", "--to", "2018-07-12").code == 0
    assert pl.read_parquet("fit/hvac.parquet").height == 240


def test_a_file_of_which_no_home_can_be_fitted_still_gets_its_reasons(cli, tmp_path, town):
    town.write(tmp_path, town.street(2))
    summary = cli(*FIT, "--to", "2018-07-01", "--json").json
    assert (summary["homes"], len(summary["left_out"]), summary["cv_rmse"]) == (0, 2, None)
    assert pl.read_parquet("fit/hvac.parquet").is_empty()


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (
            lambda rows: rows.with_columns(pl.col("interval_start_utc").dt.offset_by("1y")),
            (),
            "do not overlap",
        ),
        (lambda rows: rows.gather_every(24), (), "a reading every 1 day"),
        (lambda rows: rows.drop("kwh"), (), "has no column kwh"),
        (lambda rows: rows, ("--from", "2019-01-01"), "nothing lies between --from and --to"),
        (lambda rows: rows, ("--meter", "x"), "has no meter x"),
        (lambda rows: rows, ("--enrolment", "e.csv", "--program", "x"), "not one of flat"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(cli, tmp_path, town, change, options, said):
    meters = town.street(1)
    town.write(tmp_path, meters)
    write_table(change(table_of(meters)), tmp_path / "meters.csv")
    outcome = cli(*FIT, *options)
    assert (outcome.code, said in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "fit").exists()


@pytest.mark.parametrize(("month", "days", "lacking"), [(7, 21, "cold"), (1, 21, "hot"), (2, 150, None)])
def test_equipment_for_a_season_that_the_readings_lack_is_not_passed_off_as_known(
    cli, tmp_path, month, days, lacking
):
    town = Town(date(2018, month, 1), days)
    kwh = town.usual() + town.heating(0.3)
    kwh[50] = 9999
    town.write(tmp_path, town.meters(pump=kwh))
    done = cli(*FIT, "--enrolment", "enrol.csv")
    said = [season for season in ("cold", "hot") if f"have no {season} weather" in done.out]
    assert said == ([lacking] if lacking else [])
    assert ("ask each household" in done.err) == bool(lacking)
    assert "impossible readings" in (tmp_path / "fit/report.html").read_text()
