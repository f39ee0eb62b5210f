from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.slots import day_slots
from gridloop.contracts.timegrid import iso

START = day_slots(date(2021, 7, 1), "America/Chicago").start[0]
PLAN = ("dapp", "plan", "use.csv", "--out", "plan.csv", "--json")


def write_use(homes, start=START):
    rows = [
        f"{home},{iso(int(start) + 3600 * slot)},{kwh}"
        for home, use in homes.items()
        for slot, kwh in enumerate(use)
        if kwh is not None
    ]
    Path("use.csv").write_text("\n".join(["meter_id,interval_start_utc,kwh", *rows]))


def write_homes(*rows):
    Path("homes.csv").write_text("\n".join(["meter_id,contract_kw,storage_kwh,storage_kw", *rows]))


@pytest.mark.parametrize("solver", ["auto", "lp"])
def test_a_plan_names_the_slots_that_it_cannot_fit(cli, solver):
    write_use({"a": [1, 7, 1], "b": [1, 1, 1]})
    write_homes("a,8,2,2", "b,3,0,0")
    run = cli(*PLAN, "--limit-kw", 5, "--homes", "homes.csv", "--solver", solver)
    assert (run.json["excess_kwh"], run.json["homes"], run.json["slots"]) == (pytest.approx(1), 2, 3)
    assert "2021-07-01T06:00:00Z by 1 kW" in run.err
    plan = pl.read_csv("plan.csv")
    assert plan.columns == ["meter_id", "interval_start_utc", "limit_kw", "planned_kw"]
    assert plan["planned_kw"].to_list() == pytest.approx([2, 5, 2, 1, 1, 1])


@pytest.mark.parametrize(("day", "hours"), [(date(2021, 3, 14), 23), (date(2021, 11, 7), 25)])
def test_days_with_a_clock_change_are_planned_whole(cli, day, hours):
    write_use({"a": [1] * 96}, day_slots(day, "America/Chicago").start[0] - 86_400)
    assert cli(*PLAN, "--limit-kw", 5, "--from", day, "--to", day).json["slots"] == hours
    run = cli("dapp", "evaluate", "use.csv", "--limit-kw", 5, "--from", day, "--to", day, "--out", "days.csv")
    assert (run.code, pl.read_csv("days.csv").height) == (0, hours)


def test_doubtful_input_gives_a_usable_plan_and_names_the_home_and_the_slot(cli):
    write_use({"gap": [1, None, 3], "large": [1, 30, 1], "absent": [1, 1, 1]})
    write_homes("gap,10,0,0", "large,10,0,0")
    run = cli(*PLAN, "--limit-kw", 40, "--homes", "homes.csv")
    assert run.json["over_contract_kwh"] == pytest.approx(20)
    assert "no value for gap at 2021-07-01T06:00:00Z" in run.err
    assert "above the contract for large at 2021-07-01T06:00:00Z" in run.err
    assert "no row for absent" in run.err
    plan = pl.read_csv("plan.csv")
    assert plan.filter(meter_id="gap")["planned_kw"].to_list() == [1, 2, 3]
    assert plan["limit_kw"].is_between(1, 10).all()


def test_a_solver_that_runs_out_of_time_still_gives_the_best_plan(cli):
    write_use({f"h{n}": use for n, use in enumerate(np.random.default_rng(0).uniform(0, 3, (30, 24)))})
    run = cli(*PLAN, "--limit-kw", 42, "--solver", "lp", "--time-limit", 0)
    assert "ran out of time" in run.err
    assert run.json["excess_kwh"] == pytest.approx(
        cli(*PLAN, "--limit-kw", 42, "--solver", "lp").json["excess_kwh"]
    )


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["a,0,1,1"], (), "homes.csv, line 2: contract_kw is '0'"),
        (["a,5,-1,1"], (), "homes.csv, line 2: storage_kwh is '-1'"),
        (["a,5,much,1"], (), "homes.csv, line 2: storage_kwh is 'much'"),
        (["a,5,1,1", "a,6,1,1"], (), "homes.csv, line 3: meter a is listed twice"),
        (["a,5,1,1"], ("--limit-kw", "nan"), "--limit-kw must be above 0"),
        (["a,5,1,1"], ("--from", "2022-01-01"), "nothing between --from and --to"),
        (["a,5,1,1"], ("--home", "z"), "--home z is none of the meters"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_writes_nothing(cli, rows, options, message):
    write_use({"a": [1, 2]})
    write_homes(*rows)
    run = cli(*PLAN, "--limit-kw", 5, "--homes", "homes.csv", *options)
    assert (run.code, run.out) == (2, "")
    assert message in run.err
    assert not Path("plan.csv").exists()


def test_a_days_limits_do_not_depend_on_that_days_readings(cli):
    use = np.random.default_rng(0).uniform(0, 2, (3, 24 * 5))
    limits = []
    for factor in (1, 3):
        use[0, -24:] *= factor
        write_use(dict(zip("abc", use, strict=True)))
        assert cli("dapp", "evaluate", "use.csv", "--limit-kw", 4, "--out", "days.csv").code == 0
        limits.append(pl.read_csv("days.csv")["limit_kw"])
    assert limits[0].equals(limits[1])


def test_the_printed_burden_follows_from_the_written_limits(cli):
    use = np.random.default_rng(1).gamma(1, [[0.5], [1], [2]], (3, 24 * 6)).astype(object)
    use[1, 100:110] = None
    write_use(dict(zip("abc", use, strict=True)))
    run = cli("dapp", "evaluate", "use.csv", "--limit-kw", 4, "--out", "days.csv", "--json")
    above = (pl.col("measured_kw") - pl.col("limit_kw")).clip(0) / pl.col("measured_kw")
    shifts = pl.read_csv("days.csv").drop_nulls().group_by("meter_id").agg(shift=above.mean())["shift"]
    assert run.json["mean_shift"] == pytest.approx(shifts.mean(), abs=1e-5)
    assert run.json["xi"] == pytest.approx(shifts.std(ddof=0), abs=1e-5)
    assert "10 planned slots have no reading" in run.err


def test_at_the_break_even_prices_measured_use_pays_what_it_would_on_the_flat_rate(cli):
    write_use(dict(zip("abc", np.random.default_rng(1).gamma(1, 1, (3, 24 * 4)) - 0.2, strict=True)))
    prices = cli("dapp", "evaluate", "use.csv", "--limit-kw", 4, "--out", "days.csv", "--json").json
    low, high, sell = (prices["break_even"][f"{name}_ratio"] for name in ("low", "high", "sell"))
    slots = pl.read_csv("days.csv").select("measured_kw", "limit_kw").rows()
    bills = sum(sell * kw if kw < 0 else low * min(kw, most) + high * max(kw - most, 0) for kw, most in slots)
    assert bills == pytest.approx(sum(kw for kw, _ in slots), rel=1e-5)
    assert high / low == pytest.approx(2 / 0.9, rel=1e-5)


def test_reports_show_the_chosen_home_and_keep_its_id_as_text(cli):
    use = np.random.default_rng(0).uniform(0, 2, (2, 72))
    write_use({"<b>a": use[0], "b": use[1]})
    for command in ("plan", "evaluate"):
        assert (
            cli("dapp", command, "use.csv", "--limit-kw", 2, "--home", "<b>a", "--report", "r.html").code == 0
        )
        page = Path("r.html").read_text()
        assert "<figcaption>Home &lt;b&gt;a</figcaption>" in page
        assert "The spread of the burden" in page
