"""A feeder's auction: whole appliances against one offer, the room under the limit at the supply price."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.market.auction import Orders, fill


@dataclass(frozen=True, slots=True)
class Supply:
    price_usd_mwh: float
    price_cap_usd_mwh: float
    """A bid at this price is served at any price, even over the limit."""
    room_kw: float
    """The limit less unresponsive load. Infinite without a limit."""
    margin_kw: float


@dataclass(frozen=True, slots=True)
class FeederClearing:
    price_usd_mwh: float
    awards_kw: Floats
    awarded_kw: float
    excess_kw: float
    constrained: bool


def supply_price(wholesale_usd_mwh: float, loss_markup: float) -> float:
    return wholesale_usd_mwh * (1 + loss_markup)


def clear_feeder(
    price_usd_mwh: Floats, power_kw: Floats, supply: Supply, lots: Callable[[], Ints]
) -> FeederClearing:
    """``lots`` gives the order among equal bids. It is only asked for when the limit binds."""
    wanted_kw = power_kw * (price_usd_mwh >= min(supply.price_usd_mwh, supply.price_cap_usd_mwh))
    total_kw = float(np.add.reduce(wanted_kw))
    if total_kw <= supply.room_kw - supply.margin_kw:
        return FeederClearing(supply.price_usd_mwh, wanted_kw, total_kw, 0.0, False)
    first_kw = wanted_kw * (price_usd_mwh >= supply.price_cap_usd_mwh)
    room_kw = supply.room_kw - float(first_kw.sum())
    appliances = Orders(price_usd_mwh, wanted_kw - first_kw, np.zeros(len(power_kw), dtype=bool), lots())
    served = fill(-price_usd_mwh, appliances, max(room_kw - supply.margin_kw, 0.0))
    constrained = served.first_unserved < np.inf
    price = supply.price_cap_usd_mwh if room_kw < 0 else -served.first_unserved
    awards_kw = first_kw + served.awards_kw
    return FeederClearing(
        max(price, supply.price_usd_mwh), awards_kw, float(awards_kw.sum()), max(-room_kw, 0.0), constrained
    )
