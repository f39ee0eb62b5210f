"""The arithmetic of a subscription, on which the aggregator, the home and the bill must agree.

Tables have a row per color and a column per home.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.chance import uniform
from gridloop.contracts.priority import COLORS, WHOLE_DAY_H, PrioritySettings, Subscription

ROTATION_S = 6917
"""Homes take turns over this long. A prime, so that nobody's turn is tied to an hour or an interval."""

_TURN_SALT = 0x5712


@dataclass(frozen=True)
class Strips:
    """Homes' subscriptions. ``credits_kwh`` are a day's, and infinite where all strips last the whole day."""

    power_kw: Floats
    credits_kwh: Floats

    @classmethod
    def of(cls, subscriptions: Sequence[Subscription | None]) -> "Strips":
        power_kw, credits_kwh = np.zeros((2, len(COLORS), len(subscriptions)))
        counted = np.zeros(power_kw.shape, dtype=bool)
        for home, subscription in enumerate(subscriptions):
            for strip in subscription.strips if subscription else ():
                at = COLORS.index(strip.color), home
                power_kw[at] += strip.power_kw
                credits_kwh[at] += strip.power_kw * strip.hours
                counted[at] |= strip.hours < WHOLE_DAY_H
        return cls(power_kw, np.where(counted, credits_kwh, np.inf))

    @cached_property
    def counted(self) -> Bools:
        """Where credits can run out."""
        return np.isfinite(self.credits_kwh)

    @cached_property
    def _before(self) -> Floats:
        """1 where the second color is drawn on before the first."""
        hours = self.credits_kwh / np.maximum(self.power_kw, 1e-12)
        place = np.argsort(np.argsort(-hours, axis=0, kind="stable"), axis=0)
        return (place[None, :] < place[:, None]).astype(np.float64)

    def room_kwh(self, served: Bools, credits_left_kwh: Floats, hours: float) -> Floats:
        """The energy that each color can give in one interval."""
        return np.minimum(self.power_kw * served * hours, credits_left_kwh)

    def draw_kwh(self, energy_kwh: Floats, room_kwh: Floats) -> Floats:
        """How a home's energy counts against its colors. What is left over is excess; export counts as 0.

        The color with the most hours of credits goes first, which spares the scarce ones; then green,
        yellow, red.
        """
        earlier_kwh = np.einsum("cdh,...dh->...ch", self._before, room_kwh)
        drawn: Floats = np.minimum(np.maximum(energy_kwh[..., None, :] - earlier_kwh, 0.0), room_kwh)
        return drawn


def hourly_charges_usd(subscriptions: Sequence[Subscription | None], menu: PrioritySettings) -> Floats:
    """The priority charge for each hour that a subscription runs."""
    charges = np.zeros((len(COLORS), len(subscriptions)))
    for home, subscription in enumerate(subscriptions):
        for strip in subscription.strips if subscription else ():
            color = COLORS.index(strip.color)
            offer = menu.terms[color].charged(strip.hours)
            charges[color, home] += strip.power_kw * offer.hours / 24 * offer.priority_charge_usd_mwh / 1000
    return charges


def turns(home_hashes: Ints) -> Floats:
    """Each home's place in the rotation, between 0 and 1."""
    return uniform(home_hashes, _TURN_SALT)


def served_homes(shares: Sequence[float], places: Floats, interval_start: int) -> Bools:
    """Whose strips are served. Where only a share of a color is, its homes take equal turns."""
    if any(0 < share < 1 for share in shares):
        places = (places + interval_start % ROTATION_S / ROTATION_S) % 1.0
    served: Bools = places < np.array(shares)[:, None]
    return served
