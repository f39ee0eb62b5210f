"""One interval for a million homes: from readings on the topics, through forecast, bidding and the market,
to committed awards. Each service is one process, on the system tests' broker. Linux only.

Services start from saved state, as after a restart, for enrolling a million homes takes minutes. That state
is at its largest: bidding holds nearly four hours of readings, and refits every home in the second interval.
"""

import argparse
import asyncio
import tempfile
import time
from collections import Counter

import numpy as np
from msgspec.structs import replace

from benchmarks.kafka import PARTITIONS, START, cpu_s, memory_mb, opening
from benchmarks.measuring import verdict
from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Mark
from gridloop.contracts.enrolment import Feeder, Home, Hvac
from gridloop.contracts.market import Awards
from gridloop.contracts.message import BLOCK_HOMES
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.contracts.readings import FeederReading, HvacReadings, MeterReadings
from gridloop.programs import PROGRAMS
from gridloop.programs.market.bidding.learning import REFIT_S
from gridloop.runtime.hosts.embedded import EmbeddedHost
from gridloop.runtime.kafka.broker import STATE_TOPICS, partition_of
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.kafka.publisher import Publisher
from tests.system.brokers import System, any_server

SERVICES = ("forecast", "bidding", "market")
TARGET_S, TARGET_MB = 30, 4096
EARLIER = range(START - REFIT_S, START - 300, 300)
STARTS = range(START - 300, START + 900, 300)
CHECKED_FEEDERS = 3


class Street:
    """A feeder whose readings are drawn at random, the same on every call."""

    def __init__(self, number, homes):
        self.number, self.feeder_id = number, f"feeder-{number}"
        self.home_ids = tuple(f"{number:03}-{home:06}" for home in range(homes))

    def enrolments(self):
        header = {"writer": topics.DRIVER, "known_at": EARLIER[0], "feeder_id": self.feeder_id}
        yield Feeder(**header, writers=(*SERVICES, "simulator"), limit_kw=2.5 * len(self.home_ids))
        home = Home(**header, home_id="-", account="-", program="market")
        sizes = np.random.default_rng(self.number).uniform((3, 90), (5, 350), (len(self.home_ids), 2))
        for home_id, (cooling_kw, area_m2) in zip(self.home_ids, sizes.tolist(), strict=True):
            own = {"hvac": Hvac(cooling_kw=cooling_kw), "floor_area_m2": area_m2}
            yield replace(home, home_id=home_id, account=f"a{home_id}", **own)

    def readings(self, start):
        chance, head_kw = np.random.default_rng([self.number, start]), 0.0
        about = {"writer": "simulator", "known_at": start, "feeder_id": self.feeder_id}
        about["interval_start"] = start - 300
        for first in range(0, len(self.home_ids), BLOCK_HOMES):
            home_ids = self.home_ids[first : first + BLOCK_HOMES]
            mode = -chance.integers(2, size=len(home_ids))
            total_kw = -4.0 * mode + chance.uniform(0.3, 2, len(home_ids))
            head_kw += float(total_kw.sum())
            indoor_c = chance.normal(24.5, 0.8, len(home_ids)).round(2)
            yield MeterReadings(**about, home_ids=home_ids, energy_kwh=total_kw / 12)
            yield HvacReadings(**about, home_ids=home_ids, power_kw=-4.0 * mode, indoor_c=indoor_c, mode=mode)
        yield FeederReading(**about, power_kw=head_kw)


def closing(start):
    """All that an interval needs beside its readings."""
    news = {"writer": topics.DRIVER, "known_at": start}
    price = {"point": "HB_SOUTH", "market": "dispatch", "step_s": 300, "price_usd_mwh": (45.0,)}
    read = {"writer": "simulator", "known_at": start - 300, "interval_start": start - 300}
    return [
        Weather(**news, place="default", time=start, temperature_c=37),
        WholesalePrices(**news, **price, interval_start=start),
        *(Mark(**read, on=topic.name) for topic in (topics.METER_READINGS, topics.DEVICE_READINGS)),
        *opening(start),
    ]


def embedded(streets, starts, listen=lambda message: None):
    host = EmbeddedHost([PROGRAMS.service(name) for name in SERVICES], listen)
    host.publish(record for street in streets for record in street.enrolments())
    for start in starts:
        host.publish(
            [*(reading for street in streets for reading in street.readings(start)), *closing(start)]
        )
        host.run()
    return host


