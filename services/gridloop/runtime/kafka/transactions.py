"""How long a transaction may stay open. While it is, all later records on its partitions are hidden."""

from gridloop.runtime.live.settings import Settings

SWEEP_S = 10
"""How often a broker looks for transactions that have timed out, unless it is set up otherwise."""


def usual_timeout_s(settings: Settings) -> float:
    """Short enough that a dead worker's transaction is swept away within ``transaction_timeout_s``."""
    return max(settings.transaction_timeout_s - SWEEP_S, settings.transaction_timeout_s / 2)


class SlowCommit(TimeoutError):
    def __init__(self, size_mb: float, timeout_s: float) -> None:
        super().__init__(f"a commit of {size_mb:.1f} MB outlasted the {timeout_s:g} s that it was given")
