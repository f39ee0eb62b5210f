"""Plays replays on three brokers while workers and brokers are killed, paused and restarted.

Each replay must give the embedded host's digest, and a ledger with no entry lost or twice. The seed fixes
the faults and their order; what each process is doing when one strikes differs from run to run.
"""

import argparse
import asyncio
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from deploy.kafka.jars import Missing
from gridloop.runtime.kafka.broker import Unreachable
from gridloop.runtime.live.services import EXIT_REPLACED
from tests.system.brokers import System, local_cluster, wait_until
from tests.system.replays import Replay, hours_of_history

FAULTS_A_REPLAY = 50
FAULTS_AN_INTERVAL = 2
HOURS = 3
WORKER_NAMES = ("first", "second", None)
"""Each runs all services. The one without a name is a dynamic member of their groups."""


@dataclass(frozen=True)
class Kind:
    victim: str
    action: str
    weight: int
    most_s: float
    """How long it can last. Pauses end on both sides of the timeouts for sessions and transactions."""


KINDS = (
    Kind("worker", "kill", 43, 2),
    Kind("worker", "pause", 30, 14),
    Kind("worker", "restart", 15, 2),
    Kind("broker", "kill", 4, 5),
    Kind("broker", "pause", 5, 25),
    Kind("broker", "restart", 3, 2),
)


@dataclass(frozen=True)
class Fault:
    kind: Kind
    number: int
    after_s: float
    lasts_s: float

    def __str__(self):
        return f"{self.kind.action} {self.kind.victim} {self.number + 1} for {self.lasts_s:.1f} s"


def draw_faults(count, seed):
    chance, faults = random.Random(seed), []
    for _ in range(count):
        (kind,) = chance.choices(KINDS, [kind.weight for kind in KINDS])
        faults.append(
            Fault(kind, chance.randrange(3), chance.uniform(0, 0.1), chance.uniform(0, kind.most_s))
        )
    return faults


class ChaoticReplay(Replay):
    """Faults start with each interval, while earlier ones last. Only one broker is out at a time."""

    def __init__(self, system, faults):
        super().__init__(system, history=hours_of_history(first_hour=22, hours=HOURS))
        self.waiting, self.fenced, self.longest_wait_s = list(faults), 0, 0.0
        self._threads, self._lasting = ThreadPoolExecutor(len(WORKER_NAMES) + 1), {}
        for name in WORKER_NAMES:
            self.start_worker(*self.plan.services, name=name)

    def run(self):
        with self._threads:
            self.play(self._strike)
        for lasting in self._lasting.values():
            lasting.result()
        assert not self.waiting, "the replay ended before its faults"
        self.assert_exactly_once()

    def _strike(self, _share):
        self.longest_wait_s = max(self.longest_wait_s, time.monotonic() - self._moved_at)
        for _ in range(min(FAULTS_AN_INTERVAL, len(self.waiting))):
            self._begin(self.waiting.pop(0))

    def _begin(self, fault):
        on_broker = fault.kind.victim == "broker"
        victim = "brokers" if on_broker else self.workers[fault.number]
        if victim in self._lasting:
            self._lasting[victim].result()
        print(time.strftime("%H:%M:%S"), fault, flush=True)
        self._lasting[victim] = self._threads.submit(self._on_broker if on_broker else self._on_worker, fault)

    def _on_worker(self, fault):
        worker = self.workers[fault.number]
        self._replace_if_fenced(worker)
        worker.wait_for_log("starting")
        _inflict(fault, worker.signal, worker.wait)
        if fault.kind.action != "pause":
            expected = {0, EXIT_REPLACED, -signal.SIGKILL, -signal.SIGTERM}
            assert worker.popen.returncode in expected, worker.output()
            self._start_again(worker)

    def _on_broker(self, fault):
        node = self.system.server.nodes[fault.number]
        _inflict(fault, node.send_signal, node.wait)
        if fault.kind.action != "pause":
            node.start()
        wait_until(lambda: asyncio.run(_all_in_step(self.system)), "the broker to catch up", every_s=1)

    def _replace_if_fenced(self, worker):
        """As a supervisor would. Any other end is a fault of Gridloop's."""
        if not worker.running:
            assert worker.popen.returncode == EXIT_REPLACED, worker.output()
            self.fenced += 1
            self._start_again(worker)

    def _start_again(self, worker):
        check_logs(worker)
        worker.start()

    def _check(self):
        for victim, lasting in list(self._lasting.items()):
            if lasting.done():
                self._lasting.pop(victim).result()
        for worker in self.workers:
            if worker not in self._lasting:
                self._replace_if_fenced(worker)
        self._check_movement()


def _inflict(fault, send_signal, wait_for_end):
    time.sleep(fault.after_s)
    action = fault.kind.action
    send_signal({"kill": signal.SIGKILL, "pause": signal.SIGSTOP, "restart": signal.SIGTERM}[action])
    if action != "pause":
        wait_for_end()
    time.sleep(fault.lasts_s)
    if action == "pause":
        send_signal(signal.SIGCONT)


async def _all_in_step(system):
    with suppress(Unreachable):
        async with system.broker().admin() as admin:
            partitions = [p for topic in await admin.describe_topics() for p in topic["partitions"]]
        return all(len(partition["isr"]) == len(partition["replicas"]) for partition in partitions)
    return False


def check_logs(worker):
    assert not worker.stray_logs(), worker.stray_logs()
    assert "gone back" not in worker.output(), "a worker took a fault for a restored snapshot"


def play_all(faults, folder):
    with local_cluster(folder, brokers=3) as cluster:
        for first in range(0, len(faults), FAULTS_A_REPLAY):
            system = System(cluster, folder)
            try:
                replay = ChaoticReplay(system, faults[first : first + FAULTS_A_REPLAY])
                replay.run()
                for worker in replay.workers:
                    check_logs(worker)
            finally:
                system.close(show_logs=False)
            print(
                f"Same digest, {replay.heard.digest()[:16]}, and no ledger entry lost or twice. "
                f"The longest wait for an interval was {replay.longest_wait_s:.0f} s, "
                f"and {replay.fenced} workers were fenced.",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(prog="make chaos", description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.faults < 1:
        parser.error("--faults must be at least 1")
    faults, began = draw_faults(options.faults, options.seed), time.monotonic()
    folder = Path(tempfile.mkdtemp(prefix="gridloop-chaos-"))
    print(f"Logs are in {folder}, and stay there if the run fails.", flush=True)
    try:
        play_all(faults, folder)
    except Missing as lack:
        sys.exit(f"Apache Kafka {lack}")
    shutil.rmtree(folder)
    counts = Counter(f"{fault.kind.victim} {fault.kind.action}s" for fault in faults)
    listed = ", ".join(f"{count} {name}" for name, count in sorted(counts.items(), reverse=True))
    print(f"Survived {len(faults)} faults in {(time.monotonic() - began) / 60:.0f} minutes: {listed}.")


if __name__ == "__main__":
    main()
