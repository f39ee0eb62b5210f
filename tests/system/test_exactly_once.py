"""Whatever befalls workers and the broker, a replay gives the embedded host's digest."""

import asyncio
import signal

from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.enrolment import Home
from gridloop.runtime.kafka.broker import STATE_TOPICS
from gridloop.runtime.live.services import EXIT_REPLACED
from tests.system.brokers import wait_until
from tests.system.replays import Replay, at


def others(replay, service):
    """One process for all but one service, which saves starting several."""
    return replay.start_worker(*(name for name in replay.plan.services if name != service), name="others")


def partitions_of(worker):
    return [line["partitions"] for line in worker.logs() if line["message"] == "joined the group"]


def test_three_workers_for_each_service(system):
    replay = Replay(system)
    replay.start_workers(each=3)
    wait_until(lambda: all(len(partitions_of(worker)[-1]) == 1 for worker in replay.workers))
    replay.play(ticks_at_once=12)
    replay.assert_exactly_once()


def test_twenty_kills_with_each_worker_restarted_under_its_name(system):
    replay = Replay(system)
    replay.start_workers()
    replay.play(replay.killer(kills=20))
    assert replay.kills == 20
    replay.assert_exactly_once()


def test_dynamic_members_join_and_leave(system):
    replay = Replay(system)
    services = replay.plan.services

    def join():
        worker = replay.start_worker(*services)
        wait_until(lambda: {line["service"] for line in worker.logs() if "blocks" in line} == set(services))

    def leave():
        assert replay.retire(replay.workers[0]).stop() == 0

    join()
    replay.play(
        at(0.15, join), at(0.3, leave), at(0.45, join), at(0.55, join), at(0.7, leave), at(0.8, leave)
    )
    replay.assert_exactly_once()


def test_a_worker_that_is_paused_replaced_and_resumed_exits(system):
    replay = Replay(system)
    others(replay, "settlement")
    first = replay.start_worker("settlement", name="settlement-0")

    def pause_and_replace():
        replay.retire(first).signal(signal.SIGSTOP)
        replay.start_worker("settlement", name="settlement-0")

    def resume():
        first.signal(signal.SIGCONT)
        assert first.wait() == EXIT_REPLACED
        assert first.logs()[-1]["message"].startswith("fenced: settlement-0 has taken over")

    replay.play(at(0.3, pause_and_replace), at(0.6, resume))
    replay.assert_exactly_once()


def test_services_go_on_after_a_restart_of_the_broker(system_on_own_broker):
    system = system_on_own_broker
    replay = Replay(system)
    others(replay, "market")
    market = replay.start_worker("market")

    def restart():
        system.server.stop()
        market.wait_for_log("waiting for it")
        assert (market.get("/healthz")[0], market.get("/readyz")[0]) == (200, 503)
        system.server.start()

    replay.play(at(0.4, restart))
    replay.assert_exactly_once()
    market.wait_ready()
    market.wait_for_log(f"from the last commit: lost the broker at {system.address}")
    for worker in replay.workers:
        assert not worker.stray_logs()
        assert "gone back" not in worker.output()
        assert "SASL" not in worker.output()


def compact(system, *kept):
    """Has the broker compact some topics now, and waits until each key is there once."""
    eager = {"cleanup.policy": "compact", "segment.ms": "50", "min.compaction.lag.ms": "0"}
    eager["min.cleanable.dirty.ratio"] = "0"

    async def configure():
        broker = system.broker()
        async with broker.admin() as admin:
            await admin.alter_configs(
                [ConfigResource(ConfigResourceType.TOPIC, broker.name(t), eager) for t in kept]
            )

    def repeats():
        keys = [(r.topic, r.partition, r.key) for r in system.records(*kept) if r.key != b"nobody"]
        return len(keys) - len(set(keys))

    def compacted():
        # Only closed segments are compacted, and it takes a write to close one.
        system.send([(topic, partition, b"nobody", None) for topic in kept for partition in range(3)])
        return not repeats()

    assert repeats()
    asyncio.run(configure())
    wait_until(compacted, "compaction", every_s=1)


def test_state_and_enrolments_are_restored_from_compacted_topics(system):
    replay = Replay(system)
    records = replay.take_records()
    system.publish([replace(home, protected=True) for home in records if isinstance(home, Home)])
    system.publish(records)
    compact(system, topics.FEEDERS, topics.HOMES)
    worker = replay.start_worker(*replay.plan.services)

    def restart_from_compacted_state():
        assert worker.stop() == 0
        states = [STATE_TOPICS[name] for name in replay.plan.services]
        compact(system, *states)
        worker.start()

    replay.play(at(0.75, restart_from_compacted_state), ticks_at_once=3)
    replay.assert_exactly_once()


def test_the_others_take_over_from_a_killed_worker_that_is_never_replaced(system):
    replay = Replay(system)
    workers = [replay.start_worker(*replay.plan.services) for _ in range(3)]
    for worker in workers:
        worker.wait_for_log("restored")
    replay.play(at(0.3, lambda: replay.retire(workers[0]).kill()))
    replay.assert_exactly_once()