def save_state(system, streets):
    saved_mb = Counter()
    for number in range(PARTITIONS):
        own = [street for street in streets if partition_of(street.feeder_id.encode(), PARTITIONS) == number]
        for partition in embedded(own, EARLIER).partitions:
            name, blocks = partition.service.name, partition.save()
            system.send([(STATE_TOPICS[name], number, key.encode(), block) for key, block in blocks.items()])
            saved_mb[name] += sum(map(len, blocks.values())) / 2**20
    return saved_mb


async def time_intervals(system, streets, pids):
    """Gives the slowest interval's seconds, and the encoded awards."""
    broker, slowest_s, awards = system.broker(), 0.0, []
    async with Publisher(broker) as publisher, Follower(broker, [topics.PRICES]) as follower:
        for start in STARTS:
            records = [
                (m.topic, publisher.partitions_of(m)[0], m.key.encode(), codec.encode(m))
                for street in streets
                for m in street.readings(start)
            ]
            began, before, marks = time.perf_counter(), [cpu_s(pid) for pid in pids], 0
            await publisher.send(records)
            await publisher.publish(closing(start))
            while marks < PARTITIONS:
                for record in await follower.read():
                    marks += record.key.startswith(b"/mark")
                    awards += [record] * record.value.startswith(b'{"type":"awards"')
            wall_s = time.perf_counter() - began
            used = ", ".join(
                f"{n} {cpu_s(pid) - was:.1f}" for n, pid, was in zip(SERVICES, pids, before, strict=True)
            )
            print(f"wall {wall_s:.1f} s; CPU seconds: {used}", flush=True)
            slowest_s = max(slowest_s, wall_s)
    return slowest_s, awards


def check(streets, awards):
    expected = []
    embedded(streets, [*EARLIER, *STARTS], expected.append)
    for street in streets:
        own = [m for m in expected if isinstance(m, Awards) and m.feeder_id == street.feeder_id]
        wanted = [codec.encode(message) for message in own if message.interval_start in STARTS]
        assert wanted, "nobody bid"
        assert [record.value for record in awards if record.key == street.feeder_id.encode()] == wanted
    print(f"the awards of {len(streets)} feeders equal the embedded host's")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=1_000_000, help="over all feeders")
    parser.add_argument("--feeders", type=int, default=200)
    options = parser.parse_args()
    streets = [Street(number, options.homes // options.feeders) for number in range(options.feeders)]
    with tempfile.TemporaryDirectory() as folder, any_server(folder) as server:
        print(f"{options.homes:,} homes on {options.feeders} feeders; broker: {server.name}", flush=True)
        system = System(server, folder).create_topics(PARTITIONS)
        try:
            saved_mb = save_state(system, streets)
            print("saved state, MB:", ", ".join(f"{n} {saved_mb[n]:.0f}" for n in SERVICES), flush=True)
            began = time.perf_counter()
            workers = [system.start("run", name) for name in SERVICES]
            pids = [worker.wait_ready().popen.pid for worker in workers]
            print(f"restore: wall {time.perf_counter() - began:.0f} s, CPU {sum(map(cpu_s, pids)):.0f} s")
            slowest_s, awards = asyncio.run(time_intervals(system, streets, pids))
            for worker in workers:
                troubles = [line for line in worker.logs() if line["level"] != "info"]
                assert not troubles, troubles
            peaks_mb = [memory_mb(pid, "VmHWM") for pid in pids]
            print("peak MB:", ", ".join(f"{n} {mb:.0f}" for n, mb in zip(SERVICES, peaks_mb, strict=True)))
            for node in getattr(server, "nodes", ()):
                print(f"the broker's peak, apart: {memory_mb(node.process.pid, 'VmHWM'):.0f} MB")
        finally:
            system.close(show_logs=False)
    total_mb = sum(peaks_mb)
    check(streets[:CHECKED_FEEDERS], awards)
    print(f"slowest interval {slowest_s:.1f} s, target {TARGET_S}: {verdict(slowest_s < TARGET_S)}")
    print(f"services together {total_mb:.0f} MB, target {TARGET_MB}: {verdict(total_mb < TARGET_MB)}")


if __name__ == "__main__":
    main()
