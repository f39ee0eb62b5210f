"""A tank bids what its heat would cost later: more as it cools, and the cap below its minimum."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.devices import WATER_KWH_L_C
from gridloop.contracts.timegrid import DAY_S, INTERVAL_H, INTERVAL_S
from gridloop.programs.market.bidding.device import DeviceRule, Wishes
from gridloop.programs.market.bidding.outlook import Outlook
from gridloop.runtime.homes.fleet import Columns, Fleet

_AT_SETPOINT, _AT_MINIMUM = 0.9, 1.5
"""As multiples of the price ahead. A hot tank can wait for a bargain, and a cool one cannot."""
_MOST_GROWTH = 5.0


class WaterHeaterRule(DeviceRule):
    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        self._setpoint_c = fleet.column("setpoint_c")
        self._min_c, self._max_c = fleet.column("min_temperature_c"), fleet.column("max_temperature_c")
        self._kw_per_c = fleet.column("volume_l") * WATER_KWH_L_C / INTERVAL_H
        self._growth = np.log(_AT_MINIMUM / _AT_SETPOINT) / (self._setpoint_c - self._min_c)

    def start(self) -> Columns:
        return {"water_c": self._setpoint_c, "power_kw": self.zeros, "mean_kw": self.zeros}

    def bid(self, memory: Columns, outlook: Outlook) -> Wishes:
        water_c = memory["water_c"]
        price = np.exp(np.minimum((self._setpoint_c - water_c) * self._growth, _MOST_GROWTH))
        price *= _AT_SETPOINT * outlook.ahead_usd_mwh
        power_kw = np.minimum((self._max_c - water_c) * self._kw_per_c, self.fleet.power_kw)
        return Wishes(price, np.maximum(power_kw, self.zeros), firm=water_c < self._min_c)

    def usual_kw(self, memory: Columns, wishes: Wishes, outlook: Outlook) -> Floats:
        memory["mean_kw"] += (memory["power_kw"] - memory["mean_kw"]) * (INTERVAL_S / DAY_S)
        mean_kw: Floats = memory["mean_kw"]
        return mean_kw
