"""One broker for all system tests: ``GRIDLOOP_TEST_KAFKA``, else Apache Kafka in Docker, else noida-db."""

import os

import pytest

from tests.system.brokers import System, any_server, docker_answers, own_server


def pytest_collection_modifyitems(config, items):
    """A test that only Apache Kafka can pass is left out without one, and so is not a skip."""
    needy = [item for item in items if item.get_closest_marker("apache_kafka")]
    if needy and not os.environ.get("GRIDLOOP_TEST_KAFKA") and not docker_answers():
        config.hook.pytest_deselected(items=needy)
        items[:] = [item for item in items if item not in needy]


@pytest.fixture(scope="session")
def kafka_server(tmp_path_factory, record_testsuite_property):
    with any_server(tmp_path_factory.mktemp("broker")) as server:
        record_testsuite_property("broker", server.name)
        yield server


@pytest.fixture
def system(kafka_server, tmp_path):
    """A topic prefix of its own on the shared broker, with no topics yet."""
    system = System(kafka_server, tmp_path)
    yield system
    system.close()


@pytest.fixture
def system_on_own_broker(tmp_path):
    """As ``system``, on a broker that the test may stop and start: ``system.server``."""
    with own_server(tmp_path) as server:
        system = System(server, tmp_path)
        yield system
        system.close()
