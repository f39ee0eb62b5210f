"""A program is one folder, its messages and one line in the list. This adds one to a copy of the package."""

import json
import os
import shutil
import subprocess
import sys

import polars as pl
import pytest

from tests.conftest import ROOT

MESSAGES = """
from gridloop.contracts import topics
from gridloop.contracts.message import IntervalStart, Message


class Siesta(Message, frozen=True, kw_only=True):
    topic = topics.SIESTAS

    interval_start: IntervalStart
    expires_at: IntervalStart
"""
FOLDER = """
import numpy as np
from msgspec import Struct

from gridloop.contracts import topics
from gridloop.contracts.siesta import Siesta
from gridloop.contracts.timegrid import local_time
from gridloop.programs.spec import Program
from gridloop.runtime.processor import Processor
from gridloop.settlement.books import Charge
from gridloop.settlement.flat_rate import flat_bill
from gridloop.signals.feeder import SignalRule


class Nothing(Struct):
    pass


class SiestaCaller(Processor):
    state_type = Nothing
    stage = "clearing"
    writes = (topics.SIESTAS,)

    def decide(self, step):
        start = step.interval_start
        if local_time(start, step.feeder.timezone).hour == 16:
            step.emit(Siesta(**step.header, interval_start=start, expires_at=start + 300))


def apply(decisions, roster, now, signals):
    for siesta in decisions.of(Siesta):
        signals.setback_c[roster.enrolled("siesta")] = 3.0
        signals.expires_at[roster.enrolled("siesta")] = siesta.expires_at


def charges(day, homes, memory):
    reward_usd = np.full(len(homes), 0.01 * len(day.of(Siesta)))
    return [flat_bill(day, homes), Charge("reward", homes, 0 * reward_usd, {"rewards": -reward_usd})]


class SiestaProgram(Program):
    name = "siesta"
    in_words = "an hour's rest"
    services = ("siesta",)

    def processors(self, service):
        return [SiestaCaller] if service == "siesta" else []

    def signal(self):
        return SignalRule(apply, lambda *_: "It is time for a rest.")

    def tariff(self):
        return charges
"""


def edit(file, old, new):
    text = file.read_text(encoding="utf-8")
    assert text.count(old) == 1
    file.write_text(text.replace(old, new), encoding="utf-8")


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "gridloop"
    shutil.copytree(ROOT / "services" / "gridloop", package, ignore=shutil.ignore_patterns("__pycache__"))
    # Its messages: their type, their topic, and its name in a home's enrolment.
    (package / "contracts" / "siesta.py").write_text(MESSAGES)
    topic = 'SIESTAS = Topic("siestas", "An hour of rest.", ("siesta",), decides=True)'
    edit(package / "contracts" / "topics.py", "\nLEDGER = ", f"\n{topic}\nLEDGER = ")
    edit(package / "contracts" / "enrolment.py", '"priority"]', '"priority", "siesta"]')
    # Its folder.
    (package / "programs" / "siesta").mkdir()
    (package / "programs" / "siesta" / "__init__.py").write_text(FOLDER)
    # Its line in the list.
    listing = package / "programs" / "__init__.py"
    edit(listing, "\nPROGRAMS = ", "from gridloop.programs.siesta import SiestaProgram\nPROGRAMS = ")
    edit(listing, "    PriorityProgram(),\n", "    PriorityProgram(),\n    SiestaProgram(),\n")
    return package


def replay(package):
    options = (
        "--programs siesta --homes 10 --from 2030-08-08 --to 2030-08-08 --flat-rate 100 --out out --json"
    )
    return subprocess.run(
        [sys.executable, "-m", "gridloop", "replay", *options.split()],
        cwd=package.parent,
        env=os.environ | {"PYTHONPATH": str(package.parent)},
        capture_output=True,
        text=True,
    )


def test_a_new_program_changes_the_load_and_the_bills_of_a_replay(package):
    done = replay(package)
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)["programs"]["siesta"]
    # Ten cents a kWh, less a cent for each of ten homes in each of the hour's twelve intervals.
    assert figures["bills_usd"] == pytest.approx(0.1 * figures["energy_kwh"] - 10 * 12 * 0.01, abs=1e-4)
    intervals = pl.read_parquet(package.parent / "out" / "intervals.parquet")
    hour = intervals.filter(pl.col("interval_start_utc").dt.hour() == 21)  # 16:00 in Texas.
    load_kw = {run: hour.filter(run=run)["load_kw"].mean() for run in ("flat", "siesta")}
    assert load_kw["siesta"] < 0.7 * load_kw["flat"]
    assert "an hour&#39;s rest" in (package.parent / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("programs/__init__.py", "    SiestaProgram(),\n", "", "'siesta' must be both in the list"),
        (
            "programs/siesta/__init__.py",
            'service == "siesta"',
            'service == "nap"',
            "no program has a processor",
        ),
        ("programs/siesta/__init__.py", '("siesta",)', '("nap",)', "needs the service 'nap'"),
        ("programs/siesta/__init__.py", "def tariff", "def tarif", "abstract method"),
    ],
)
def test_a_part_that_is_missing_or_misnamed_is_an_error(package, file, old, new, words):
    edit(package / file, old, new)
    done = replay(package)
    assert done.returncode != 0
    assert words in done.stderr
