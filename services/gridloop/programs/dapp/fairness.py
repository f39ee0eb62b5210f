"""Who gets the spare room, and how the burden of the limits is measured."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.programs.dapp.problem import Problem

_HALVINGS = 10


def shared_out(problem: Problem, floor_kw: Floats, claim_kw: Floats) -> Floats:
    """Limits that use all of each slot's room, and go no lower than ``floor_kw``.

    Every home in a slot gets its demand plus the same multiple of its claim. So a home whose store was asked
    to discharge is the first to get room back, and room that a guarantee gave counts toward its share.
    """
    demand_kw, contract_kw = problem.demand_kw, problem.contract_kw
    limit_kw = floor_kw.copy()
    rows = np.flatnonzero(floor_kw.sum(axis=1) < problem.feeder_kw)
    floor_kw, demand_kw, claim_kw, feeder_kw = (
        a[rows] for a in (floor_kw, demand_kw, claim_kw, problem.feeder_kw)
    )

    def limits(scale: Floats) -> Floats:
        wanted_kw = np.sinh(scale)[:, None] * claim_kw
        wanted_kw += demand_kw
        return np.minimum(np.maximum(wanted_kw, floor_kw, out=wanted_kw), contract_kw, out=wanted_kw)

    # The multiple is sought on a scale that is fine near zero and still reaches every contract.
    low = np.arcsinh(((floor_kw - demand_kw) / claim_kw).min(axis=1))
    high = np.arcsinh(((contract_kw - demand_kw) / claim_kw).max(axis=1))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        fits = limits(middle).sum(axis=1) <= feeder_kw
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    low_kw = limits(low)
    gap_kw = limits(high) - low_kw
    part = (feeder_kw - low_kw.sum(axis=1)) / np.maximum(gap_kw.sum(axis=1), 1e-12)
    limit_kw[rows] = low_kw + np.clip(part, 0, 1)[:, None] * gap_kw
    return limit_kw


def shift_share(power_kw: Floats, limit_kw: Floats) -> Floats:
    """The share of demand above the limit (Eq. 1): zero with no demand, NaN where either is unknown."""
    return np.asarray(np.maximum(power_kw - limit_kw, 0) / np.maximum(power_kw, 1e-12))
