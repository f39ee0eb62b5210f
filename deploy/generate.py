"""Writes the files that are made from code: ``python -m deploy.generate``. A test keeps them current."""

import json
import pkgutil
from importlib import import_module
from pathlib import Path

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder

ROOT = Path(__file__).parent.parent


def generated() -> dict[Path, str]:
    """Each module in ``grafana/boards`` is a dashboard."""
    files = {ROOT / "k8s/components/prometheus-operator/rules.yaml": _operator_rules()}
    for module in pkgutil.iter_modules([str(ROOT / "deploy/grafana/boards")]):
        board = import_module(f"deploy.grafana.boards.{module.name}").build()
        text = json.dumps(board, cls=JSONEncoder, indent=1, sort_keys=True)
        files[ROOT / f"deploy/grafana/dashboards/{module.name}.json"] = text + "\n"
    return files


def _operator_rules() -> str:
    files = (ROOT / "deploy/prometheus" / name for name in ("rules.yml", "kubernetes-rules.yml"))
    groups = [group for file in files for group in yaml.safe_load(file.read_text(encoding="utf-8"))["groups"]]
    resource = {
        "apiVersion": "monitoring.coreos.com/v1",
        "kind": "PrometheusRule",
        "metadata": {"name": "gridloop"},
        "spec": {"groups": groups},
    }
    notice = "# Made from the rules in deploy/prometheus by: python -m deploy.generate\n"
    return notice + yaml.safe_dump(resource, sort_keys=False, width=110)


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content, encoding="utf-8")
        print(path.relative_to(ROOT))
