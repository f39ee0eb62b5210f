"""The public way to write a replay's files. It hands the list of programs to the report."""

from pathlib import Path

from gridloop.contracts.faults import Faults
from gridloop.programs import PROGRAMS
from gridloop.replay.output import write_output
from gridloop.replay.result import Result
from gridloop.reports.page import write_page
from gridloop.reports.replay_page import replay_page

__all__ = ["write_replay"]


def write_replay(result: Result, folder: Path, *, show_readings: bool = False) -> None:
    """``summary.json``, the Parquet tables and ``report.html``, which charts a few meters' load if asked."""
    faults = Faults()
    faults.instance("result", result, Result)
    folder = faults.path("folder", folder)
    if folder.is_file():
        faults.add(f"{folder} is a file, and not a folder")
    faults.refuse()
    page = replay_page(result, PROGRAMS, show_readings)
    write_output(result, folder)
    write_page(page, folder / "report.html")
