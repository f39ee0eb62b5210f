"""The dashboards and custom resources, against the schemas of Grafana, KEDA and the Prometheus Operator."""

import copy
import json
from functools import cache

import pytest
from jsonschema import Draft7Validator

from tests.deploy import dashboards
from tests.deploy.files import ROOT, compose, load, of_kind, production_with_components
from tests.tools import tool

FOLDER = ROOT / ".checkers" / "schemas"
KINDS = ("ScaledObject", "PodMonitor", "PrometheusRule")

pytestmark = pytest.mark.skipif(not (FOLDER / "schemas.json").exists(), reason="needs: make checkers")


@cache
def validator(name):
    definitions = json.loads((FOLDER / "schemas.json").read_text())["definitions"]
    return Draft7Validator({**definitions["Schemas"]["properties"][name], "definitions": definitions})


def faults(name, value):
    return [
        f"{name} {error.json_path}: {error.message[:200]}" for error in validator(name).iter_errors(value)
    ]


def faults_of_board(board):
    """Grafana's schema of a dashboard leaves each panel's options to the schema of its kind."""
    found = []
    for panel in dashboards.panels(board):
        found += faults("Panel", panel) + faults(f"{panel['type']} options", panel["options"])
        if custom := panel["fieldConfig"]["defaults"].get("custom"):
            found += faults(f"{panel['type']} custom", custom)
    return found + faults("Dashboard", board)


def faults_of_resources(resources):
    found = [fault for each in resources for fault in faults(each["kind"], each)]
    return found + json.loads(tool("node", FOLDER / "validate.mjs", input=json.dumps(resources)))


@pytest.fixture(scope="module")
def resources(tmp_path_factory):
    built = production_with_components(tmp_path_factory.mktemp("site"))
    assert {each["kind"] for each in built if each["apiVersion"].startswith(("keda", "monitoring"))} == set(
        KINDS
    )
    return {kind: list(of_kind(built, kind).values()) for kind in KINDS}


@pytest.mark.parametrize("name", dashboards.BOARDS)
def test_a_dashboard_fits_grafanas_schema(name):
    assert faults_of_board(dashboards.BOARDS[name]) == []


def test_the_schema_is_that_of_the_grafana_that_is_deployed():
    version = load("tests/deploy/schemas/package.json")["dependencies"]["@grafana/schema"]
    assert compose().containers["grafana"].image == f"grafana/grafana:{version}"


def test_the_custom_resources_fit_their_schemas(resources):
    assert faults_of_resources([each for kind in KINDS for each in resources[kind]]) == []


def test_a_misspelt_field_or_a_wrong_value_is_noticed(resources):
    scaler, monitor, rules = (copy.deepcopy(resources[kind][0]) for kind in KINDS)
    scaler["spec"]["maxReplicas"] = 12
    monitor["spec"]["podMetricsEndpoints"][0]["interval"] = "30 seconds"
    del rules["spec"]["groups"][0]["rules"][0]["expr"]
    board = copy.deepcopy(dashboards.BOARDS["overview"])
    dashboards.panels(board)[0]["options"]["graphMode"] = "sparkline"
    found = " ".join(faults_of_resources([scaler, monitor, rules]) + faults_of_board(board))
    assert [word for word in ("maxReplicas", "interval", "expr", "sparkline") if word not in found] == []
