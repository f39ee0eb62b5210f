import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

SERVICES = Path(__file__).parents[2] / "services"


@pytest.fixture
def network(cli, tmp_path):
    def run(*arguments, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
            arguments += (f"--{name}", f"{name}.csv")
        return cli("network", *arguments)

    return run


FORECAST = "meter_id,interval_start_utc,kwh\n" + "".join(
    f"{home},2019-08-15T{hour}:00:00Z,{kwh}\n"
    for hour, uses in ((20, (90, 10)), (21, (10, 90)), (22, (2000, 2000)))
    for home, kwh in zip(("near", "far"), uses, strict=True)
)
HOMES = "home_id,node\nnear,1\nfar,32\n"


@pytest.mark.parametrize("example", ["weak", "unbalanced"])
def test_simulated_measurements_give_back_the_flow_less_a_planted_error(network, tmp_path, example):
    true = network("flow", example, "--sensors-out", "m.csv", "--json").json
    table = pl.read_csv(tmp_path / "m.csv")
    wrong = table.filter(kind="voltage")["sensor"][-1]
    table.with_columns(pl.col("voltage_pu") - 0.04 * (pl.col("sensor") == wrong)).write_csv(
        tmp_path / "m.csv"
    )
    found = network("estimate", example, "--measurements", "m.csv", "--out", "out", "--json").json
    assert [bad["sensor"] for bad in found["set_aside"]] == [wrong]
    assert found["voltage_pu"] == pytest.approx(true["voltage_pu"], rel=0.005)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "report.html",
        "nodes.csv",
        "branches.csv",
    }


def test_each_slots_limit_follows_where_its_load_is_and_a_lower_operators_limit_wins(network, tmp_path):
    near, far, both = network("limits", "weak", "--json", forecast=FORECAST, homes=HOMES).json["slots"]
    assert (near["binding"], far["binding"]) == ("rating of line 0-1", "low voltage at node 32")
    assert far["most_kw"] < both["most_kw"] < near["most_kw"]
    capped = network("limits", "weak", "--limit-kw", 1500, "--json", forecast=FORECAST, homes=HOMES).json
    assert (capped["limit_kw"], capped["binding"]) == (1500, "the operator's limit")
    assert capped["slots"][1] == far
    later = network(
        "limits", "weak", "--at", "2019-08-15 16:30", "--out", "o", forecast=FORECAST, homes=HOMES
    )
    assert "set by: low voltage at node 32" in later.out
    assert "over the limit in 1 of 3 slots" in (tmp_path / "o" / "report.html").read_text()


def test_limits_fall_back_to_the_fixed_rating_and_say_so(network):
    dead = "kind,at,voltage_pu\nvoltage,5,0\nvoltage,6,0\nvoltage,7,0.98\n"
    assert "give --rating-kw" in network("limits", "weak", measurements=dead).err
    found = network("limits", "weak", "--rating-kw", 1800, "--json", measurements=dead)
    assert (found.json["limit_kw"], found.json["binding"]) == (1800, "fixed rating")
    assert "falling back to the fixed rating" in found.err


def test_a_silent_sensor_is_skipped_and_a_node_may_be_saved_as_a_decimal(network):
    table = "kind;at;voltage_pu;power_kw\nvoltage;32.0;0,9381;\nvoltage;16.0;NaN;\nhead;;;2728,4\n"
    found = network("estimate", "weak", "--json", measurements=table)
    assert "line 3: voltage at 16 lacks its voltage_pu, and is not used" in found.err
    assert found.json["voltage_pu"]["32"] == pytest.approx(0.9381, abs=5e-4)


def test_an_order_book_is_placed_by_its_homes_and_its_supply_left_out(network):
    book = "id,side,price_usd_mwh,power_kw\ngrid,sell,30,9000\n"
    book += "near,buy,80,500\nfar,buy,200,1500\nfar,BUY,-5,50\n"
    options = ("residual-demand", "weak", "--points", 4, "--json", "--formulation")
    found = network(*options, "dc,exact", "--max-loading", 5, demands=book, homes=HOMES)
    curves = found.json["formulations"]
    assert "1 offers with no node are left out" in found.err
    assert [point["price_usd_mwh"] for point in curves["dc"]["curve"]] == [200, 200, 80, 0]
    assert curves["dc"]["max_load_kw"] == pytest.approx(2000)
    assert curves["exact"]["curve"][-1]["power_flow"]["lowest_voltage_pu"] == pytest.approx(0.95, abs=1e-5)
    assert "shared out" in network(*options, "dc", demands=book).err


