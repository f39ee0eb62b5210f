"""Runs share nothing once they are planned, so long ones can be spread over processes."""

from collections.abc import Callable, Sequence
from functools import partial

from gridloop.replay.plan import Plan
from gridloop.replay.processes import share_out, usable_cores
from gridloop.replay.recorder import Recorder
from gridloop.replay.run import embedded
from gridloop.replay.sources import Progress

_WORTH_A_PROCESS = 5000
"""Intervals. Shorter runs take less time than a process takes to start."""


def in_processes(plan: Plan, recorder: Recorder, progress: Progress) -> None:
    """A host with the embedded one's results. A script that uses it needs a ``__main__`` guard."""
    # Those with the most services take longest, and have the most to hand back, so this process starts there.
    runs = dict(sorted(plan.by_run().items(), key=lambda item: -len(item[1].services)))
    if min(len(runs), usable_cores()) < 2 or len(plan.inputs.interval_start) < _WORTH_A_PROCESS:
        embedded(plan, recorder, progress)
        return

    def show(shares_done: Sequence[float]) -> None:
        for run, share in zip(runs, shares_done, strict=True):
            progress(f"Replaying {run}", share)

    for part in share_out([partial(_play, part) for part in runs.values()], usable_cores(), show):
        recorder.take_over(part)


def _play(part: Plan, done: Callable[[float], None]) -> Recorder:
    recorder = Recorder(part)
    part.play(recorder.listen, done)
    return recorder
