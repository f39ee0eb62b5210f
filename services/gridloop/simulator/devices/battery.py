"""A home battery. On its own it stores the home's solar surplus, or without solar stays full for outages."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.devices import Battery
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.runtime.homes.fleet import Columns, Fleet
from gridloop.simulator.device import DeviceModel, Span, Surroundings

_REFILL_SHARE = 0.1
"""Of its power. It refills slowly, so that the end of an event makes no peak."""


class BatteryModel(DeviceModel):
    typical = Battery()
    turn = 100

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        self._capacity_kwh = fleet.column("capacity_kwh")
        self._reserve_kwh = self._capacity_kwh * fleet.column("reserve_share")
        one_way = np.sqrt(fleet.column("round_trip_efficiency"))
        self._in_kwh_per_kw, self._out_kwh_per_kw = one_way * INTERVAL_H, INTERVAL_H / one_way
        self._giving_kw, self._refill_kw = -fleet.power_kw, _REFILL_SHARE * fleet.power_kw
        self._has_solar = np.array([fleet.roster.homes[row].solar is not None for row in fleet.rows])

    def start(self) -> Columns:
        return {"stored_kwh": (self._reserve_kwh + self._capacity_kwh) / 2}

    def span(self, memory: Columns, around: Surroundings) -> Span:
        stored_kwh = memory["stored_kwh"]
        least_kw = np.maximum((self._reserve_kwh - stored_kwh) / self._out_kwh_per_kw, self._giving_kw)
        most_kw = np.minimum((self._capacity_kwh - stored_kwh) / self._in_kwh_per_kw, self.fleet.power_kw)
        return Span(np.minimum(least_kw, self.zeros), np.maximum(most_kw, self.zeros))

    def own_kw(self, memory: Columns, span: Span, around: Surroundings) -> Floats:
        rows, refill_kw = self.fleet.rows, self._refill_kw
        if around.limit_kw is not None:
            # A limit already says how much may be drawn, and the battery must be full for the next low one.
            refill_kw = np.where(np.isnan(around.limit_kw[rows]), refill_kw, span.most_kw)
        wanted_kw = np.where(self._has_solar, 0.0 - around.home_kw[rows], refill_kw)
        return np.minimum(np.maximum(wanted_kw, span.least_kw), span.most_kw)

    def run(self, memory: Columns, power_kw: Floats, around: Surroundings) -> Columns:
        # Losses make it gain less than it draws, and lose more than it gives.
        change_kwh = np.minimum(power_kw * self._in_kwh_per_kw, power_kw * self._out_kwh_per_kw)
        memory["stored_kwh"] = np.maximum(memory["stored_kwh"] + change_kwh, self.zeros)
        return memory
