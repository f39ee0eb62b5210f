"""The Kafka host's speed and memory, with real processes on the system tests' broker. Linux only.

python -m benchmarks.kafka bids      a million bids over 200 feeders, from the topic to committed prices
python -m benchmarks.kafka memory    each worker's memory over a long replay
"""

import argparse
import asyncio
import os
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.market import Bids
from gridloop.contracts.message import BLOCK_HOMES
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE
from gridloop.programs import PROGRAMS
from gridloop.replay.scenario import Scenario
from gridloop.replay.synthetic import FIRST_DAY, synthetic_history
from gridloop.runtime.hosts.partition import Partition
from gridloop.runtime.kafka.broker import STATE_TOPICS, partition_of
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.kafka.publisher import Publisher
from tests.system.brokers import System, any_server
from tests.system.replays import Replay

START = 1_565_899_200
PARTITIONS = 6


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid, kind="VmRSS"):
    return int(Path(f"/proc/{pid}/status").read_text().partition(f"{kind}:")[2].split()[0]) / 1024


def opening(start):
    marks = [topic for topic in topics.TOPICS.values() if topics.DRIVER in topic.writers]
    when = {"writer": topics.DRIVER, "known_at": start, "interval_start": start}
    return [Tick(**when), *(Mark(**when, on=topic.name) for topic in marks)]


def bids_closed(start):
    return Mark(writer="bidding", known_at=start, on="bids", interval_start=start)


def enrolled_state(homes_of):
    """The market's state as if it had read the enrolments, which would take minutes."""
    for number in range(PARTITIONS):
        partition = Partition(PROGRAMS.service("market"))
        for feeder_id, home_ids in homes_of.items():
            if partition_of(feeder_id.encode(), PARTITIONS) == number:
                header = {"writer": topics.DRIVER, "known_at": START, "feeder_id": feeder_id}
                partition.receive(Feeder(**header, writers=("bidding", "market"), limit_kw=2 * len(home_ids)))
                home = Home(**header, home_id="-", account="-", program="market")
                for home_id in home_ids:
                    partition.receive(replace(home, home_id=home_id, account=home_id))
        for message in (*opening(START), bids_closed(START)):
            partition.receive(message)
        partition.advance()
        for key, block in partition.save().items():
            yield STATE_TOPICS["market"], number, key.encode(), block


def encoded_bids(homes_of, start):
    chance = np.random.default_rng(start)
    for feeder_id, home_ids in homes_of.items():
        for first in range(0, len(home_ids), BLOCK_HOMES):
            block = home_ids[first : first + BLOCK_HOMES]
            bids = Bids(
                writer="bidding",
                known_at=start,
                feeder_id=feeder_id,
                interval_start=start,
                home_ids=block,
                price_usd_mwh=chance.lognormal(5, 1, len(block)),
                power_kw=chance.uniform(2, 6, len(block)).round(2),
                mode=np.full(len(block), -1),
            )
            key = feeder_id.encode()
            yield topics.BIDS, partition_of(key, PARTITIONS), key, codec.encode(bids)


async def time_bids(system, homes_of, pids):
    broker = system.broker()
    async with Publisher(broker) as publisher, Follower(broker, [topics.PRICES]) as follower:
        for start in range(START + 300, START + 1500, 300):
            records = list(encoded_bids(homes_of, start))
            await publisher.publish(opening(start))
            began, before, own = time.perf_counter(), sum(map(cpu_s, pids)), time.process_time()
            await publisher.send(records)
            await publisher.publish([bids_closed(start)])
            prices = []
            while len(prices) < len(homes_of):
                prices += [r.message() for r in await follower.read() if b'"local-price"' in r.value[:24]]
            assert all(price.constrained and price.interval_start == start for price in prices)
            print(
                f"wall {time.perf_counter() - began:.2f} s (target 5), workers' CPU "
                f"{sum(map(cpu_s, pids)) - before:.2f} s, sender's CPU {time.process_time() - own:.2f} s",
                flush=True,
            )


def bids(system, options):
    ids = range(options.homes or 5000)
    homes_of = {f"feeder-{n}": tuple(f"{n:03}-{home:06}" for home in ids) for n in range(200)}
    system.create_topics(PARTITIONS)
    system.send(list(enrolled_state(homes_of)))
    worker = system.run("market", session_timeout_s=120).wait_ready()
    print(f"{len(ids) * 200:,} bids over 200 feeders and one worker; the first interval warms it up")
    asyncio.run(time_bids(system, homes_of, [worker.popen.pid]))
    print(f"peak memory of the worker: {memory_mb(worker.popen.pid, 'VmHWM'):.0f} MB")


def memory(system, options):
    days = options.days
    history = synthetic_history(FIRST_DAY, FIRST_DAY + timedelta(days=days - 1), DEFAULT_TIMEZONE)
    replay = Replay(system, Scenario(homes=options.homes or 437, limit_share=0.8), history, partitions=1)
    replay.start_workers()
    pids, shown, began = [worker.popen.pid for worker in replay.workers], 0, time.perf_counter()
    print("resident MB (target: level once settlement's open days are full)\nday", *replay.plan.services)

    def show(share):
        nonlocal shown
        if int(share * days) > shown:
            shown = int(share * days)
            print(shown, *(f"{memory_mb(pid):8.1f}" for pid in pids), flush=True)

    replay.play(show, ticks_at_once=24)
    replay.assert_exactly_once()
    print(
        f"wall {time.perf_counter() - began:.0f} s, workers' CPU {sum(map(cpu_s, pids)):.0f} s; same digest"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("which", nargs="?", choices=["bids", "memory"])
    parser.add_argument("--homes", type=int, help="on each feeder")
    parser.add_argument("--days", type=int, default=7, help="of the long replay")
    options = parser.parse_args()
    for benchmark in (bids, memory):
        if options.which in (None, benchmark.__name__):
            with tempfile.TemporaryDirectory() as folder, any_server(folder) as server:
                print(f"broker: {server.name}")
                system = System(server, folder)
                try:
                    benchmark(system, options)
                finally:
                    system.close(show_logs=False)


if __name__ == "__main__":
    main()
