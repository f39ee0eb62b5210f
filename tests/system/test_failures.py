"""What a worker does, logs and shows when a partition or the broker fails it."""

import asyncio
import signal
import struct
from contextlib import closing

import pytest
from aiokafka import TopicPartition
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.admin import CreateAclsRequest

from gridloop.contracts import topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.runtime.kafka.clients import started
from gridloop.runtime.live.settings import Settings
from tests.system.brokers import PATIENCE_S, System, local_cluster, wait_until
from tests.system.conftest import or_skip

START = 1_565_899_200
TOPIC, GROUP, TRANSACTIONAL_ID = 2, 3, 5
ALL, READ, WRITE = 2, 3, 4
DENY, ALLOW = 2, 3
LITERAL = 3


@pytest.fixture(scope="module")
def strict_server(tmp_path_factory):
    """It checks rights where any are set, and forgets an idle transactional id after seconds, not a week."""
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
        "transactional.id.expiration.ms": 3000,
        "transaction.remove.expired.transaction.cleanup.interval.ms": 500,
    }
    with or_skip(local_cluster(tmp_path_factory.mktemp("strict"), settings=settings)) as cluster:
        yield cluster


@pytest.fixture
def strict(strict_server, tmp_path):
    with closing(System(strict_server, tmp_path)) as system:
        yield system.create_topics(1)


@pytest.fixture(scope="module")
def unchecked_server(tmp_path_factory):
    """It takes records on a partition that their transaction has not named, and so will not mark."""
    settings = {"transaction.partition.verification.enable": "false"}
    with or_skip(local_cluster(tmp_path_factory.mktemp("unchecked"), settings=settings)) as cluster:
        yield cluster


@pytest.fixture
def unchecked(unchecked_server, tmp_path):
    with closing(System(unchecked_server, tmp_path)) as system:
        yield system.create_topics(1)


def tick(system, start=START):
    system.publish([Tick(writer="clock", known_at=start, interval_start=start)])


def marked(system, start=START):
    """The partitions on which the market has decided an interval."""
    found = [(r.partition, r.message()) for r in system.records(topics.PRICES)]
    return [number for number, m in found if isinstance(m, Mark) and m.interval_start == start]


def patched_market(system, patch, **variables):
    script = f"{patch}\nfrom gridloop.cli import main\nmain(['run', 'market'])"
    return system.start(python=("-c", script), **variables)


def transaction_states(system):
    """The values that the broker has stored for the market's first transactional id. None is an expiry."""

    async def read():
        async with started(system.broker().consumer()) as consumer, asyncio.timeout(PATIENCE_S):
            async with system.broker().admin() as admin:
                (topic,) = await admin.describe_topics(["__transaction_state"])
            places = [TopicPartition(topic["topic"], p["partition"]) for p in topic["partitions"]]
            consumer.assign(places)
            found = []
            for place, end in (await consumer.end_offsets(places)).items():
                while await consumer.position(place) < end:
                    found += (await consumer.getmany(place, timeout_ms=50)).get(place, ())
        return [record.value for record in found if f"{system.prefix}market.0".encode() in record.key]

    return asyncio.run(read())


def test_a_partition_that_cannot_be_read_leaves_the_others_alone_and_fails_healthz(system):
    async def send_compressed():
        broker = system.broker()
        async with started(broker.producer(compression_type="lz4")) as producer:
            await producer.send_and_wait(broker.name(topics.BIDS), b"{}" * 100, b"oak", 0)

    system.create_topics(2)
    asyncio.run(send_compressed())
    market = patched_market(system, "import sys; sys.modules['cramjam'] = None", stall_s=3)
    wait_until(
        lambda: "market has made no progress on partition 0" in market.get("/healthz")[1], "/healthz to fail"
    )
    status, text = market.get("/healthz")
    assert (status, "lz4" in text) == (503, True)
    tick(system)
    assert wait_until(lambda: marked(system)) == [1]
    assert [line["partition"] for line in market.logs() if line["message"] == "restored"].count(1) == 1
    assert not market.stray_logs()


HANGS_IN_A_COMMIT = """
import asyncio, logging
from gridloop.runtime.kafka import owner

async def send_all(broker, producer, records, send_all=owner.send_all):
    receipts = await send_all(broker, producer, records)
    if len(records) > 1:
        logging.getLogger("gridloop").info("in a transaction")
        await asyncio.sleep({seconds})
    return receipts

owner.send_all = send_all
"""


def test_a_killed_workers_transaction_is_swept_away_within_the_transaction_timeout(system):
    async def sweep_ms():
        async with system.broker().admin() as admin:
            node = (await admin.describe_cluster())["brokers"][0]["node_id"]
            (answer,) = await admin.describe_configs([ConfigResource(ConfigResourceType.BROKER, node)])
        configs = {entry[0]: entry[1] for entry in answer.resources[0][-1]}
        return int(configs["transaction.abort.timed.out.transaction.cleanup.interval.ms"])

    system.create_topics(1)
    market = patched_market(system, HANGS_IN_A_COMMIT.format(seconds=1000)).wait_ready()
    tick(system)
    market.wait_for_log("in a transaction")
    market.kill()
    system.send([(topics.PRICES, 0, b"oak", b"later")])
    assert [r.value for r in wait_until(lambda: system.records(topics.PRICES), every_s=0.5)] == [b"later"]
    # The value starts with its version, the producer's id and epoch, and the timeout.
    *_, timeout_ms = struct.unpack_from(">hqhi", transaction_states(system)[-1])
    assert timeout_ms + asyncio.run(sweep_ms()) <= Settings().transaction_timeout_s * 1000


