"""A car bids the price of the dearest hour that it will need, and more as its time runs out."""

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, any_of
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H, INTERVAL_S
from gridloop.programs.market.bidding.device import DeviceRule, Wishes
from gridloop.programs.market.bidding.outlook import HOURS, Outlook
from gridloop.runtime.homes.fleet import Columns, Fleet

_URGENCY_USD_MWH = 1200.0
"""Added with one interval to spare. It falls with the square of the spare time: to 8 USD/MWh at an hour."""
_WITHIN = np.tri(HOURS, dtype=bool)
_LAST_HOUR = HOURS - 1
_INTERVALS_PER_HOUR = HOUR_S / INTERVAL_S
_ROUNDING_INTERVALS = 1e-6


class CarRule(DeviceRule):
    divisible = True

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        self._intervals_per_kwh: Floats = 1 / (fleet.power_kw * INTERVAL_H)
        self._hourly: Floats | None = None

    def start(self) -> Columns:
        never = np.zeros(self.fleet.size, dtype=np.int64)
        return {"needed_kwh": self.zeros, "departs_at": never, "usual_kwh": self.zeros, "usual_for": never}

    def bid(self, memory: Columns, outlook: Outlook) -> Wishes:
        if outlook.hourly_usd_mwh is not self._hourly:
            self._hourly = outlook.hourly_usd_mwh
            # A row for each number of hours left, with those hours' prices from the lowest up.
            ranked = np.sort(np.where(_WITHIN, self._hourly, np.inf), axis=1)
            self._ranked = np.minimum(ranked, np.maximum.accumulate(self._hourly)[:, None]).ravel()
        needed_kwh = memory["needed_kwh"]
        left_s = (memory["departs_at"] - outlook.interval_start).astype(float)
        # The time left, needed and to spare is counted in intervals.
        left = np.floor(np.maximum(left_s, 0.0) / INTERVAL_S)
        needed = needed_kwh * self._intervals_per_kwh
        spare = left - needed
        hours_left = np.floor(np.minimum(left / _INTERVALS_PER_HOUR, _LAST_HOUR))
        cell = hours_left * HOURS + np.floor(np.minimum(needed * INTERVAL_H, _LAST_HOUR))
        at_least_one = np.maximum(spare, 1.0)
        price = self._ranked[cell.astype(np.int64)] + _URGENCY_USD_MWH / (at_least_one * at_least_one)
        wishes = Wishes(price, np.minimum(needed_kwh / INTERVAL_H, self.fleet.power_kw), firm=spare < 1)
        if any_of(spare < -_ROUNDING_INTERVALS):
            wishes.shortfall_kwh = np.maximum(-spare, 0.0) / self._intervals_per_kwh
        return wishes

    def usual_kw(self, memory: Columns, wishes: Wishes, outlook: Outlook) -> Floats:
        """Follows a twin that charges as soon as it comes home."""
        arrived: Bools = memory["departs_at"] != memory["usual_for"]
        reported_kwh: Floats = memory["needed_kwh"]
        left_kwh: Floats = memory["usual_kwh"]
        needed_kwh = np.where(arrived, reported_kwh, left_kwh)
        usual_kw: Floats = np.minimum(needed_kwh / INTERVAL_H, self.fleet.power_kw)
        memory["usual_kwh"] = needed_kwh - usual_kw * INTERVAL_H
        memory["usual_for"] = memory["departs_at"].copy()
        return usual_kw
