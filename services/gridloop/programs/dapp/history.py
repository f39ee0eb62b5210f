"""What a home's past says about its next plan: how much it can shift, and how hard its limits have been."""

from dataclasses import dataclass

import msgspec
import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.programs.dapp.fairness import shift_share
from gridloop.programs.dapp.problem import Problem

DEFAULT_CONTRACT_KW = 10.0
DEFAULT_STORAGE_KW = 2.0  # Eq. 5

_REMEMBERED_DAYS = 365
# A day on which a home's shift is one point above the others' raises its claim by 2%.
_GAIN_PER_DAY = 2.0
# Bounded, so that a home cannot win all the room by ignoring its limits, and can soon recover from a vacancy.
_MOST_FAVOR = 3.0
_LEAST_DEVIATION_KW = 0.01


class ShiftHistory(msgspec.Struct, frozen=True):
    """A value for each home."""

    variation_kw: Floats  # the mean change between consecutive slots
    variation_days: Floats
    favor: Floats  # the logarithm of a factor on its claim to spare room


@dataclass(frozen=True)
class Declared:
    """What is on record for each home. Storage is NaN where no battery is declared."""

    contract_kw: Floats
    storage_kwh: Floats
    storage_kw: Floats

    def of(self, homes: Ints) -> "Declared":
        return Declared(self.contract_kw[homes], self.storage_kwh[homes], self.storage_kw[homes])


def new_history(homes: int) -> ShiftHistory:
    return ShiftHistory(np.zeros(homes), np.zeros(homes), np.zeros(homes))


def undeclared(homes: int) -> Declared:
    return Declared(np.full(homes, DEFAULT_CONTRACT_KW), np.full(homes, np.nan), np.full(homes, np.nan))


def remember(history: ShiftHistory, power_kw: Floats, limit_kw: Floats, slot_h: float) -> ShiftHistory:
    """Add consecutive slots of measured power, and the limits that held in them. NaN means none."""
    change_kw = np.abs(np.diff(power_kw, axis=0))
    new_days = np.isfinite(change_kw).sum(axis=0) * slot_h / 24
    old_days = np.minimum(history.variation_days, _REMEMBERED_DAYS)
    total = history.variation_kw * old_days + np.nansum(change_kw, axis=0) * slot_h / 24

    shift = shift_share(power_kw, limit_kw)
    judged = np.isfinite(shift)
    # A home is compared with the others in the same slots, so gaps in its readings neither help nor hurt.
    usual = np.nansum(shift, axis=1) / np.maximum(judged.sum(axis=1), 1)
    favor = history.favor + _GAIN_PER_DAY * np.nansum(shift - usual[:, None], axis=0) * slot_h / 24
    days = old_days + new_days
    return ShiftHistory(total / np.maximum(days, 1e-9), days, np.clip(favor, -_MOST_FAVOR, _MOST_FAVOR))


def claims(deviation_kw: Floats, favor: Floats) -> Floats:
    """Each home's claim to spare room.

    It grows more slowly than the uncertainty, because a kilowatt is a smaller share of a large home's demand.
    """
    return np.sqrt(deviation_kw + _LEAST_DEVIATION_KW) * np.exp(favor)


def day_problem(
    demand_kw: Floats,
    feeder_kw: Floats,
    slot_h: float,
    declared: Declared,
    variation_kw: Floats,
    guaranteed_hours: float = 1.0,
) -> Problem:
    """A home with no battery can shift as much as it varies anyway (Eq. 5).

    Where ``variation_kw`` is zero for want of readings, that of the forecast stands in.
    """
    expected_kw = np.abs(np.diff(demand_kw, axis=0)).sum(axis=0) / max(len(demand_kw) - 1, 1)
    own_kwh = slot_h * np.where(variation_kw > 0, variation_kw, expected_kw)
    return Problem(
        demand_kw=demand_kw,
        feeder_kw=feeder_kw,
        slot_h=slot_h,
        contract_kw=declared.contract_kw,
        guaranteed_kwh=guaranteed_hours * declared.contract_kw,
        storage_kwh=np.where(np.isnan(declared.storage_kwh), own_kwh, declared.storage_kwh),
        storage_kw=np.where(np.isnan(declared.storage_kw), DEFAULT_STORAGE_KW, declared.storage_kw),
        start_kwh=np.zeros(len(own_kwh)),
    )
