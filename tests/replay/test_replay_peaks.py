from datetime import date
from pathlib import Path

import polars as pl
import pytest

from gridloop.contracts.timegrid import iso
from tests.peaks.loads import load_with, moment

DAY = date(2030, 7, 31)
REPLAY = ("replay", "--prices", "prices.csv", "--weather", "weather.csv", "--homes", 40, "--flat-rate", 30)


@pytest.fixture
def run(cli):
    """A hot day with calm prices, which holds July's peak from 16:30."""

    def write(name, times, **columns):
        time = "time_utc" if name == "weather.csv" else "interval_start_utc"
        pl.DataFrame({time: [iso(each) for each in times], **columns}).write_csv(name)

    load = load_with([70_000] * 91 + [76_000], peak_hour=16.6)
    write("load.csv", load.interval_start, ercot_mw=load.load_mw)
    write("prices.csv", range(moment(DAY), moment(DAY, 24), 900), price_usd_mwh=30.0)
    write("weather.csv", range(moment(DAY), moment(DAY, 24), 3600), temperature_c=34.0)
    return lambda *options: cli(*REPLAY, "--system-load", "load.csv", "--out", "out", *options)


def test_a_peak_event_lowers_the_load_in_the_peak_and_its_value_is_counted(run):
    summary = run("--programs", "hedge,dapp", "--json").json
    hedge, dapp = (summary["programs"][name] for name in ("hedge", "dapp"))
    (peak,) = hedge["coincident_peaks"]
    assert (peak["interval_start_utc"], peak["timing"]) == (iso(moment(DAY, 16.5)), "in the event")
    assert peak["reduction_kw"] > 0.5 * peak["homes_called"] > 0
    assert hedge["transmission_saving_usd"] == pytest.approx(peak["reduction_kw"] * 68.55 / 4)
    assert hedge["margin_usd"] == pytest.approx(hedge["bills_usd"] - hedge["procurement_usd"])
    assert hedge["margin_usd"] < 0 < hedge["credits_usd"] < hedge["transmission_saving_usd"]
    assert "hedge" not in str([each for each in summary["verdict"]["warnings"] if each["kind"] == "loss"])
    assert (hedge["peak_events"], dapp["peak_events"], hedge["ledger_imbalance_usd"]) == (1, 0, 0)
    assert hedge["measured_net_value_usd"] == pytest.approx(0, abs=1e-6)
    assert "Coincident peaks" in Path("out/report.html").read_text(encoding="utf-8")


def test_an_event_that_breaks_customers_limits_is_refused(run):
    Path("s.toml").write_text("[hedge]\nlimits = { longest_minutes = 60 }\n")
    outcome = run("s.toml", "--programs", "hedge", "--json")
    assert outcome.json["programs"]["hedge"]["peak_events"] == 0
    assert "1 of the peak events are refused" in outcome.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--system-load", "prices.csv"], "not system load"),
        (["--dispatch-prices", "prices.csv"], "15 minutes apart"),
        (["--dispatch-prices", "prices.csv", "--price-timing", "hindsight"], "give only one"),
    ],
)
def test_wrong_files_are_refused_before_anything_is_written(run, options, cause):
    outcome = run(*options)
    assert (outcome.code, cause in outcome.err, Path("out").exists()) == (2, True, False)
