"""The shipped dashboards, and their queries as Grafana would send them."""

import json

from tests.deploy.files import ROOT

BOARDS = {path.stem: json.loads(path.read_text()) for path in (ROOT / "deploy/grafana/dashboards").iterdir()}


def panels(board):
    return [panel for panel in board["panels"] if panel["type"] != "row"]


def variables(board):
    return {variable["name"]: variable for variable in board["templating"]["list"]}


def feeder_series(board):
    """The series whose feeders the board offers."""
    return variables(board)["feeder"]["query"].removeprefix("label_values(").removesuffix(", feeder)")


def queries(board, feeders):
    """Each query with its panel's title, when these feeders are chosen."""
    values = {name: each["query"] for name, each in variables(board).items() if each["type"] == "textbox"}
    values["feeder"] = f"({'|'.join(feeders)})"
    for panel in panels(board):
        for target in panel["targets"]:
            query = target["expr"]
            for name, value in values.items():
                query = query.replace(f"${name}", value)
            yield panel["title"], query
