"""The home's side of priority service: one step of Gérard's rolling control (Eq. 4.7 to 4.17).

Every array has a column per home. Values are in USD/MWh.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Bools, Floats

_TINY_KW = 1e-9


@dataclass(frozen=True)
class Room:
    """The power that the served strips give now: without credits, and against them."""

    open_kw: Floats
    counted_kw: Floats
    credit_usd_mwh: Floats | float = 0.0
    """What a credit would save later in the day."""
    service_charge_usd_mwh: float = 0.0


@dataclass(frozen=True)
class Wish:
    """What one kind of appliance would draw now, and what that is worth to the household."""

    power_kw: Floats
    value_usd_mwh: Floats | float
    divisible: bool = False


@dataclass(frozen=True)
class Storage:
    """What a battery can take and give now, at its terminals. A home without one has zeros."""

    charge_kw: Floats
    discharge_kw: Floats
    stored_usd_mwh: Floats | float
    """What stored energy would save later."""
    efficiency: float


@dataclass(frozen=True)
class Fit:
    granted_kw: tuple[Floats, ...]
    battery_kw: Floats
    """Positive while it charges."""
    short_kw: Floats
    """The firm load that the strips and the battery cannot carry."""


def fit(firm_kw: Floats, wishes: Sequence[Wish], room: Room, storage: Storage | None = None) -> Fit:
    """Fit appliances and the battery under the served strips.

    Firm load, which is net of solar power and holds whatever a temperature limit or a compressor forces,
    goes first. Then each wish, in order, gets what is left of the sources that cost less than it is worth.
    """
    none = np.zeros(len(firm_kw))
    storage = storage or Storage(none, none, 0.0, 1.0)
    credit_cost = room.credit_usd_mwh + room.service_charge_usd_mwh
    use_kw, granted = firm_kw, []
    for wish in wishes:
        worth_kw = (
            room.open_kw
            + room.counted_kw * (wish.value_usd_mwh >= credit_cost)
            + storage.discharge_kw * (wish.value_usd_mwh >= storage.stored_usd_mwh)
        )
        left_kw = np.maximum(worth_kw - use_kw, 0.0)
        if wish.divisible:
            granted.append(np.minimum(wish.power_kw, left_kw))
        else:
            granted.append(wish.power_kw * (wish.power_kw <= left_kw + _TINY_KW))
        use_kw = use_kw + granted[-1]
    if storage.charge_kw is none:
        return Fit(tuple(granted), none, np.maximum(use_kw - room.open_kw - room.counted_kw, 0.0))

    def cheaper_kw(value: Floats | float) -> Floats:
        uses_open: Bools | bool = value >= room.service_charge_usd_mwh
        return room.open_kw * uses_open + room.counted_kw * (value >= credit_cost)

    discharge_kw = np.clip(use_kw - cheaper_kw(storage.stored_usd_mwh), 0.0, storage.discharge_kw)
    charge_kw = np.clip(
        cheaper_kw(storage.stored_usd_mwh * storage.efficiency) - use_kw, 0, storage.charge_kw
    )
    battery_kw = charge_kw - discharge_kw
    short_kw = np.maximum(use_kw + battery_kw - room.open_kw - room.counted_kw, 0.0)
    return Fit(tuple(granted), battery_kw, short_kw)
