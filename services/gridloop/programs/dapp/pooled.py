"""A first plan, in which all stores act as one and each takes its share.

A maximum flow alone would give the whole task to the first homes that it meets, and leave the excess that
it cannot remove in arbitrary slots. Starting it from here spreads the work and takes the top off the peak.
"""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.programs.dapp.problem import NEGLIGIBLE_KW, Problem, followed

_ROUNDS = 3


def pooled_actions(problem: Problem) -> Floats:
    action_kw = followed(problem, np.zeros_like(problem.demand_kw))
    over_kw = problem.draw_kw(action_kw).sum(axis=1) - problem.feeder_kw
    if over_kw.max() <= NEGLIGIBLE_KW:
        return action_kw

    down_kw = (action_kw - problem.lowest_action_kw) * (over_kw > 0)[:, None]
    up_kw = np.maximum(problem.highest_action_kw - action_kw, 0)
    # A large battery is worth no more than its home can use in the overloaded slots.
    reach = np.minimum(problem.reach, down_kw.sum(axis=0))
    if reach.sum() <= NEGLIGIBLE_KW:
        return action_kw
    levels = np.clip(problem.levels(action_kw), -reach, reach).sum(axis=1)
    pool_kw = _flattest(
        over_kw,
        lowest_kw=-np.minimum(np.minimum(down_kw, 2 * reach).sum(axis=1), np.maximum(over_kw, 0)),
        highest_kw=np.minimum(up_kw, 2 * reach).sum(axis=1),
        floor=-reach.sum() - levels,
        ceiling=reach.sum() - levels,
    )
    able_kw = np.where(pool_kw[:, None] < 0, down_kw, up_kw)
    return followed(problem, action_kw + np.sign(pool_kw)[:, None] * _shared(np.abs(pool_kw), reach, able_kw))


def _shared(total_kw: Floats, weight: Floats, able_kw: Floats) -> Floats:
    """Each slot's total by weight, with what one home cannot do passed on to the others."""
    share_kw = np.zeros_like(able_kw)
    for _ in range(_ROUNDS):
        open_weight = weight * (share_kw < able_kw)
        left = (total_kw - share_kw.sum(axis=1)) / np.maximum(open_weight.sum(axis=1), NEGLIGIBLE_KW)
        share_kw = np.minimum(share_kw + left[:, None] * open_weight, able_kw)
    return share_kw


def _flattest(
    load_kw: Floats, lowest_kw: Floats, highest_kw: Floats, floor: Floats, ceiling: Floats
) -> Floats:
    """One store's actions, adding up to zero, that leave the load as flat as it can be.

    Fill a stretch to one water line. Where that takes the store furthest past a bound, the best plan
    touches the bound, so the stretch is split there.
    """
    action_kw = np.zeros_like(load_kw)
    stretches = [(0, len(load_kw), 0.0, 0.0)]
    while stretches:
        first, end, before, after = stretches.pop()
        part = slice(first, end)
        action_kw[part] = water_filled(load_kw[part], lowest_kw[part], highest_kw[part], after - before)
        levels = before + action_kw[part].cumsum()[:-1]
        allowed = np.clip(levels, floor[first : end - 1], ceiling[first : end - 1])
        beyond = np.abs(levels - allowed)
        if beyond.max(initial=0) > NEGLIGIBLE_KW:
            worst = int(beyond.argmax())
            split = first + worst + 1
            stretches += [(first, split, before, allowed[worst]), (split, end, allowed[worst], after)]
    return action_kw


def water_filled(load_kw: Floats, lowest_kw: Floats, highest_kw: Floats, total_kw: float) -> Floats:
    """What to add to each slot, within bounds and ``total_kw`` in all, to bring them to one water line."""
    corners = np.concatenate([load_kw + lowest_kw, load_kw + highest_kw])
    order = corners.argsort(kind="stable")
    rising = np.where(order < len(load_kw), 1, -1).cumsum()
    totals = lowest_kw.sum() + np.concatenate([[0], (rising[:-1] * np.diff(corners[order])).cumsum()])
    return np.asarray(np.clip(np.interp(total_kw, totals, corners[order]) - load_kw, lowest_kw, highest_kw))