def test_a_commit_that_is_slow_again_gets_the_whole_transaction_timeout(system):
    system.create_topics(1)
    patch = HANGS_IN_A_COMMIT.format(seconds=5.5)
    market = patched_market(system, patch, transaction_timeout_s=10).wait_ready()
    tick(system)
    market.wait_for_log("outlasted the 5 s that it was given")
    assert wait_until(lambda: marked(system)) == [0]


LOSES_A_MARKER = """
from gridloop.runtime.kafka import owner

async def send_all(broker, producer, records, send_all=owner.send_all):
    if len(records) == 1:
        return await send_all(broker, producer, records)
    transaction, add = producer._txn_manager, producer._txn_manager.maybe_add_partition_to_txn
    transaction.maybe_add_partition_to_txn = lambda place: place.topic.endswith("prices") or add(place)
    receipts = await send_all(broker, producer, records)
    transaction.maybe_add_partition_to_txn = add
    return receipts

owner.send_all = send_all
"""


@pytest.mark.parametrize("by", ["its writer", "a successor"])
def test_a_commit_whose_marker_was_lost_is_made_visible(unchecked, by):
    never_looks = "owner._REVIEW_S = 1000" if by == "a successor" else ""
    market = patched_market(unchecked, LOSES_A_MARKER + never_looks, worker_name="market-0").wait_ready()
    tick(unchecked)
    if never_looks:
        wait_until(lambda: "gridloop_decided_interval_timestamp_seconds{" in market.get("/metrics")[1])
        market.kill()
        assert not marked(unchecked)
        unchecked.run("market", worker_name="market-0")
    assert wait_until(lambda: marked(unchecked)) == [0]


def test_an_expired_transactional_id_is_named_and_taken_again(strict):
    market = strict.run("market").wait_ready()
    wait_until(lambda: transaction_states(strict)[-1] is None, "the id to expire", every_s=0.5)
    tick(strict)
    assert wait_until(lambda: marked(strict)) == [0]
    market.wait_for_log("its transactional id has expired")
    assert not market.stray_logs()


@pytest.mark.parametrize(
    ("kind", "name", "operation", "said"),
    [
        (TOPIC, "bids", ALL, "denies access to the topic {}"),
        (TOPIC, "bids", READ, "access to the topic {} is denied"),
        (TOPIC, "prices", WRITE, "access to the topic {} is denied"),
        (GROUP, "market", ALL, "access to the group {} is denied"),
        (TRANSACTIONAL_ID, "market.0", ALL, "access to the transactional id {} is denied"),
    ],
)
def test_a_missing_right_is_named(strict, kind, name, operation, said):
    async def restrict():
        async with strict.broker().admin() as admin:
            for rule in ((ALL, ALLOW), (operation, DENY)):
                request = CreateAclsRequest(kind, strict.prefix + name, LITERAL, "User:*", "*", *rule)
                assert (await admin._send_request(request)).creation_responses[0][0] == 0

    tick(strict)
    asyncio.run(restrict())
    market = strict.run("market")
    assert market.wait() == 2
    assert said.format(strict.prefix + name) in market.output().splitlines()[-1]
    assert not market.stray_logs()


def test_a_broker_that_has_gone_silent_is_named(strict):
    (node,) = strict.server.nodes
    market = strict.run("market").wait_ready()
    node.send_signal(signal.SIGSTOP)
    try:
        first = market.wait_for_log("again from the last commit")
    finally:
        node.send_signal(signal.SIGCONT)
    assert first["message"].endswith(f"lost the broker at {node.address} (no answer)")
    tick(strict)
    assert wait_until(lambda: marked(strict)) == [0]
    assert not market.stray_logs()


def test_clients_that_are_closed_while_the_broker_is_silent_leave_no_task_behind(strict):
    (node,) = strict.server.nodes
    broker = strict.broker()

    async def use_and_close():
        producers = [broker.producer(), broker.producer(transactional_id=strict.prefix)]
        async with started(producers[0]), started(producers[1]), started(broker.consumer()) as consumer:
            consumer.assign([broker.place(topics.BIDS, 0)])
            await producers[1].begin_transaction()
            for producer in producers:
                await producer.send_and_wait(broker.name(topics.BIDS), b"stored", b"oak", 0)
            node.send_signal(signal.SIGSTOP)
            for producer in producers:
                await producer.send(broker.name(topics.BIDS), b"never answered", b"oak", 0)
            await asyncio.sleep(0.2)
        others = asyncio.all_tasks() - {asyncio.current_task()}
        return (await asyncio.wait(others, timeout=20))[1] if others else set()

    try:
        assert not asyncio.run(use_and_close())
    finally:
        node.send_signal(signal.SIGCONT)
