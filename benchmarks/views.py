"""Redis's memory for each home, and the monitor's and Redis's CPU for each interval. Needs redis-server.

The demo's market runs 128 homes for 27 hours, and its messages are copied to feeders of 1,024 homes. A block
holds 128 homes, so the copies do not help it to compress. The CPU covers decoding, the monitor's own work and
its writes, but not fetching from Kafka.
"""

import argparse
import asyncio
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from itertools import groupby
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks.measuring import verdict
from gridloop.contracts import codec
from gridloop.contracts.clock import Tick
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.ledger import CUSTOMER, FEEDER_PARTY, Leg, Postings
from gridloop.contracts.message import Batch, Message
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S, floor
from gridloop.demo.served import Demo
from gridloop.gateway.settings import GatewaySettings
from gridloop.monitor.state import MonitorState
from gridloop.programs import PROGRAMS
from gridloop.runtime.live.settings import Secret
from gridloop.runtime.views.blocks import GROUP_SLOTS
from gridloop.runtime.views.homes import read_bills, read_history
from gridloop.runtime.views.layout import FILLING, HISTORY_S
from gridloop.runtime.views.redis import RedisViews
from tests.system.servers import redis_server

COPIES = 8
FEEDER_HOMES = COPIES * GROUP_SLOTS
BILLED_DAYS = 35
MOST_BYTES = 15_000
_SHORT_RING_S = 2 * INTERVAL_S
"""So that the timed interval replaces old rows, as it does after the first day."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=27)
    parser.add_argument("--stored", type=int, nargs="*", default=[1, 10], help="feeders, for the memory")
    parser.add_argument("--timed", type=int, nargs="*", default=[10, 100], help="feeders, for the CPU")
    options = parser.parse_args()
    story = asyncio.run(_simulated(options.hours))
    with tempfile.TemporaryDirectory() as folder, redis_server(Path(folder)) as server:
        for feeders in options.stored:
            asyncio.run(_memory(server, story, feeders))
        for feeders in options.timed:
            asyncio.run(_cpu(server, story, feeders))
        asyncio.run(_cpu(server, story, 1, one_by_one=True))


async def _simulated(hours: int) -> list[Message]:
    """All that the monitor hears of the demo's market feeder, for ``COPIES`` times its homes."""
    demo, heard = Demo(["market"], GROUP_SLOTS, GatewaySettings()), []
    directory, schedule = demo.system.monitor.directory, demo.system.schedule
    demo.system.monitor.fold = lambda messages: heard.extend(messages) or []
    end = schedule.next_at + hours * HOUR_S
    while schedule.next_at < end:
        await demo.step()
    feeder_id = max((m for m in heard if isinstance(m, Batch)), key=lambda m: len(m.home_ids)).feeder_id
    homes = [home for home in directory.homes.values() if home.feeder_id == feeder_id]
    return [
        directory.feeders[feeder_id],
        *(
            replace(h, home_id=f"{n}-{h.home_id}", account=f"{n}-{h.account}")
            for n in range(COPIES)
            for h in homes
        ),
        *(_widened(m) for m in heard if m.feeder_id == feeder_id and not isinstance(m, Feeder | Home)),
    ]


