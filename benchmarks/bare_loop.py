"""The least that a market replay can do: houses, bids and clearing in one NumPy loop.

It has no messages, learning, forecast, thermostats or ledger. Each home bids from a model that it is given.
"""

import numpy as np

from gridloop.comfort.preferences import willingness_to_pay
from gridloop.comfort.thermal import ThermalModel
from gridloop.replay import Result
from gridloop.simulator.feeder import Equipment
from gridloop.simulator.houses import OCCUPANTS_KW
from gridloop.sunshine import clear_sky_w_m2


def bare_loop(result: Result, model: ThermalModel) -> float:
    """The procurement cost of the first feeder's homes, at prices known in advance."""
    inputs, flat = result.inputs, result.runs["flat"].feeders[0]
    equipment, hvac, tastes = Equipment(flat.roster), flat.roster.hvac, flat.comfort.yardstick()
    heating_slope, cooling_slope = (
        willingness_to_pay(np.ones(1), effect, model.leak, tastes.discomfort_usd)
        for effect in (model.heating_c_kwh, model.cooling_c_kwh)
    )
    heating_run_c, cooling_run_c = (
        model.heating_c_kwh * hvac.heating_kw / 12,
        model.cooling_c_kwh * hvac.cooling_kw / 12,
    )
    temperatures_c, cost_usd = np.stack([tastes.comfort_c] * 2), 0.0
    series = (inputs.interval_start, inputs.outdoor_c, inputs.wholesale_usd_mwh)
    for start, outdoor_c, price in zip(*(column.tolist() for column in series), strict=True):
        indoor_c = temperatures_c[0]
        too_warm_c = indoor_c + (model.drift_c + model.leak * (outdoor_c - indoor_c)) / 2 - tastes.comfort_c
        heats = too_warm_c < 0
        bid = np.where(
            heats,
            heating_slope * (-too_warm_c - heating_run_c / 2),
            cooling_slope * (too_warm_c - cooling_run_c / 2),
        )
        bid[(indoor_c < hvac.min_temperature_c) | (indoor_c > hvac.max_temperature_c)] = np.inf
        order = np.argsort(-bid)
        room = np.cumsum(np.where(heats, hvac.heating_kw, hvac.cooling_kw)[order]) <= (
            flat.feeder.limit_kw or np.inf
        )
        runs = np.zeros(len(bid), dtype=bool)
        runs[order[room & (bid[order] >= price)]] = True
        runs = np.where(heats & hvac.gas, indoor_c < hvac.heating_setpoint_c, runs)
        other_kw = equipment.households.power_kw(start)
        hvac_kw, heat_kw = equipment.running(np.where(heats, 1, -1) * runs, outdoor_c)
        sun_w_m2 = clear_sky_w_m2(start // 1800 * 1800 + 900, flat.feeder.latitude, flat.feeder.longitude)
        temperatures_c = equipment.physics.step(
            temperatures_c, outdoor_c, sun_w_m2, heat_kw + other_kw + OCCUPANTS_KW
        )
        cost_usd += price * float((hvac_kw + other_kw).sum()) / 12_000
    return cost_usd
