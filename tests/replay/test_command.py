import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
import pytest

START = datetime(2019, 8, 15, 5, tzinfo=UTC)
SMALL = ("--homes", 4, "--programs", "flat,market")
FILES = ("--prices", "p.csv", "--weather", "w.csv")


def write(hours=24, no_prices=(), no_weather=(), price=lambda quarter: 30.0, degrees=31.0, start=START):
    def time(origin, minutes):
        return f"{origin + timedelta(minutes=minutes):%Y-%m-%dT%H:%M:%SZ}"

    prices = [f"{time(START, 15 * n)},{price(n)}" for n in range(hours * 4) if n // 4 not in no_prices]
    weather = [f"{time(start, 60 * n)},{degrees + n % 3}" for n in range(hours) if n not in no_weather]
    Path("p.csv").write_text("\n".join(["interval_start_utc,price_usd_mwh", *prices]) + "\n")
    Path("w.csv").write_text("\n".join(["time_utc,temperature_c", *weather]) + "\n")


def test_with_no_files_everything_says_synthetic(cli):
    done = cli("replay", *SMALL, "--from", "2030-08-05", "--to", "2030-08-05", "--out", "o")
    assert done.code == 0
    assert "synthetic" in done.out
    assert "o/report.html" in done.out
    assert json.loads(Path("o/summary.json").read_text())["prices"] == "synthetic"
    assert "weather are synthetic" in Path("o/report.html").read_text()


def test_the_summary_has_the_promised_keys_and_agrees_with_the_tables(cli):
    write()
    summary = cli("replay", *SMALL, *FILES, "--feeders", 2, "--limit-share", 0.8, "--out", "o", "--json").json
    assert summary == json.loads(Path("o/summary.json").read_text())
    assert (summary["format"], summary["prices"], summary["homes"], summary["intervals"]) == (
        1,
        "real",
        8,
        288,
    )
    flat, market = summary["programs"]["flat"], summary["programs"]["market"]
    promised = "energy_kwh procurement_usd welfare_gain_usd homes_better_off peak_kw load_factor limit_kw"
    assert {*promised.split(), "constrained_intervals", "intervals_over_limit"} <= market.keys()
    assert flat["limit_kw"] == pytest.approx(0.8 * flat["peak_kw"], abs=1e-3)
    assert flat["procurement_usd"] == pytest.approx(flat["energy_kwh"] * 0.030)
    assert summary["inputs"]["flat_rate_usd_mwh"] == pytest.approx(30)
    ledger, bills = pl.read_parquet("o/ledger.parquet"), pl.read_parquet("o/bills.parquet")
    postings = ledger.group_by("feeder_id", "party", "day", "kind", "revision").agg(pl.sum("micro_usd"))
    assert postings["micro_usd"].abs().max() == 0
    assert bills.filter(run="market")["bill_usd"].sum() == pytest.approx(market["bills_usd"])


def test_three_hours_are_bridged_and_four_are_skipped_for_all_programs(cli):
    write(no_prices=(2, 3, 4), no_weather=(10, 11, 12, 13), price=lambda quarter: 20.0 + quarter)
    done = cli("replay", *SMALL, *FILES, "--out", "o", "--json")
    assert done.json["intervals"] == 20 * 12
    assert "prices bridged with the last value: 2019-08-15T07:00:00Z to 2019-08-15T10:00:00Z" in done.err
    assert "weather skipped for all programs: 2019-08-15T15:00:00Z to 2019-08-15T19:00:00Z" in done.err
    ledger = pl.read_parquet("o/ledger.parquet").filter(account="wholesale_cost")
    for name, figures in done.json["programs"].items():
        assert ledger.filter(run=name)["micro_usd"].sum() / 1e6 == pytest.approx(
            figures["procurement_usd"], abs=2e-6
        )


def test_days_beyond_the_files_are_named(cli):
    write()
    done = cli("replay", *SMALL, *FILES, "--from", "2019-08-15", "--to", "2019-08-17", "--json")
    assert done.json["intervals"] == 288
    assert "skipped for all programs: 2019-08-16T05:00:00Z to 2019-08-18T05:00:00Z" in done.err


def test_negative_prices_and_prices_above_the_cap_are_ordinary(cli):
    write(hours=8, price=lambda quarter: (-251.0, 9902.0, 12_000.0, 25.0)[quarter % 4])
    done = cli("replay", *SMALL, *FILES, "--flat-rate", 40, "--price-timing", "hindsight", "--out", "o")
    assert done.code == 0
    assert set(pl.read_parquet("o/market.parquet")["price_usd_mwh"]) == {-251, 9902, 12_000, 25}


@pytest.mark.parametrize(
    ("files", "options", "cause"),
    [
        ({"start": START + timedelta(days=9)}, FILES, "do not overlap"),
        ({"degrees": 95.0}, FILES, "Fahrenheit"),
        ({"price": lambda quarter: -5.0}, FILES, "give --flat-rate"),
        ({}, (*FILES, "--from", "2020-01-01"), "no prices and weather together"),
        ({}, ("--prices", "p.csv"), "also needs --weather"),
        ({}, ("--prices", "none.csv", "--weather", "w.csv"), "none.csv"),
        ({}, ("--homes", 0), "--homes must be a number >= 1"),
        ({}, ("--seed", -1), "--seed"),
        ({}, ("--limit-kw", "nan"), "--limit-kw"),
        ({}, ("--limit-share", 0), "--limit-share"),
        ({}, ("--limit-kw", 5, "--limit-share", 0.5), "not both"),
        ({}, ("--programs", "flat,markt"), "'markt' is not one of flat, market"),
        ({}, ("--price-timing", "early"), "one of published, hindsight"),
        ({}, ("--from", "2019-08-16", "--to", "2019-08-15"), "is after --to"),
        ({}, ("--timezone", "Texas"), "not a time zone"),
        ({}, ("--out", "p.csv/o"), "is not a folder"),
        ({}, ("p.csv",), "is not a scenario in TOML"),
    ],
)
def test_what_cannot_be_run_is_refused_with_its_cause_and_writes_nothing(cli, files, options, cause):
    write(hours=4, **files)
    done = cli("replay", *SMALL, *options)
    assert done.code == 2
    assert cause in done.err
    assert sorted(path.name for path in Path().iterdir()) == ["p.csv", "w.csv"]


def test_two_prices_for_one_interval_are_refused(cli):
    write(hours=4)
    Path("p.csv").write_text(Path("p.csv").read_text() + "2019-08-15T05:15:00Z,31\n")
    done = cli("replay", *SMALL, *FILES)
    assert done.code == 2
    assert "p.csv, line 18" in done.err


def test_options_go_before_a_scenarios_keys_and_its_files_are_found_beside_it(cli):
    write(hours=4)
    Path("s").mkdir()
    Path("s/one.toml").write_text(
        'prices = "../p.csv"\nweather = ["../w.csv"]\nhomes = 9\nlimit_kw = 20\nseed = 3'
    )
    summary = cli("replay", "s/one.toml", *SMALL, "--json").json
    assert (summary["homes"], summary["inputs"]["seed"], summary["inputs"]["limits_kw"]) == (4, 3, [20])


def test_the_report_draws_every_chart_with_no_network(cli, browser_page):
    write(price=lambda quarter: 20.0 + 900 * (quarter == 60))
    cli("replay", *SMALL, *FILES, "--limit-share", 0.8, "--out", "o")
    requests = []
    browser_page.on("request", lambda request: requests.append(request.url))
    browser_page.goto(Path("o/report.html").resolve().as_uri())
    browser_page.wait_for_selector("body[data-drawn]")
    assert browser_page.locator(".chart").count() == browser_page.locator(".js-plotly-plot").count() >= 5
    assert "only once its interval had ended" in browser_page.inner_text("main")
    assert [url for url in requests if url.startswith("http")] == []
