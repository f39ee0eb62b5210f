"""Solar offers all that it expects to make for nothing, so it is curtailed at negative prices."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.programs.market.bidding.device import DeviceRule, Wishes
from gridloop.programs.market.bidding.outlook import Outlook
from gridloop.runtime.homes.fleet import Columns

_FIRST_YIELD = 0.8
_BRIGHT_W_M2 = 20.0
"""In less light than this, a reading says little about the panels."""


class SolarRule(DeviceRule):
    intermittent = True

    def start(self) -> Columns:
        return {
            "available_kw": self.zeros,
            "kw_per_w_m2": self.fleet.power_kw * _FIRST_YIELD / 1000,
            "learns_from_w_m2": self.zeros,
        }

    def bid(self, memory: Columns, outlook: Outlook) -> Wishes | None:
        """The last reading, moved in step with the sunshine."""
        earlier_w_m2, sun_w_m2 = memory["learns_from_w_m2"], outlook.sun_w_m2
        if (before_w_m2 := earlier_w_m2[earlier_w_m2.argmax()]) >= _BRIGHT_W_M2:
            memory["kw_per_w_m2"] = memory["available_kw"] / before_w_m2
        earlier_w_m2.fill(sun_w_m2)
        if not sun_w_m2:
            return None
        offer_kw = np.minimum(memory["kw_per_w_m2"] * sun_w_m2, self.fleet.power_kw)
        return Wishes(self.zeros, self.zeros, offer_usd_mwh=self.zeros, offer_kw=offer_kw)

    def usual_kw(self, memory: Columns, wishes: Wishes, outlook: Outlook) -> Floats:
        return self.zeros if wishes.offer_kw is None else -wishes.offer_kw
