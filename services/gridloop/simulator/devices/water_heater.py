"""A well-mixed tank. A real one is layered, and gives hot water for longer at the same mean temperature."""

import math

import numpy as np

from gridloop.contracts import timegrid
from gridloop.contracts.arrays import Floats
from gridloop.contracts.chance import uniform
from gridloop.contracts.devices import WATER_KWH_L_C, WaterHeater
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H, INTERVAL_S
from gridloop.runtime.homes.fleet import Columns, Fleet
from gridloop.simulator.device import DeviceModel, Span, Surroundings

# The mean, its seasonal swing and its shape over the day are those of NREL's ResStock homes in Austin.
HEAT_KWH_A_DAY = 5.4
_SEASONAL_SWING = 0.28
# fmt: off
_BY_HOUR = np.array([
    0.54, 0.30, 0.19, 0.17, 0.29, 0.60, 1.06, 1.32, 1.36, 1.37, 1.39, 1.36,
    1.18, 1.07, 0.96, 0.95, 1.04, 1.18, 1.26, 1.31, 1.38, 1.42, 1.30, 0.98,
])
# fmt: on
_SHOWER_KWH, _TAP_KWH, _SHOWERS_PER_DRAW = 1.2, 0.15, 0.15
_MEAN_DRAW_KWH = _SHOWERS_PER_DRAW * _SHOWER_KWH + (1 - _SHOWERS_PER_DRAW) * _TAP_KWH
_LOSS_KW_C = 0.0015
_ROOM_C = 20.0
_INLET_C = 18.0
_BAND_C = 4.0
_TABLE_S = 6 * HOUR_S


class WaterHeaterModel(DeviceModel):
    typical = WaterHeater()
    turn = 20
    divisible = False

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        self._kwh_c = fleet.column("volume_l") * WATER_KWH_L_C
        self._c_per_kw = INTERVAL_H / self._kwh_c
        self._kept = 1 - _LOSS_KW_C * self._c_per_kw
        self._setpoint_c = fleet.column("setpoint_c")
        self._min_c, self._max_c = fleet.column("min_temperature_c"), fleet.column("max_temperature_c")
        self._start_c = np.maximum(self._setpoint_c - _BAND_C, self._min_c)
        self._habit = 0.4 + 1.2 * uniform(self.hashes, 0)
        self._table_start = -1

    def start(self) -> Columns:
        water_c = self._start_c + (self._setpoint_c - self._start_c) * uniform(self.hashes, 1)
        return {"water_c": water_c, "power_kw": self.zeros}

    def span(self, memory: Columns, around: Surroundings) -> Span:
        water_c = memory["water_c"]
        most_kw = np.minimum((self._max_c - water_c) / self._c_per_kw, self.fleet.power_kw)
        np.maximum(most_kw, self.zeros, out=most_kw)
        return Span(np.where(water_c < self._min_c, most_kw, 0.0), most_kw)

    def own_kw(self, memory: Columns, span: Span, around: Surroundings) -> Floats:
        until_c = np.where(memory["power_kw"] != 0, self._setpoint_c, self._start_c)
        own_kw: Floats = np.where(memory["water_c"] < until_c, span.most_kw, 0.0)
        return own_kw

    def run(self, memory: Columns, power_kw: Floats, around: Surroundings) -> Columns:
        into_s = around.interval_start % _TABLE_S
        start = around.interval_start - into_s
        if start != self._table_start:
            self._table_start = start
            self._change_c = (1 - self._kept) * _ROOM_C - self.draws_kwh(start) / self._kwh_c
        water_c = memory["water_c"] * self._kept
        water_c += self._change_c[into_s // INTERVAL_S]
        np.maximum(water_c, _INLET_C, out=water_c)
        water_c += power_kw * self._c_per_kw
        memory["water_c"], memory["power_kw"] = water_c, power_kw
        return {"water_c": water_c}

    def draws_kwh(self, start: int) -> Floats:
        """The heat taken from each tank in each interval of six hours."""
        local = timegrid.local_time(start, self.fleet.roster.feeder.timezone)
        moments = np.arange(start, start + _TABLE_S, INTERVAL_S)
        hours = (local.hour + (local.minute * 60 + moments - start) // HOUR_S) % 24
        season = 1 + _SEASONAL_SWING * math.cos(2 * math.pi * (local.timetuple().tm_yday - 25) / 365)
        draws = HEAT_KWH_A_DAY / 24 * INTERVAL_H / _MEAN_DRAW_KWH * season * _BY_HOUR[hours, None]
        chance = uniform(self.hashes, moments[:, None]) / (draws * self._habit)
        return np.select([chance < _SHOWERS_PER_DRAW, chance < 1], [_SHOWER_KWH, _TAP_KWH], 0.0)
