"""The memory and the time that exporting a month takes.

python -m benchmarks.exports [--homes 1000000] [--ledger]

Each home has a pseudonym like the gateway's, and for each of 31 days one posting of energy with three legs,
and a credit every tenth day. The command is a real process, and its sums are checked.
"""

import argparse
import asyncio
import os
import tempfile
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.measuring import verdict
from gridloop.contracts.enrolment import Home
from gridloop.contracts.ledger import CUSTOMER, Leg, Postings
from gridloop.contracts.message import BLOCK_HOMES, Message
from gridloop.runtime.kafka.publisher import Publisher
from tests.system.brokers import System, any_server

TARGET_MB = 1000
HOMES_ON_A_FEEDER = 5000
DAYS = [date(2030, 8, day) for day in range(1, 32)]


def blocks(homes: int) -> Iterator[tuple[Any, range]]:
    """The header and the homes' numbers for each message."""
    for first in range(0, homes, HOMES_ON_A_FEEDER):
        header = {"writer": "benchmark", "known_at": 1_912_532_400, "feeder_id": f"feeder-{first}"}
        end = min(first + HOMES_ON_A_FEEDER, homes)
        for at in range(first, end, BLOCK_HOMES):
            yield header, range(at, min(at + BLOCK_HOMES, end))


async def fill(system: System, homes: int) -> int:
    """Gives what all homes owe, in micro-dollars."""
    chance, owed = np.random.default_rng(0), 0
    accounts = [f"{number:016x}" for number in chance.integers(0, 2**63, homes).tolist()]
    async with Publisher(system.broker()) as publisher:
        for header, rows in blocks(homes):
            await publisher.publish([Home(**header, home_id=f"home-{n}", account=accounts[n]) for n in rows])
        for day in DAYS:
            messages: list[Message] = []
            for header, rows in blocks(homes):
                same = header | {
                    "day": day,
                    "revision": 0,
                    "parties": tuple(accounts[rows.start : rows.stop]),
                }
                kwh = chance.uniform(10, 80, len(rows)).round(3)
                energy, delivery = (kwh * 60_000).astype(np.int64), (kwh * 85_000).astype(np.int64)
                legs = Leg(CUSTOMER, energy + delivery), Leg("delivery", -delivery), Leg("sales", -energy)
                messages.append(Postings(**same, kind="energy", energy_kwh=kwh, legs=legs))
                if day.day % 10 == 0:
                    credit = Leg(CUSTOMER, -energy), Leg("credits", energy)
                    messages.append(Postings(**same, kind="credit", energy_kwh=kwh * 0, legs=credit))
            owed += sum(int(m.amounts(CUSTOMER).sum()) for m in messages if isinstance(m, Postings))
            await publisher.publish(messages)
    return owed


def export(system: System, what: str, out: Path) -> pl.LazyFrame:
    began = time.perf_counter()
    process = system.start("export", what, "--out", out)
    # Unlike the peak that wait4 gives, this one leaves out the memory that the process was forked with.
    peak_mb, status = 0.0, Path(f"/proc/{process.popen.pid}/status")
    while (ended := os.wait4(process.popen.pid, os.WNOHANG))[0] == 0:
        if peak := status.read_text().partition("VmHWM:")[2].split():
            peak_mb = int(peak[0]) * 1024 / 1e6
        time.sleep(0.02)
    _, code, used = ended
    assert code == 0, process.output()
    print(
        f"{process.output().split(' to ')[0]} of {what}, {out.stat().st_size / 1e6:,.0f} MB: "
        f"{time.perf_counter() - began:.0f} s wall, {used.ru_utime + used.ru_stime:.0f} s of CPU, "
        f"{peak_mb:.0f} MB of memory (target {TARGET_MB:,}: {verdict(peak_mb < TARGET_MB)})"
    )
    return pl.scan_parquet(out) if out.suffix == ".parquet" else pl.scan_csv(out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=1_000_000)
    parser.add_argument("--ledger", action="store_true", help="also export the ledger: 99 rows a home")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, any_server(folder) as server:
        print(f"Broker: {server.name}")
        system = System(server, folder).create_topics(partitions=6)
        try:
            owed = asyncio.run(fill(system, options.homes))
            bills = export(system, "bills", Path(folder, "bills.csv"))
            found = bills.select(pl.col("home_id").n_unique(), pl.col("micro_usd").sum()).collect().row(0)
            assert found == (options.homes, owed), found
            if options.ledger:
                ledger = export(system, "ledger", Path(folder, "ledger.parquet"))
                billed = ledger.filter(account=CUSTOMER).select(pl.col("micro_usd").sum())
                assert billed.collect(engine="streaming").item() == owed
        finally:
            system.close(show_logs=False)


if __name__ == "__main__":
    main()
