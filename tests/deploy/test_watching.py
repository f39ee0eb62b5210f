"""The dashboards and the alerts. tests/system/test_deployments.py runs the queries on live services."""

import re
from urllib.parse import urlsplit

import pytest
import yaml

from deploy.generate import generated
from gridloop.contracts.demand_curve import LOW_ENTROPY, DemandCurve
from tests.deploy import dashboards
from tests.deploy.files import ROOT, built, compose, kubernetes, load, pods
from tests.tools import tool

RULES = [rule for group in load("deploy/prometheus/rules.yml")["groups"] for rule in group["rules"]]
(POD_RULES,) = [group["rules"] for group in load("deploy/prometheus/kubernetes-rules.yml")["groups"]]
ALERTS = {rule["alert"]: rule for rule in RULES + POD_RULES if "alert" in rule}


def test_the_generated_files_are_current():
    stale = [path.name for path, text in generated().items() if path.read_text() != text]
    assert stale == [], "run: python -m deploy.generate"


@pytest.mark.parametrize("name", dashboards.BOARDS)
def test_each_panel_has_a_unit_a_description_and_a_place_of_its_own(name):
    board, taken = dashboards.BOARDS[name], set()
    for panel in dashboards.panels(board):
        assert panel["fieldConfig"]["defaults"]["unit"]
        assert panel["description"].endswith(".")
        x, y, width, height = (panel["gridPos"][key] for key in "xywh")
        cells = {(column, row) for column in range(x, x + width) for row in range(y, y + height)}
        assert x + width <= 24
        assert not cells & taken
        taken |= cells
    assert len({panel["id"] for panel in board["panels"]}) == len(board["panels"])
    queries = [query for _, query in dashboards.queries(board, ["oak"])]
    assert any("(oak)" in query for query in queries)
    assert not any("$" in query for query in queries)


@pytest.mark.parametrize("deployment", [compose, lambda: kubernetes("demo")], ids=["compose", "kubernetes"])
def test_grafana_is_given_every_dashboard_and_the_way_to_prometheus(deployment):
    deployment = deployment()
    grafana = deployment.containers["grafana"]

    def files(folder):
        mount = grafana.mounts[folder]
        return mount if isinstance(mount, dict) else {path.name: path.read_text() for path in mount.iterdir()}

    def provisioned(kind, key):
        (text,) = files(f"/etc/grafana/provisioning/{kind}").values()
        return yaml.safe_load(text)[key][0]

    folder = provisioned("dashboards", "providers")["options"]["path"]
    assert files(folder).keys() == {f"{name}.json" for name in dashboards.BOARDS}
    assert len({board["uid"] for board in dashboards.BOARDS.values()}) == len(dashboards.BOARDS) >= 5
    assert grafana.environment["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"] == f"{folder}/overview.json"
    name, port = deployment.route(urlsplit(provisioned("datasources", "datasources")["url"]).netloc)
    assert name == "prometheus"
    assert (port, None) in deployment.containers[name].probes


def test_the_load_that_would_leave_is_that_of_the_published_curve(tmp_path):
    shape = {"responsive_kw": 400, "middle_usd_mwh": 120, "spread_usd_mwh": 50}
    curve = DemandCurve(**shape, unresponsive_kw=90, elasticity=-1.2, deciles_usd_mwh=(), at_price_kw=0)
    series = {"responsive_kw": 400, "mid_price_usd_mwh": 120, "spread_usd_mwh": 50}
    series = {f"demand_curve_{name}": value for name, value in series.items()} | {"local_price_usd_mwh": 60}
    queries = dashboards.queries(dashboards.BOARDS["market"], ["oak"])
    query = next(query for title, query in queries if title.startswith("Would leave"))
    expected = [{"labels": "{}", "value": round(curve.leaving_kw(60, 250) * 1000)}]
    case = {
        "interval": "1m",
        "input_series": [
            {"series": f'gridloop_{name}{{feeder="oak"}}', "values": str(value)}
            for name, value in series.items()
        ],
        "promql_expr_test": [{"expr": f"round(1000 * {query})", "eval_time": "0m", "exp_samples": expected}],
    }
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"tests": [case]}))
    assert "SUCCESS" in tool("promtool", "test", "rules", tmp_path / "test.yml")


def test_each_alert_fires_on_its_fault_and_is_quiet_on_a_healthy_system():
    files = "deploy/prometheus/rules.test.yml", "deploy/prometheus/kubernetes-rules.test.yml"
    assert "SUCCESS" in tool("promtool", "test", "rules", *files)
    healthy, *faults = [case for file in files for case in load(file)["tests"]]
    fired = {
        check["alertname"] for case in faults for check in case["alert_rule_test"] if check.get("exp_alerts")
    }
    assert fired == ALERTS.keys()
    shown = {each["series"].partition("{")[0] for each in healthy["input_series"]}
    assert {name for rule in RULES for name in re.findall(r"(?<!:)\bgridloop_\w+", rule["expr"])} <= shown


def test_every_service_of_the_base_is_missed_even_if_it_never_ran():
    labels = {name: pod["metadata"]["labels"] for name, pod in pods(built("k8s/base")).items()}
    expected = re.findall(
        r'absent\(up{job="gridloop", component="(\w+)"', ALERTS["GridloopServiceAbsent"]["expr"]
    )
    assert set(expected) == {name for name in labels if labels[name].get("gridloop/kind") == "service"}


def test_each_alert_has_its_entry_in_the_runbook():
    assert set(re.findall(r"(?m)^## (Gridloop\w+)$", (ROOT / "docs/runbook.md").read_text())) == ALERTS.keys()
    for name, rule in ALERTS.items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"


def test_diversity_is_lost_where_the_market_says_so():
    assert ALERTS["GridloopLowDiversity"]["expr"].endswith(f"< {LOW_ENTROPY}")


def test_panels_of_estimates_and_of_feeders_set_aside_show_the_right_figures_with_and_without_them(tmp_path):
    series = {
        'feeder_load_kw{feeder="oak"}': 800,
        'feeder_load_margin_kw{feeder="oak"}': 60,
        'feeder_load_estimated{feeder="oak"}': 1,
        'feeder_limit_kw{feeder="oak"}': 900,
        'feeder_load_kw{feeder="elm"}': 300,
        'feeder_limit_kw{feeder="elm"}': 400,
        'set_aside_intervals{feeder="oak", service="market"}': 7,
    }
    expected = {
        ("Estimated feeders", "oak"): ("{}", 1),
        ("Estimated feeders", "elm"): ("{}", 0),
        ("Room below the limit", "oak"): ('{feeder="oak"}', 40),
        ("Room below the limit", "elm"): ('{feeder="elm"}', 100),
        ("Feeders set aside", "oak"): ("{}", 1),
        ("Feeders set aside", "elm"): ("{}", 0),
        ("Intervals kept", "oak"): ('{feeder="oak", service="market"}', 7),
        ("Intervals kept", "elm"): ('{feeder="none"}', 0),
    }
    checks = [
        {"expr": query, "eval_time": "0m", "exp_samples": [{"labels": labels, "value": value}]}
        for (wanted, feeder), (labels, value) in expected.items()
        for board in dashboards.BOARDS.values()
        for title, query in dashboards.queries(board, [feeder])
        if title == wanted
    ]
    assert len(checks) == len(expected)
    inputs = [{"series": f"gridloop_{name}", "values": str(value)} for name, value in series.items()]
    case = {"interval": "1m", "input_series": inputs, "promql_expr_test": checks}
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"tests": [case]}))
    assert "SUCCESS" in tool("promtool", "test", "rules", tmp_path / "test.yml")
