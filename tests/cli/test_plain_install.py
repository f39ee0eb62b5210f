"""The built wheel, away from the checkout, with only the libraries that an install with no extras has."""

import json
import re
import socket
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.docs.pages import ROOT

SCRIPT = """
import contextlib, io, json, sys
wheel, absent, commands = json.loads(sys.argv[1])
sys.path.insert(0, wheel)
sys.modules.update(dict.fromkeys(absent))  # Importing one of these now fails.
import gridloop.cli
assert gridloop.cli.__file__.startswith(wheel)
outcomes = {}
for command in commands:
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.redirect_stderr(text):
        try:
            gridloop.cli.main(command.split())
        except SystemExit as stop:
            outcomes[command] = stop.code, text.getvalue()
print(json.dumps(outcomes))
"""
SMALL = "--homes 5 --from 2030-08-08 --to 2030-08-08"


def modules_of_extras():
    """Every installed module that no plain dependency brings, at first hand or further."""
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    plain = {"gridloop"}
    while wanted:
        need = Requirement(wanted.pop())
        name = canonicalize_name(need.name)
        if name not in plain and (need.marker is None or need.marker.evaluate({"extra": ""})):
            plain.add(name)
            wanted += metadata.requires(name) or []
    return [
        module
        for module, owners in metadata.packages_distributions().items()
        if not plain & set(map(canonicalize_name, owners))
        and module.isidentifier()
        and module not in sys.stdlib_module_names
    ]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Unpacked."""
    folder = tmp_path_factory.mktemp("wheel")
    (file,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(file) as archive:
        archive.extractall(folder)
    return folder


def test_the_wheel_holds_every_file_of_the_package(wheel):
    def files(top):
        found = (path for path in (top / "gridloop").rglob("*") if path.is_file())
        return {path.relative_to(top).as_posix() for path in found if "__pycache__" not in path.parts}

    assert files(wheel) == files(ROOT / "services")
    assert {"gridloop/reports/templates/page.html", "gridloop/gateway/web/operator.html"} <= files(wheel)


def test_all_five_programs_run_and_other_commands_name_the_extra_that_they_lack(wheel, tmp_path):
    absent = modules_of_extras()
    assert {"aiokafka", "cvxpy", "litestar", "power_grid_model"} <= set(absent)
    replay = f"replay --programs flat,market,hedge,dapp,priority {SMALL} --out out"
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        kafka = f"--kafka 127.0.0.1:{unused.getsockname()[1]}"
        live = ["run market", "topics create", "limit oak 5", "clients list", "export bills --out b.csv"]
        extras = {f"{command} {kafka}": "server" for command in (*live, f"replay {SMALL}")}
        extras |= {"serve --demo --port 0": "server", "network flow weak": "network"}
        extras |= {f"replay --network weak {SMALL}": "network"}
        command = [sys.executable, "-c", SCRIPT, json.dumps([str(wheel), absent, [replay, *extras]])]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)

    assert outcomes[replay][0] == 0, outcomes[replay]
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    first_table = re.search(r"<table>.*?</table>", report, re.DOTALL)
    assert first_table.start() > report.index('class="verdict"')
    assert re.findall(r"<tr><td>(\w+)", first_table[0])[:5] == ["flat", "market", "hedge", "dapp", "priority"]
    for command, extra in extras.items():
        code, text = outcomes[command]
        assert (code, f"pip install 'gridloop[{extra}]'" in text) == (2, True), (command, text)
