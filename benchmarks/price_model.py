"""Fits the price forecaster's starting weights to HB_HOUSTON from 2011 to 2017, and prints their module.

Run as ``python -m benchmarks.price_model``, with GRIDLOOP_TEST_DATA naming the folder of real data.
"""

import logging

import numpy as np

from benchmarks.hedge import load
from gridloop.contracts.arrays import Floats
from gridloop.programs.hedge.forecast.model import outcomes_after

_WITHOUT_DAY_AHEAD = range(2011, 2018)
_WITH_DAY_AHEAD = range(2015, 2018)
_QUARTERS_AHEAD = np.array([1, 2, 3, 4, 5.5, 7.5, 10.5, 14.5, 18.5])
_MODULE = '''"""The price models' starting weights. ``python -m benchmarks.price_model`` prints this file.

They are fitted to HB_HOUSTON from 2011 to 2017. Each block has a row for each sign and a column for each
band of the horizon: first for the expected price, then for the chance of a spike.
"""

STARTING_WEIGHTS = """
{}

{}
"""'''


def examples() -> tuple[Floats, Floats]:
    """Each year starts afresh, as a new forecaster does."""
    signs, outcomes = [], []
    for years, day_ahead in ((_WITHOUT_DAY_AHEAD, False), (_WITH_DAY_AHEAD, True)):
        for year in years:
            history = load("HB_HOUSTON", "houston", range(year, year + 1), day_ahead=day_ahead)
            followed = outcomes_after(history.price_usd_mwh)
            seen = history.forecasts.signs[: followed.shape[1]]
            known = ~np.isnan(followed).any(axis=0) & ~np.isnan(seen).any(axis=1)
            signs.append(seen[known])
            outcomes.append(followed[:, known])
    return np.vstack(signs), np.hstack(outcomes)


def fit(signs: Floats, outcomes: Floats, quarters_ahead: float, *, is_chance: bool) -> Floats:
    """The loss of ``model.learn``, held near a guess: the last price fades toward that of the last hours."""
    persistence = 0.85**quarters_ahead
    guess = np.zeros(signs.shape[1])
    guess[:3] = [0.1, persistence, (1 - persistence) / 2]
    firmness, trust = 200.0, np.exp(-0.5 * np.maximum(signs[:, 1], 0))
    if is_chance:
        guess[:3] = 3 * guess[:3] - [5.0, 0.0, 0.0]
        firmness, trust = 3.0, np.ones(len(signs))
    weights = guess.copy()
    for _ in range(50):
        mean = np.exp(np.minimum(signs @ weights, 6.8))
        mean = mean / (1 + mean) if is_chance else mean
        variance = mean * (1 - mean) if is_chance else mean
        curvature = (signs.T * (variance * trust)) @ signs + firmness * np.eye(len(weights))
        step = np.linalg.solve(curvature, ((outcomes - mean) * trust) @ signs - firmness * (weights - guess))
        reach = np.abs(signs @ step).max()
        weights += step / max(reach / 2, 1)
        if reach < 0.01:
            break
    return weights


def main() -> None:
    logging.getLogger("gridloop").setLevel(logging.ERROR)
    signs, outcomes = examples()
    blocks = []
    for is_chance, rows in zip((False, True), np.split(outcomes, 2), strict=True):
        bands = zip(rows, _QUARTERS_AHEAD, strict=True)
        weights = np.array([fit(signs, row, ahead, is_chance=is_chance) for row, ahead in bands])
        blocks.append("\n".join("".join(f"{weight:8.3f}" for weight in sign) for sign in weights.T))
    print(_MODULE.format(*blocks))


if __name__ == "__main__":
    main()
