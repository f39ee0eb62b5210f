import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from gridloop.cli import main
from tests.browser import chromium, new_page

ROOT = Path(__file__).parent.parent

# No test may reach an outside service. An address like this is refused before any request is made.
for service in ("ERCOT_REPORTS", "ERCOT_API", "ERCOT_TOKEN", "WEATHER_ARCHIVE", "WEATHER_FORECAST"):
    os.environ[f"GRIDLOOP_FEEDS_{service}_URL"] = "unset-in-tests"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"In CI a skip is a failure: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of real prices, weather and meter files."""
    folder = Path(os.environ.get("GRIDLOOP_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("needs the real data: set GRIDLOOP_TEST_DATA")
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run ``gridloop`` with arguments, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def browser_page():
    """A page in headless Chromium. A script error fails the test."""
    with chromium() as browser, new_page(browser) as page:
        yield page


@pytest.fixture(autouse=True)
def loud_processors(request, monkeypatch):
    """An exception in a live processor fails the test, which might else pass for lack of output."""

    def fail(self, error, start):
        raise error

    if "faults_expected" not in request.fixturenames:
        monkeypatch.setattr("gridloop.runtime.hosts.isolation.IsolatedFeeder._report", fail)


@pytest.fixture
def faults_expected():
    """Lets a feeder be set aside, as it is in life."""
