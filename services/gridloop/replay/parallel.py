"""Runs share nothing once they are planned, so long ones can be spread over processes."""

import multiprocessing
import os
import pickle
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

from gridloop.replay.plan import Plan
from gridloop.replay.recorder import Recorder
from gridloop.replay.run import embedded
from gridloop.replay.sources import Progress

_WORTH_A_PROCESS = 5000
"""Intervals. Shorter runs take less time than a process takes to start."""
_MOST_PROCESSES = 6


@dataclass(frozen=True)
class _Work:
    """The runs, and in shared memory how far the processes have come with them."""

    parts: list[Plan]
    taken: Any
    shares_done: Any
    given_up: Any

    def take(self) -> int | None:
        with self.taken.get_lock():
            self.taken.value += 1
            return self.taken.value - 1 if self.taken.value <= len(self.parts) else None

    def play(self, number: int, recorder: Recorder, after_each_scene: Callable[[], None]) -> None:
        def done(share: float) -> None:
            self.shares_done[number] = share
            after_each_scene()

        self.parts[number].play(recorder.listen, done)


_shared: tuple[Any, ...] = ()


def in_processes(plan: Plan, recorder: Recorder, progress: Progress) -> None:
    """A host with the embedded one's results. A script that uses it needs a ``__main__`` guard."""
    # Those with the most services take longest, and have the most to hand back, so this process starts there.
    runs = dict(sorted(plan.by_run().items(), key=lambda item: -len(item[1].services)))
    helpers = min(len(runs), _cores(), _MOST_PROCESSES) - 1
    if helpers < 1 or len(plan.inputs.interval_start) < _WORTH_A_PROCESS:
        embedded(plan, recorder, progress)
        return
    context = multiprocessing.get_context("spawn")
    shared = context.Value("i", 1), context.RawArray("d", len(runs)), context.RawValue("b", False)
    work = _Work(list(runs.values()), *shared)
    # The pool would pickle them in a thread of its own, while playing here changes their caches.
    pickled_parts = pickle.dumps(work.parts)

    def show() -> None:
        for run, share in zip(runs, work.shares_done, strict=True):
            progress(f"Replaying {run}", share)

    with ProcessPoolExecutor(helpers, context, initializer=_start, initargs=shared) as pool:
        try:
            futures = [pool.submit(_help, pickled_parts) for _ in range(helpers)]
            number: int | None = 0
            while number is not None:
                work.play(number, recorder, show)
                number = work.take()
            while wait(futures, timeout=0.25).not_done:
                show()
            for future in futures:
                for part in future.result():
                    recorder.take_over(part)
            show()
        finally:
            work.given_up.value = True


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(*shared: Any) -> None:
    global _shared
    _shared = shared


def _help(pickled_parts: bytes) -> list[Recorder]:
    parts: list[Plan] = pickle.loads(pickled_parts)
    work, recorders = _Work(parts, *_shared), []

    def stop_if_unwanted() -> None:
        if (parent := multiprocessing.parent_process()) and not parent.is_alive():
            os._exit(1)
        if work.given_up.value:
            raise InterruptedError

    while (number := work.take()) is not None:
        recorders.append(Recorder(parts[number]))
        work.play(number, recorders[-1], stop_if_unwanted)
    return recorders
