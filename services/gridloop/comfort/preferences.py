"""What comfort is worth to each home, from its setpoints and its slider."""

from dataclasses import dataclass

from gridloop.comfort.thermal import ThermalModel
from gridloop.contracts.arrays import Floats
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.runtime.homes.roster import HvacColumns

SLIDER_RANGE = 100.0
"""Discomfort weighs this much more at one end of the slider than at the other."""


@dataclass(frozen=True)
class Preferences:
    comfort_c: Floats
    discomfort_usd: Floats
    """The cost of one interval spent 1 °C from ``comfort_c``. It grows with the square of the distance."""


def preferences(model: ThermalModel, hvac: HvacColumns, flat_usd_mwh: float, slider: Floats) -> Preferences:
    """With the slider in the middle, those of a household whose setpoints are its best at the flat rate."""
    span_c = hvac.cooling_setpoint_c - hvac.heating_setpoint_c
    kwh_per_c = 1 / model.cooling_c_kwh + 1 / model.heating_c_kwh
    discomfort_usd = model.leak * flat_usd_mwh / KWH_PER_MWH * kwh_per_c / (2 * span_c)
    comfort_c = hvac.heating_setpoint_c + span_c / model.heating_c_kwh / kwh_per_c
    return Preferences(comfort_c, discomfort_usd * SLIDER_RANGE ** (slider - 0.5))


def willingness_to_pay(gap_c: Floats, effect_c_kwh: Floats, leak: Floats, discomfort_usd: Floats) -> Floats:
    """The highest price, in USD/MWh, at which each home would rather run than wait.

    Holding a degree costs more in a leaky house, so it bids less for the same gap.
    """
    return 2 * discomfort_usd * effect_c_kwh * gap_c / leak * KWH_PER_MWH
