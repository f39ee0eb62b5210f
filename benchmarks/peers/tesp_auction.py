"""TESP's simple_auction on one order book. Its prices are per kWh."""

import sys
import time

import numpy as np
from tesp_support.original.simple_auction import simple_auction

given = np.load(sys.argv[1])
bids = [[price / 1000, kw, False] for price, kw in given["bids"].tolist()]
offers = [[price / 1000, kw] for price, kw in given["offers"].tolist()]
numbers = dict.fromkeys(
    ("init_stdev", "init_price", "max_capacity_reference_bid_quantity", "statistic_mode"), 0
)
unused = dict.fromkeys(("stat_mode", "stat_interval", "stat_type", "stat_value"), "")
seconds = []
for _ in range(3):
    market = simple_auction({"period": 300, "pricecap": 10, **numbers, **unused}, "market")
    start = time.perf_counter()
    market.clear_bids()
    for bid in bids:
        market.collect_bid(bid)
    for offer in offers:
        market.supplier_bid(offer)
    market.curve_buyer.set_curve_order("descending")
    market.clear_market()
    seconds.append(time.perf_counter() - start)
np.savez(sys.argv[2], seconds=min(seconds), price=market.clearing_price * 1000, kw=market.clearing_quantity)
