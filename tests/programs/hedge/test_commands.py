import json
from pathlib import Path

import numpy as np
import pytest

from gridloop.contracts.timegrid import iso
from tests.programs.hedge.histories import JULY, spiky

BACKTEST = ("hedge", "backtest", "--prices", "prices.csv", "--weather", "weather.csv")
HEADER = "hours,cooling_degree_hours,removed_kwh_per_home,recovered_kwh_per_home\n"


@pytest.fixture
def run(cli):
    def write(name, header, values, step_s):
        rows = (f"{iso(JULY + n * step_s)},{value}\n" for n, value in enumerate(values))
        Path(name).write_text(header + "\n" + "".join(rows))

    write("prices.csv", "interval_start_utc,price_usd_mwh", spiky(6), 900)
    write("ahead.csv", "interval_start_utc,price_usd_mwh", [45] * 144, 3600)
    write("weather.csv", "time_utc,temperature_c", [34] * 144, 3600)
    return cli


def write_events(share=1.0):
    """Events that follow the paper's regressions exactly, or a share of them."""
    rows = []
    for hours in (0.5, 1, 2, 3, 4):
        for c in hours * np.array([10, 20, 35]):
            removed = 1.94e-2 * c - 1e-5 * c**2 + 1.58 * hours - 0.207 * hours**2
            recovered = 1.50e-2 * c - 1e-5 * c**2 + 1.11 * hours - 0.138 * hours**2
            rows.append(f"{hours},{c},{removed * share:.10f},{recovered * share:.10f}\n")
    Path("events.csv").write_text(HEADER + "".join(rows) + "1,20,,\n1,0,5,5\n")


def test_the_report_and_its_files_agree_with_the_printed_result(run):
    result = run(*BACKTEST, "--day-ahead", "ahead.csv", "--out", "out", "--json").json
    assert {"avoided_usd", "days", "hours", "events"} <= set(result["years"]["2019"])
    assert json.loads(Path("out/summary.json").read_text()) == result
    events = Path("out/events.csv").read_text().splitlines()[1:]
    total = sum(float(row.split(",")[-1]) for row in events)
    assert total == pytest.approx(result["mean_avoided_usd"], abs=1e-4)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert f"{result['mean_avoided_usd']:.2f} USD per home" in page
    assert page.count("<figcaption>") == 6


def test_a_strike_that_is_never_reached_still_gives_a_report(run):
    assert run(*BACKTEST, "--strike", 500_000, "--out", "out", "--json").json["mean_avoided_usd"] == 0
    assert "would have called no event" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--strike", "nan"], "the strike must be"),
        (["--longest-minutes", 5], "from 15 to 1,440"),
        (["--longest-minutes", 30, "--policy", "paper"], "whole hours"),
        (["--events-per-day", -1], "events per day"),
        (["--allowed-hours", "noon"], "such as 13-20"),
        (["--from", "2020-01-01"], "the prices cover 2019-07-01 to 2019-07-06"),
        (["--response", "prices.csv"], "prices.csv: is not a file from `gridloop hedge refit`"),
    ],
)
def test_bad_options_are_refused_with_their_cause(run, options, cause):
    outcome = run(*BACKTEST, *options, "--out", "out")
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err
    assert not Path("out").exists()


def test_refit_finds_the_papers_coefficients_in_events_made_from_them(run):
    write_events()
    outcome = run("hedge", "refit", "events.csv", "--json")
    assert "left out 2 of 17 events, the first on line 17" in outcome.err
    response = outcome.json["response"]
    assert list(response["removed"].values()) == pytest.approx([1.94e-5, -1e-8, 1.58e-3, -2.07e-4], rel=1e-4)
    assert list(response["recovered"].values()) == pytest.approx([1.5e-5, -1e-8, 1.11e-3, -1.38e-4], rel=1e-4)
    assert (response["most_hours"], response["most_degree_hours"]) == (4, 140)


def test_homes_that_deliver_half_halve_the_backtest(run):
    write_events(share=0.5)
    assert run("hedge", "refit", "events.csv", "--out", "half.json").code == 0
    whole = run(*BACKTEST, "--policy", "hindsight", "--json").json["mean_avoided_usd"]
    half = run(*BACKTEST, "--policy", "hindsight", "--response", "half.json", "--json").json[
        "mean_avoided_usd"
    ]
    assert whole > 1
    assert half == pytest.approx(whole / 2)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,20,2,1\n" * 3, "events.csv: a fit needs 8"),
        ("".join(f"1,{20 + n},2,1\n" for n in range(9)), "too alike"),
        ("1,20,2,1\n-1,20,2,1\n", "events.csv, line 3: hours"),
    ],
)
def test_events_that_cannot_be_fitted_are_refused(run, rows, cause):
    Path("events.csv").write_text(HEADER + rows)
    outcome = run("hedge", "refit", "events.csv", "--out", "fit.json")
    assert outcome.code == 2
    assert cause in outcome.err
    assert not Path("fit.json").exists()
