"""One broker of three is lost, or is frozen, as when its machine hangs."""

import asyncio
import signal
import time
from itertools import pairwise

from gridloop.runtime.kafka.broker import ALL_TOPICS
from tests.system.brokers import wait_until
from tests.system.replays import Replay, at

PRICES_FLOW_WITHIN_S = 60


def controller(cluster):
    """The node whose loss takes longest to get over, for another must first be elected to drop it."""
    elected = "Becoming the active controller at epoch "

    def last_epoch(node):
        _, found, rest = node.output().rpartition(elected)
        return int(rest.partition(",")[0]) if found else -1

    assert max(map(last_epoch, cluster.nodes)) >= 0
    return max(cluster.nodes, key=last_epoch)


def listed_brokers(system):
    async def ask():
        async with system.broker().admin() as admin:
            return len((await admin.describe_cluster())["brokers"])

    return asyncio.run(ask())


def test_prices_flow_on_while_one_broker_is_frozen(system_on_three_brokers):
    system = system_on_three_brokers
    replay = Replay(system)
    worker = replay.start_worker(*replay.plan.services, name="all", session_timeout_s=30).wait_ready()
    frozen, moves = controller(system.server), []

    def freeze():
        frozen.send_signal(signal.SIGSTOP)
        moves.append(time.monotonic())

    def note_move(share):
        if moves and share < 0.55:
            moves.append(time.monotonic())

    def start_anew():
        """All its clients are new, and have the silent address among those that they start from."""
        assert worker.stop() == 0
        assert not worker.stray_logs()
        worker.start()

    thaw = at(0.85, lambda: frozen.send_signal(signal.SIGCONT))
    replay.play(at(0.2, freeze), note_move, at(0.55, start_anew), thaw)
    replay.assert_exactly_once()
    longest_s = max(later - earlier for earlier, later in pairwise(moves))
    print(f"the longest wait for an interval was {longest_s:.0f} s")
    assert longest_s < PRICES_FLOW_WITHIN_S
    assert not worker.stray_logs()


def test_nothing_is_lost_with_one_broker(system_on_three_brokers):
    system = system_on_three_brokers
    replay = Replay(system)
    worker = replay.start_worker(*replay.plan.services).wait_ready()
    lost = controller(system.server)
    replay.play(at(0.3, lost.kill), at(0.7, lost.launch))
    replay.assert_exactly_once()
    assert not worker.stray_logs()
    assert not [line for line in worker.logs() if "gone back" in line["message"]]


def test_topics_get_three_copies_while_a_broker_is_down(system_on_three_brokers, cli):
    system = system_on_three_brokers
    system.server.nodes[0].stop()
    wait_until(lambda: listed_brokers(system) == 2, "the cluster to drop the broker")

    def create(*options):
        return cli("topics", "create", *system.options, "--partitions", 1, "--json", *options)

    assert "a replication of 4 needs as many brokers" in create("--replication", 4).err
    first = create().json
    assert (first["replication"], len(first["created"])) == (3, len(ALL_TOPICS))
    again = create("--replication", 3).json
    assert (again["created"], again["mismatches"]) == ([], [])
