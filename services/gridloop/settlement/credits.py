"""How a measured value is shared out among the homes that made it."""

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.money import to_micro_usd


def share_credit(contribution_usd: Floats, share: float, value_usd: float | None = None) -> Ints:
    """A share of the homes' joint value goes to them by what each contributed, in micro-dollars.

    The value is the sum of the contributions unless it is given. No home pays for a loss, and none gets more
    than the share of its own contribution. Paying each that much would pay for noise, since the losses would
    not count.
    """
    gains_usd = np.maximum(contribution_usd, 0)
    shared_usd = min(contribution_usd.sum() if value_usd is None else value_usd, gains_usd.sum())
    if shared_usd <= 0:
        return np.zeros(len(gains_usd), dtype=np.int64)
    return to_micro_usd(gains_usd / gains_usd.sum() * shared_usd * share)
