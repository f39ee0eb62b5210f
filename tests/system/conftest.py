"""One broker for all system tests: ``GRIDLOOP_TEST_KAFKA``, else one in Docker, else Apache's own jars."""

from contextlib import closing, contextmanager

import pytest

from deploy.kafka.cluster import QUICK_START
from deploy.kafka.jars import Missing
from tests.system.brokers import System, any_server, local_cluster, own_server


@contextmanager
def or_skip(server):
    try:
        with server as started:
            yield started
    except Missing as lack:
        pytest.skip(f"Apache Kafka {lack}")


@pytest.fixture(scope="session")
def kafka_server(tmp_path_factory, record_testsuite_property):
    with or_skip(any_server(tmp_path_factory.mktemp("broker"), QUICK_START)) as server:
        record_testsuite_property("broker", server.name)
        yield server


@pytest.fixture
def system(kafka_server, tmp_path):
    """A topic prefix of its own on the shared broker, with no topics yet."""
    with closing(System(kafka_server, tmp_path)) as system:
        yield system


@pytest.fixture
def system_on_own_broker(tmp_path):
    """As ``system``, on a broker that the test may stop and start: ``system.server``."""
    with or_skip(own_server(tmp_path)) as server, closing(System(server, tmp_path)) as system:
        yield system


@pytest.fixture
def system_on_three_brokers(tmp_path):
    """As ``system``, on a cluster whose ``system.server.nodes`` the test may kill and freeze."""
    with or_skip(local_cluster(tmp_path, brokers=3)) as cluster, closing(System(cluster, tmp_path)) as system:
        yield system
