"""An order book from a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.chance import hash_names
from gridloop.contracts.errors import InputError, warn
from gridloop.feeds.tables.table import read_table
from gridloop.programs.market.auction import Orders, clear

_LARGEST = 1e12


@dataclass(frozen=True)
class ClearedBook:
    price_usd_mwh: float
    cleared_kw: float
    awards: dict[str, float]


@dataclass(frozen=True)
class OrderBook:
    ids: list[str]
    buys: Bools
    price_usd_mwh: Floats
    power_kw: Floats
    divisible: Bools

    def clear(self, price_cap_usd_mwh: float) -> ClearedBook:
        if not 0 < price_cap_usd_mwh <= _LARGEST:
            raise InputError(f"--price-cap must be a number above zero, not {price_cap_usd_mwh:g}")
        if beyond := int((np.abs(self.price_usd_mwh) > price_cap_usd_mwh).sum()):
            warn(
                f"{beyond} of the prices lie beyond the cap of {price_cap_usd_mwh:g} USD/MWh, and count as it"
            )
        columns: tuple[Any, ...] = (self.price_usd_mwh, self.power_kw, self.divisible, hash_names(self.ids))
        bids, offers = (Orders(*(column[side] for column in columns)) for side in (self.buys, ~self.buys))
        cleared = clear(bids, offers, price_cap_usd_mwh)
        awards_kw = np.zeros(len(self.ids))
        awards_kw[self.buys], awards_kw[~self.buys] = cleared.bought_kw, cleared.sold_kw
        awards = dict(zip(self.ids, awards_kw.round(9).tolist(), strict=True))
        return ClearedBook(cleared.price_usd_mwh, round(cleared.cleared_kw, 9), awards)


def read_order_book(file: Path) -> OrderBook:
    table = read_table(file, ("id", "side", "price_usd_mwh", "power_kw"))
    if not len(table):
        raise InputError("has no bids or offers", file=file)
    ids, sides = table.texts("id"), np.array([side.lower() for side in table.texts("side")])
    table.refuse((sides != "buy") & (sides != "sell"), "side", "is not buy or sell")
    first_row = {name: row for row, name in reversed(list(enumerate(ids)))}
    repeated = np.array([first_row[name] != row for row, name in enumerate(ids)])
    table.refuse(repeated, "id", "is used twice")
    price_usd_mwh, power_kw = table.numbers("price_usd_mwh"), table.numbers("power_kw")
    table.refuse(power_kw < 0, "power_kw", "is negative; an offer has the side sell and a positive power")
    table.refuse(power_kw > _LARGEST, "power_kw", "is too large")
    return OrderBook(ids, sides == "buy", price_usd_mwh, power_kw, table.flags("divisible", True))