@pytest.mark.parametrize(
    ("arguments", "files", "cause"),
    [
        (["limits", "weak"], {"forecast": FORECAST, "homes": HOMES + "lost,99\n"},
         "homes.csv, line 4: home lost is on the unknown node '99'"),
        (["limits", "weak"], {"forecast": FORECAST, "homes": "home_id,node\nnear,1\n"},
         "homes.csv: gives no node for home far"),
        (["limits", "weak"], {"forecast": FORECAST, "homes": HOMES + "far,3\n"}, "far is already on node 32"),
        (["limits", "weak", "--at", "2020-01-01"], {"forecast": FORECAST, "homes": HOMES},
         "--at is not within"),
        (["limits", "weak", "--risk", "0"], {}, "--risk must be above 0"),
        (["limits", "weak", "--min-voltage", "95"], {}, "--min-voltage must be <= 1.5"),
        (["limits", "weak", "--min-voltage", "nan"], {}, "--min-voltage must be"),
        (["limits", "weak", "--min-voltage", "1.1"], {}, "must be below the highest"),
        (["limits", "week"], {}, "week: is neither a file nor an example"),
        (["estimate", "weak"], {}, "has no measurements"),
        (["estimate", "weak"], {"measurements": "kind,at,voltage_pu\nvoltage,5,7100\n"}, "not in per unit"),
        (["estimate", "weak"], {"measurements": "kind,at,power_kw\nflow_to,5,1\n"},
         "measurements.csv, line 2: the network has no branch '5'"),
        (["estimate", "weak"], {"measurements": "kind,at,phase,voltage_pu\nvoltage,5,a,1\n"},
         "each of a, b, c"),
        (["residual-demand", "weak", "--formulation", "ac"], {}, "'ac' is not one of dc,"),
        (["residual-demand", "weak"], {"demands": "node,phase,power_kw,price_usd_mwh\n3,d,1,1\n"},
         "line 2: phase is 'd'"),
    ],
)  # fmt: skip
def test_bad_input_is_refused_and_nothing_is_written(network, tmp_path, arguments, files, cause):
    refused = network(*arguments, "--out", "out", **files)
    assert (refused.code, refused.out) == (2, "")
    assert cause in refused.err
    assert not (tmp_path / "out").exists()


def test_the_pages_draw_and_a_nodes_name_stays_text(network, tmp_path, browser_page):
    network("export", "one-line", "--out", "net.json")
    hostile = "<img src=x onerror=alert(1)>"
    (tmp_path / "net.json").write_text((tmp_path / "net.json").read_text().replace('"1"', f'"{hostile}"'))
    network("flow", "net.json", "--out", "flow")
    network("residual-demand", "net.json", "--points", 5, "--out", "curves")
    for folder, charts, words in (("flow", 2, hostile), ("curves", 4, "sdp3 was not tight everywhere")):
        browser_page.goto((tmp_path / folder / "report.html").as_uri())
        browser_page.wait_for_selector("body[data-drawn]")
        assert browser_page.locator(".js-plotly-plot").count() == charts
        assert browser_page.locator("img").count() == 0
        assert words in browser_page.inner_text("main")


def test_without_the_extra_all_imports_and_a_command_says_what_to_install():
    script = (
        f"import sys; sys.path.insert(0, {str(SERVICES)!r})\n"
        "sys.modules.update(power_grid_model=None, cvxpy=None, clarabel=None, pandapower=None)\n"
        "from gridloop.programs import PROGRAMS\n"
        "PROGRAMS.service('network'); PROGRAMS.service('simulator')\n"
        "import gridloop.reports.replay\n"
        "from gridloop.cli import main; main(['network', 'residual-demand', 'one-line'])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert (
        done.stderr
        == "error: networks need power-grid-model: install it with pip install 'gridloop[network]'\n"
    )
