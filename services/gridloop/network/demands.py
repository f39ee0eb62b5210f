"""What homes would pay for power, and where."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.network import NetworkModel, Phase

STRIPS = ((0.5, 5000.0), (0.25, 3500.0), (0.25, 1000.0))
"""Each priority class's share of a load, and its value in USD/MWh, as in the thesis's example."""


@dataclass(frozen=True)
class Demands:
    """Any part of each can be served. Negative power is an offer to generate, at that cost."""

    places: list[tuple[str, Phase]]
    power_kw: Floats
    reactive_kvar: Floats
    value_usd_mwh: Floats


def strips_of(model: NetworkModel) -> Demands:
    """The model's own loads, each cut into three classes."""
    strips = [(load, *strip) for load in model.loads if (load.power_kw or 0) > 0 for strip in STRIPS]
    return Demands(
        [(load.node, load.phase) for load, _, _ in strips],
        np.array([(load.power_kw or 0) * share for load, share, _ in strips]),
        np.array([load.reactive_kvar * share for load, share, _ in strips]),
        np.array([value for _, _, value in strips]),
    )
