"""What the benchmarks share: real data, timing, and peers in an environment of their own."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import psutil

T = TypeVar("T")

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("GRIDLOOP_TEST_DATA", ROOT.parent / "shared" / "data"))
PEERS_PYTHON = Path(os.environ.get("GRIDLOOP_PEERS_PYTHON", ROOT / ".venv-peers" / "bin" / "python"))


@dataclass(frozen=True)
class Timing(Generic[T]):
    result: T
    wall_s: float
    cpu_s: float


def timed(work: Callable[[], T], repeats: int = 1) -> Timing[T]:
    """The fastest of some runs."""
    runs = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = work()
        runs.append((time.perf_counter() - wall, time.process_time() - cpu))
    return Timing(result, *min(runs))


def peak_mb_until_exit(process: psutil.Popen, every_s: float) -> float:
    """Waits for a process, and gives the most memory that it and its children held together."""
    peak_mb = 0.0
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak_mb = max(peak_mb, sum(member.memory_info().rss for member in family) / 2**20)
        time.sleep(every_s)
    return peak_mb


def verdict(holds: bool) -> str:
    return "holds" if holds else "MISSED"


def run_peer(name: str, **arrays: Any) -> dict[str, Any]:
    """Run ``peers/NAME.py`` on arrays, and return the arrays that it saves."""
    if not PEERS_PYTHON.exists():
        sys.exit(f"The peers' environment {PEERS_PYTHON} is missing: `make bench` sets it up")
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "given.npz"), Path(folder, "answer.npz")
        np.savez(given, **arrays)
        subprocess.run(
            [PEERS_PYTHON, Path(__file__).parent / "peers" / f"{name}.py", given, answer], check=True
        )
        with np.load(answer) as saved:
            return dict(saved)
