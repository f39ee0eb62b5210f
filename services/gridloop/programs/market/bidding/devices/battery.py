"""A battery buys below what its next kWh will be worth, and sells above it, after losses and wear."""

import numpy as np

from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H, QUARTER_S
from gridloop.programs.market.bidding.chain import PriceChain, stored_value
from gridloop.programs.market.bidding.device import DeviceRule, Wishes
from gridloop.programs.market.bidding.outlook import Outlook
from gridloop.runtime.homes.fleet import Columns, Fleet

_MOST_CELLS = 32
_LEAST_SPREAD_USD_MWH = 0.01


class BatteryRule(DeviceRule):
    """The usable charge is cut into cells of a quarter-hour at full power. Like batteries share a table."""

    divisible = True

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        self._capacity_kwh = fleet.column("capacity_kwh")
        self._reserve_kwh = self._capacity_kwh * fleet.column("reserve_share")
        usable_kwh = np.maximum(self._capacity_kwh - self._reserve_kwh, 1e-9)
        self._one_way = np.sqrt(fleet.column("round_trip_efficiency"))
        self._wear_usd_mwh = fleet.column("wear_usd_mwh")
        self._in_kw_per_kwh, self._out_kw_per_kwh = 1 / self._one_way / INTERVAL_H, self._one_way / INTERVAL_H
        cells = np.rint(usable_kwh / (fleet.power_kw * QUARTER_S / HOUR_S)).clip(1, _MOST_CELLS)
        likeness = np.stack([cells, self._one_way.round(2), self._wear_usd_mwh.round()], axis=1)
        self._sorts, sort = np.unique(likeness, axis=0, return_inverse=True)
        self._first_cell = (self._sorts[:, 0].cumsum() - self._sorts[:, 0]).astype(np.int64)[sort]
        self._cells_per_kwh, self._last_cell = cells / usable_kwh, cells - 1
        self._chain: PriceChain | None = None

    def start(self) -> Columns:
        return {"stored_kwh": self.zeros}

    def bid(self, memory: Columns, outlook: Outlook) -> Wishes:
        if (chain := outlook.chain) is not self._chain:
            tables = [stored_value(chain, int(cells), one_way, wear) for cells, one_way, wear in self._sorts]
            self._chain, self._values = chain, np.concatenate(tables, axis=2)
        stored_kwh, power_kw = memory["stored_kwh"], self.fleet.power_kw
        usable_kwh = np.maximum(stored_kwh - self._reserve_kwh, self.zeros)
        cell = (
            np.minimum(usable_kwh * self._cells_per_kwh, self._last_cell).astype(np.int64) + self._first_cell
        )
        value = self._values[chain.state_at(outlook.interval_start, outlook.price_usd_mwh)][cell]
        price = value * self._one_way
        room_kw = np.maximum(self._capacity_kwh - stored_kwh, self.zeros) * self._in_kw_per_kwh
        return Wishes(
            price,
            np.minimum(room_kw, power_kw),
            offer_usd_mwh=np.maximum(
                value / self._one_way + self._wear_usd_mwh, price + _LEAST_SPREAD_USD_MWH
            ),
            offer_kw=np.minimum(usable_kwh * self._out_kw_per_kwh, power_kw),
        )
