"""The broker's disk is put back to an earlier state while services go on running."""

import shutil
import signal
from contextlib import closing, suppress

import httpx
import pytest

from gridloop.contracts.controls import OperatorLimit
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.market import LocalPrice
from tests.gateway.site import OAK, signed_in
from tests.system.brokers import System, free_port, local_cluster, wait_until
from tests.system.conftest import or_skip
from tests.system.servers import redis_server
from tests.system.test_gateway import first_operator, start_gateway

HEADER = {"writer": "test", "known_at": 0, "feeder_id": "oak"}
FEEDER = Feeder(**HEADER, writers=("market",))


@pytest.fixture
def system(tmp_path):
    with or_skip(local_cluster(tmp_path)) as cluster, closing(System(cluster, tmp_path)) as system:
        yield system.create_topics(1)


def take_snapshot(system):
    (node,) = system.server.nodes
    node.stop()
    shutil.copytree(node.data, node.data.with_name("snapshot"))
    node.start()


def restore_snapshot(system):
    (node,) = system.server.nodes
    node.kill()
    shutil.rmtree(node.data)
    node.data.with_name("snapshot").rename(node.data)
    node.start()


def enrol(system, *home_ids):
    system.publish([Home(**HEADER, home_id=name, account=f"a{name}", program="market") for name in home_ids])


def rewinds(process):
    return [line["message"] for line in process.logs() if "gone back" in line["message"]]


def test_gateways_and_the_monitor_forget_what_the_topics_have_lost(system, cli, tmp_path):
    secret = first_operator(cli, system)
    system.publish([FEEDER])
    enrol(system, "1")

    def shown(gateway):
        with suppress(httpx.TransportError), closing(signed_in(gateway.url, "ops", secret)) as operator:
            homes = [n for n in "1234" if operator.get(f"{OAK}/homes/{n}").status_code == 200]
            return homes, operator.get("/v1/feeders").json()["feeders"][0]["limit_kw"]

    with redis_server(tmp_path) as store:
        running = start_gateway(system, "monitor", gateway_port=free_port(), monitor_redis_url=store.url)
        paused = start_gateway(system, gateway_port=free_port())
        take_snapshot(system)
        enrol(system, "2")
        system.publish([OperatorLimit(**HEADER, limit_kw=5)])
        for gateway in (running, paused):
            wait_until(lambda gateway=gateway: shown(gateway) == (["1", "2"], 5), "the later changes")
            assert not rewinds(gateway)
        progress = f"{system.prefix}views-2/progress"
        filling = wait_until(lambda: store.client.hget(progress, "filling"))

        paused.signal(signal.SIGSTOP)
        restore_snapshot(system)
        wait_until(lambda: shown(running) == (["1"], None), "the gateway to forget")
        wait_until(lambda: store.client.hget(progress, "filling") not in (None, filling), "new views")

        # By the time the other gateway looks, both topics are as long as they were, or longer.
        enrol(system, "3", "4")
        system.publish([OperatorLimit(**HEADER, limit_kw=7)])
        paused.signal(signal.SIGCONT)
        for gateway in (running, paused):
            wait_until(lambda gateway=gateway: shown(gateway) == (["1", "3", "4"], 7), "the new history")
            assert len(rewinds(gateway.wait_ready())) == 1
            assert not gateway.stray_logs()
        assert "has another record" in rewinds(paused)[0]


def test_a_monitor_that_was_not_running_drops_views_that_are_ahead_of_the_topics(system, tmp_path):
    system.publish([FEEDER])
    take_snapshot(system)
    enrol(system, "1")
    with redis_server(tmp_path) as store:
        monitor = system.run("monitor", monitor_redis_url=store.url).wait_ready()
        system.publish([FEEDER])
        progress = f"{system.prefix}views-2/progress"
        wait_until(lambda: store.client.hget(progress, "feeders/0") == "2", "the monitor to read on")
        filling = store.client.hget(progress, "filling")
        store.client.set("another program's", "kept")
        assert monitor.stop() == 0
        restore_snapshot(system)
        monitor.start()
        monitor.wait_ready()
        assert store.client.hget(progress, "filling") != filling
        assert store.client.get("another program's") == "kept"


def test_every_interval_since_the_snapshot_is_decided_again(system):
    system.publish([FEEDER])
    enrol(system, "1")
    services = [system.run("market"), system.run("clock", clock_speed=600, clock_start="2030-08-05")]

    def decided():
        return [price.interval_start for price in system.messages(LocalPrice)]

    def decide_more(intervals):
        before = len(decided())
        wait_until(lambda: len(decided()) >= before + intervals, "more prices", every_s=0.5)

    decide_more(2)
    take_snapshot(system)
    decide_more(5)
    lost = decided()[-1]
    restore_snapshot(system)
    wait_until(lambda: decided()[-1] > lost, "prices to pass the lost ones", every_s=0.5)
    starts = decided()
    assert starts == list(range(starts[0], starts[-1] + 1, 300))
    assert all(service.running for service in services)
    assert len(rewinds(services[1])) == 1