def _copied(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{n}-{name}" for n in range(COPIES) for name in names)


def _widened(message: Message) -> Message:
    if not isinstance(message, Batch):
        return message
    columns = {name: np.concatenate([column] * COPIES) for name, column in message.columns().items()}
    return replace(message, home_ids=_copied(message.home_ids), **columns)


def _widened_postings(postings: Postings) -> Postings:
    legs = tuple(Leg(leg.account, np.tile(leg.micro_usd, COPIES)) for leg in postings.legs)
    energy_kwh = np.tile(postings.energy_kwh, COPIES)
    return replace(postings, parties=_copied(postings.parties), energy_kwh=energy_kwh, legs=legs)


def _of_homes(story: list[Message]) -> list[Postings]:
    return [m for m in story if isinstance(m, Postings) and FEEDER_PARTY not in m.parties]


def _days_of_bills(story: list[Message]) -> Iterator[Postings]:
    """For each kind that was posted, the story's sums as those of each day."""
    for _, group in groupby(sorted(_of_homes(story), key=lambda p: p.kind), lambda p: p.kind):
        sums: dict[str, np.ndarray] = {}
        for postings in group:
            pairs = np.column_stack([postings.amounts(CUSTOMER), postings.energy_kwh])
            for party, pair in zip(postings.parties, pairs, strict=True):
                sums[party] = sums.get(party, 0) + pair
        owed, energy_kwh = np.array(list(sums.values())).T
        legs = Leg(CUSTOMER, owed.astype(np.int64)), Leg("revenue", -owed.astype(np.int64))
        whole = _widened_postings(replace(postings, parties=tuple(sums), energy_kwh=energy_kwh, legs=legs))
        yield from (replace(whole, day=whole.day - timedelta(days=back)) for back in range(BILLED_DAYS))


def _intervals(story: list[Message]) -> list[tuple[int, list[Message]]]:
    """The batch of all homes goes first, so that they get their slots copy by copy."""
    by_start: dict[int, list[Message]] = {}
    for message in sorted(story, key=lambda message: -len(getattr(message, "home_ids", ()))):
        if not isinstance(message, Feeder | Home | Postings):
            by_start.setdefault(floor(message.known_at), []).append(message)
    return sorted(by_start.items())


class _Fleet:
    """A monitor of some copies of the story's feeder, on an empty Redis."""

    def __init__(self, server, story: list[Message], feeders: int, history_s: int) -> None:
        server.client.flushall()
        self.names = [f"feeder-{number}" for number in range(feeders)]
        self.state = MonitorState(PROGRAMS.monitor_parts(), PROGRAMS.signal_rules(), history_s)
        self.store = RedisViews(Secret(server.url), "")
        for record in self.on_each([m for m in story if isinstance(m, Feeder | Home)]):
            self.state.directory.take(record)

    def on_each(self, messages: list[Message]) -> list[Message]:
        return [replace(message, feeder_id=name) for name in self.names for message in messages]

    async def take(self, start: int, messages: list[Message]) -> None:
        self.state.time.hear(Tick(writer="clock", known_at=start, interval_start=start), 0)
        await self.store.write((await self.store.resume())[FILLING], self.state.fold(messages))


async def _memory(server, story: list[Message], feeders: int) -> None:
    fleet = _Fleet(server, story, feeders, HISTORY_S)
    homes, used = feeders * FEEDER_HOMES, [server.client.info()["used_memory"]]
    for start, messages in _intervals(story)[-HISTORY_S // INTERVAL_S :]:
        await fleet.take(start, fleet.on_each(messages))
    used.append(server.client.info()["used_memory"])
    await fleet.take(start, fleet.on_each(list(_days_of_bills(story))))
    used.append(server.client.info()["used_memory"])
    history, bills = np.diff(used) / homes
    print(
        f"{homes:,} homes: {history:,.0f} bytes a home for history and devices, {bills:,.0f} for "
        f"{BILLED_DAYS} days of bills: {verdict(history + bills <= MOST_BYTES)}"
    )
    home, began = next(m for m in story if isinstance(m, Home)), time.process_time()
    rows = await read_history(fleet.store.read_as_they_are, fleet.names[0], home.home_id)
    between = time.process_time()
    sums = await read_bills(fleet.store.read_as_they_are, fleet.names[0], home.account)
    print(
        f"  reading one home: {(between - began) * 1e3:.0f} ms of CPU, {sum(map(len, rows.values()))} rows "
        f"({', '.join(rows)}), {(time.process_time() - between) * 1e3:.0f} ms for {len(sums)} sums"
    )
    await fleet.store.close()


async def _cpu(server, story: list[Message], feeders: int, *, one_by_one: bool = False) -> None:
    """Of an interval in which the ledger is posted to as well, which is one in twelve."""

    def redis_s() -> float:
        info = server.client.info("cpu")
        return info["used_cpu_user"] + info["used_cpu_sys"]

    fleet = _Fleet(server, story, feeders, _SHORT_RING_S)
    *before, (start, messages) = _intervals(story)[-4:]
    posted = _of_homes(story)
    posted = [_widened_postings(each) for each in posted if each.known_at == posted[-1].known_at]
    for earlier, its_messages in before:
        await fleet.take(earlier, fleet.on_each(its_messages))
    await fleet.take(start, fleet.on_each([replace(p, revision=p.revision - 1) for p in posted]))
    fleet.state.totals()
    if one_by_one:
        batch = next(m for m in messages if getattr(m, "device", "") and m.topic.trails)
        rows = np.arange(len(batch.home_ids))
        messages, posted = [batch.only(rows == row) for row in np.random.default_rng(1).permutation(rows)], []
    records = [codec.encode(message) for message in fleet.on_each(messages + posted)]
    at_once = 200 if one_by_one else 20
    own, its = time.process_time(), redis_s()
    for first in range(0, len(records), at_once):
        await fleet.take(start, [codec.decode(record).message for record in records[first : first + at_once]])
    fleet.state.totals()
    own, its = time.process_time() - own, redis_s() - its
    if one_by_one:
        print(f"a reading in a message of its own: {(own + its) / len(records) * 1e3:.2f} ms of CPU")
    else:
        print(
            f"{feeders * FEEDER_HOMES:,} homes: an interval takes the monitor {own:.2f} s, Redis {its:.2f} s"
        )
    await fleet.store.close()


if __name__ == "__main__":
    main()
