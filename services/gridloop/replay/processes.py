"""Jobs that share nothing, spread over this process and others."""

import multiprocessing
import os
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

T = TypeVar("T")
Job = Callable[[Callable[[float], None]], T]
"""It can be pickled, and tells the function that it is given what share of it is done."""

_MOST_PROCESSES = 6


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_PROCESSES)


@dataclass(frozen=True)
class _Work(Generic[T]):
    """The jobs, and in shared memory how far the processes have come with them."""

    jobs: Sequence[Job[T]]
    taken: Any
    shares_done: Any
    given_up: Any

    def take(self) -> int | None:
        with self.taken.get_lock():
            self.taken.value += 1
            return self.taken.value - 1 if self.taken.value <= len(self.jobs) else None

    def do(self, number: int, now_and_then: Callable[[], None]) -> T:
        def done(share: float) -> None:
            self.shares_done[number] = share
            now_and_then()

        return self.jobs[number](done)


_shared: tuple[Any, ...] = ()


def share_out(jobs: Sequence[Job[T]], processes: int, show: Callable[[Sequence[float]], None]) -> list[T]:
    """The jobs' results, in their order. This process does the first. ``show`` gets each job's share done."""
    helpers = min(len(jobs), processes) - 1
    if helpers < 1:
        alone = _Work(jobs, None, [0.0] * len(jobs), None)
        return [alone.do(number, lambda: show(alone.shares_done)) for number in range(len(jobs))]
    context = multiprocessing.get_context("spawn")
    shared = context.Value("i", 1), context.RawArray("d", len(jobs)), context.RawValue("b", False)
    work = _Work(jobs, *shared)
    # The pool would pickle them in a thread of its own, while working here changes their caches.
    pickled_jobs = pickle.dumps(jobs)
    results: dict[int, T] = {}
    with ProcessPoolExecutor(helpers, context, initializer=_start, initargs=shared) as pool:
        try:
            futures = [pool.submit(_help, pickled_jobs) for _ in range(helpers)]
            number: int | None = 0
            while number is not None:
                results[number] = work.do(number, lambda: show(work.shares_done))
                number = work.take()
            while wait(futures, timeout=0.25).not_done:
                show(work.shares_done)
            for future in futures:
                results |= future.result()
            show(work.shares_done)
        finally:
            work.given_up.value = True
    return [results[number] for number in range(len(jobs))]


def _start(*shared: Any) -> None:
    global _shared
    _shared = shared


def _help(pickled_jobs: bytes) -> dict[int, Any]:
    work: _Work[Any] = _Work(pickle.loads(pickled_jobs), *_shared)

    def stop_if_unwanted() -> None:
        if (parent := multiprocessing.parent_process()) and not parent.is_alive():
            os._exit(1)
        if work.given_up.value:
            raise InterruptedError

    results = {}
    while (number := work.take()) is not None:
        results[number] = work.do(number, stop_if_unwanted)
    return results
