"""Clearing an order book, against TESP's simple_auction and against sorting."""

import sys

import numpy as np

from benchmarks.measuring import run_peer, timed, verdict
from gridloop.market import Orders, clear


def book(size: int) -> tuple[Orders, Orders]:
    """Air conditioners against a feeder that can serve half of them."""
    chance = np.random.default_rng(0)
    bids = Orders(chance.lognormal(4, 0.5, size), chance.uniform(2, 6, size))
    return bids, Orders(np.array([10.0]), np.array([2.0 * size]))


def against_tesp(size: int) -> None:
    bids, offers = book(size)
    ours = timed(lambda: clear(bids, offers), 200)
    tables = {"bids": bids, "offers": offers}
    peer = run_peer("tesp_auction", **{n: np.c_[o.price_usd_mwh, o.power_kw] for n, o in tables.items()})
    if not np.allclose([peer["price"], peer["kw"]], [ours.result.price_usd_mwh, ours.result.cleared_kw]):
        sys.exit(f"TESP cleared {peer}, and Gridloop {ours.result}")
    ratio = peer["seconds"] / ours.wall_s
    times = f"{ours.wall_s * 1000:.2f} ms against TESP's {peer['seconds'] * 1000:.0f} ms"
    print(f"{size:,} bids: {times}, {ratio:.0f} times faster (target 500: {verdict(ratio >= 500)})")


def against_sorting(size: int) -> None:
    bids, offers = book(size)
    ours, sorting = timed(lambda: clear(bids, offers), 5), timed(lambda: np.argsort(bids.price_usd_mwh), 5)
    best_first = sorting.result[::-1]
    marginal = best_first[np.searchsorted(np.cumsum(bids.power_kw[best_first]), offers.power_kw[0])]
    if ours.result.price_usd_mwh != bids.price_usd_mwh[marginal]:
        sys.exit(f"Sorting gives {bids.price_usd_mwh[marginal]}, and Gridloop {ours.result.price_usd_mwh}")
    ratio = ours.wall_s / sorting.wall_s
    times = f"{ours.wall_s * 1000:.0f} ms against argsort's {sorting.wall_s * 1000:.0f} ms"
    print(f"{size:,} bids: {times}, {ratio:.2f} times as long (target 2: {verdict(ratio <= 2)})")


if __name__ == "__main__":
    against_tesp(10_000)
    against_sorting(1_000_000)
    against_sorting(10_000_000)
