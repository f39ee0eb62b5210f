"""Money in the ledger is whole micro-dollars."""

import numpy as np

from gridloop.contracts.arrays import Floats, Ints

MICRO_USD_PER_USD = 1_000_000
KWH_PER_MWH = 1000


def cost_usd(energy_kwh: Floats, price_usd_mwh: Floats | float) -> Floats:
    """The cost of each column of a table of intervals by homes, at one price or a price per interval."""
    prices = np.broadcast_to(np.reshape(price_usd_mwh, -1), len(energy_kwh))
    cost: Floats = np.einsum("t,th->h", prices, energy_kwh) / KWH_PER_MWH
    return cost


def to_micro_usd(usd: Floats) -> Ints:
    """Round to the nearest micro-dollar, and halves to the even one."""
    if not np.isfinite(usd).all():
        raise ValueError("an amount of money is not a finite number")
    return np.rint(usd * MICRO_USD_PER_USD).astype(np.int64)
