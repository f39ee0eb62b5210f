"""Generalized linear models of prices ahead, updated a day at a time by Newton steps.

Each band of the horizon has two. Its mean price has a log link and a Poisson loss: that estimates the mean,
of which spikes make the most, where a fit to logarithms would miss them. Its chance of a spike is logistic.
"""

import numpy as np
from msgspec import Struct
from numpy.lib.stride_tricks import sliding_window_view

from gridloop.contracts.arrays import Floats

SPIKE_USD_MWH = 150.0
TYPICAL_USD_MWH = 30.0
SIGN_COUNT = 26

_EDGES = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 20])  # quarter-hours ahead
HORIZON = int(_EDGES[-1])
_WIDTHS = np.diff(_EDGES)
_BANDS = len(_WIDTHS)
_BAND_OF = np.repeat(np.arange(_BANDS), _WIDTHS)
_AVERAGING = (np.arange(_BANDS)[:, None] == _BAND_OF) / _WIDTHS[:, None]

# Chosen on HB_HOUSTON from 2011 to 2017. The firmness is that of the starting guess, for each model.
_FIRMNESS = np.repeat([200.0, 3.0], _BANDS)[:, None, None] * np.eye(SIGN_COUNT)
_MEMORY_QUARTERS = 1500 * 96
_MOST_STEPS = 3
_HIGHEST_LEVEL = 5.8  # about 10,000 USD/MWh


class PriceModel(Struct, frozen=True):
    """A row of weights per model, prices first, and the curvature of the loss so far around each row."""

    weights: Floats
    curvature: Floats


def untrained_model() -> PriceModel:
    """A guess that comes from no data: the last price fades toward that of the last hours."""
    persistence = 0.85 ** ((_EDGES[:-1] + _EDGES[1:] + 1) / 2)
    weights = np.zeros((2 * _BANDS, SIGN_COUNT))
    weights[:_BANDS, :3] = np.column_stack([np.full(_BANDS, 0.1), persistence, (1 - persistence) / 2])
    weights[_BANDS:, :3] = 3 * weights[:_BANDS, :3] - [5.0, 0.0, 0.0]
    return PriceModel(weights, _FIRMNESS.copy())


def predict(model: PriceModel, signs: Floats) -> tuple[Floats, Floats]:
    """The expected price and the chance of a spike in each quarter-hour of the horizon, per row of signs."""
    odds = np.exp(np.minimum(np.matvec(model.weights, signs), _HIGHEST_LEVEL))
    spike_odds = odds[..., _BANDS:]
    return (TYPICAL_USD_MWH * odds)[..., _BAND_OF], (spike_odds / (1 + spike_odds))[..., _BAND_OF]


def learn(model: PriceModel, signs: Floats, prices_usd_mwh: Floats) -> PriceModel:
    """Row ``i`` of ``signs`` was followed by the prices from ``i`` on."""
    following = sliding_window_view(prices_usd_mwh, HORIZON).T
    outcomes = np.vstack(
        [np.maximum(_AVERAGING @ following, 0) / TYPICAL_USD_MWH, _AVERAGING @ (following >= SPIKE_USD_MWH)]
    )
    # The spread of prices grows faster than their mean, so a day at the cap must not drown the years before.
    trust = np.ones_like(outcomes)
    trust[:_BANDS] = np.exp(-0.5 * np.maximum(signs[:, 1], 0))
    kept = np.exp(-len(signs) / _MEMORY_QUARTERS)
    past = kept * model.curvature + (1 - kept) * _FIRMNESS
    weights, curvature = model.weights, past
    for _ in range(_MOST_STEPS):
        mean = np.exp(np.minimum(weights @ signs.T, _HIGHEST_LEVEL + 1))
        mean[_BANDS:] /= 1 + mean[_BANDS:]
        variance = mean.copy()
        variance[_BANDS:] *= 1 - mean[_BANDS:]
        curvature = past + (signs.T * (variance * trust)[:, None, :]) @ signs
        slope = ((outcomes - mean) * trust) @ signs - np.matvec(past, weights - model.weights)
        step = np.linalg.solve(curvature, slope[..., None])[..., 0]
        # A full step overshoots on an exponential: move no forecast by more than a factor of e.
        reach = np.abs(step @ signs.T).max(axis=1)
        weights = weights + step / np.maximum(reach, 1)[:, None]
        if reach.max() < 0.1:
            break
    return PriceModel(weights, curvature)
