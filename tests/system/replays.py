"""A short replay on real processes, compared with the embedded host's. A program's own test is:

def test_hedge_gives_the_same_digest_on_kafka(system):
    replay = Replay(system, Scenario(homes=12, feeders=2, programs=("hedge",)))
    replay.start_workers()
    replay.play(replay.killer(kills=5))
    replay.assert_exactly_once()
"""

import asyncio
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from gridloop.contracts.ledger import Postings
from gridloop.contracts.series import PriceSeries
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, HOUR_S, day_bounds
from gridloop.programs import PROGRAMS
from gridloop.replay.inputs import Inputs
from gridloop.replay.kafka import Pace, play
from gridloop.replay.planning import make_plan
from gridloop.replay.recorder import Recorder
from gridloop.replay.run import embedded
from gridloop.replay.scenario import Scenario
from gridloop.replay.synthetic import FIRST_DAY, synthetic_history
from tests.system.brokers import PATIENCE_S

MARKET = Scenario(homes=12, feeders=3, programs=("flat", "market"), limit_share=0.8)


def hours_of_history(first_hour=23, hours=2):
    """Synthetic hours, counted from a local midnight. The default ones cross the next, so a day is posted."""
    history = synthetic_history(None, None, DEFAULT_TIMEZONE)
    start = day_bounds(FIRST_DAY, DEFAULT_TIMEZONE)[0] + first_hour * HOUR_S
    prices = history.prices
    kept = (prices.interval_start >= start) & (prices.interval_start < start + hours * HOUR_S)
    shorter = PriceSeries(prices.interval_start[kept], prices.price_usd_mwh[kept], prices.step_s)
    return replace(history, prices=shorter)


def quietly(*_):
    pass


class Replay:
    def __init__(self, system, scenario=MARKET, history=None, partitions=3):
        self.system = system.create_topics(partitions)
        self.plan = make_plan(
            Inputs(scenario, history or hours_of_history(), quietly, PROGRAMS.service), PROGRAMS
        )
        self.expected = Recorder(self.plan)
        embedded(self.plan, self.expected, quietly)
        self.workers = []
        self.kills = 0
        self._moved_at = time.monotonic()

    def start_worker(self, *services, name=None, **variables):
        """With a name it is a static member."""
        self.workers.append(
            self.system.run(*services, **variables, **({"worker_name": name} if name else {}))
        )
        return self.workers[-1]

    def start_workers(self, each=1):
        """A process for each worker of each service, under a lasting name."""
        for number in range(each):
            for service in self.plan.services:
                self.start_worker(service, name=f"{service}-{number}")
        for worker in self.workers:
            worker.wait_ready()

    def take_records(self):
        """The enrolments, which the driver then no longer sends."""
        script = self.plan.script
        vars(self.plan)["script"] = replace(script, records=())
        return script.records

    def retire(self, worker):
        """Its end is no longer a failure."""
        self.workers.remove(worker)
        return worker

    def play(self, *steps, ticks_at_once=1):
        """Each step is called with the share that is done, while the services work on the next ticks."""

        def done(share):
            with ThreadPoolExecutor(1) as thread:  # So that a step may run an event loop of its own.
                for step in steps:
                    thread.submit(step, share).result()
            self._moved_at = time.monotonic()

        self.heard, self._moved_at = Recorder(self.plan), time.monotonic()
        pace = Pace(ticks_at_once=ticks_at_once)
        asyncio.run(play(self.system.broker(), self.plan, self.heard, done, pace, self._check))

    def killer(self, kills, seed=0):
        """A step that kills workers at seeded moments, and restarts each under its name."""
        chance = random.Random(seed)
        shares = sorted(chance.uniform(0, 0.9) for _ in range(kills))

        def step(share):
            while shares and shares[0] <= share:
                del shares[0]
                victim = chance.choice(self.workers)
                victim.wait_for_log("restored")
                time.sleep(chance.uniform(0, 0.03))
                victim.kill()
                victim.start()
                self.kills += 1

        return step

    def assert_exactly_once(self):
        assert self.heard.digest() == self.expected.digest()
        assert self.heard.rejections == self.expected.rejections
        postings = self.system.messages(Postings)
        entries = Counter(
            (p.feeder_id, p.day, p.kind, p.revision, party) for p in postings for party in p.parties
        )
        assert set(entries.values()) == {1}
        assert len(postings) == sum(len(log.kept(Postings)) for log in self.expected.logs.values())

    def _check(self):
        for worker in self.workers:
            assert worker.running, worker.output()
        self._check_movement()

    def _check_movement(self):
        assert time.monotonic() - self._moved_at < PATIENCE_S, "the replay has stalled"


def at(share, action):
    """A step that acts once, when that share of the replay is done."""
    waiting = [action]

    def step(done):
        if waiting and done >= share:
            waiting.pop()()

    return step
