"""Runs share nothing once they are planned, so long ones can each take a process."""

import multiprocessing
import os
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from typing import Any

from gridloop.replay.driver import play_embedded
from gridloop.replay.plan import Plan
from gridloop.replay.recorder import Recorder
from gridloop.replay.run import embedded
from gridloop.replay.sources import Progress

_WORTH_A_PROCESS = 5000
"""Intervals. Shorter runs take less time than a process takes to start."""
_MOST_PROCESSES = 6

_shares_done: Any = None


def in_processes(plan: Plan, recorder: Recorder, progress: Progress) -> None:
    """A host with the embedded one's results. A script that uses it needs a ``__main__`` guard."""
    # Those with the most services take longest, and so start first.
    parts = sorted(plan.by_run().items(), key=lambda item: -len(item[1].services))
    processes = min(len(parts), _cores(), _MOST_PROCESSES)
    if processes < 2 or len(plan.inputs.interval_start) < _WORTH_A_PROCESS:
        embedded(plan, recorder, progress)
        return
    context = multiprocessing.get_context("spawn")
    shares_done = context.RawArray("d", len(parts))
    pool = ProcessPoolExecutor(processes, context, initializer=_start, initargs=(shares_done,))
    try:
        running = {pool.submit(_play, part, number) for number, (_, part) in enumerate(parts)}
        while running:
            ended, running = wait(running, timeout=0.25, return_when=FIRST_COMPLETED)
            for future in ended:
                recorder.take_over(future.result())
            for (run, _), done in zip(parts, shares_done, strict=True):
                progress(f"Replaying {run}", done)
    finally:
        pool.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(shares_done: Any) -> None:
    global _shares_done
    _shares_done = shares_done


def _play(part: Plan, number: int) -> Recorder:
    recorder = Recorder(part)
    play_embedded(
        part.script, part.services, recorder.listen, lambda done: _shares_done.__setitem__(number, done)
    )
    return recorder
