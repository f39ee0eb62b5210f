"""``make kafka``, and the one version of Kafka that everything names."""

import os
import re
import socket
import subprocess
import sys

import pytest

from deploy.kafka import jars
from deploy.kafka.cluster import free_port
from tests.system.brokers import PATIENCE_S, ROOT, _listens


def command(*arguments):
    return [sys.executable, "-m", "deploy.kafka", *map(str, arguments)]


@pytest.fixture
def fetched():
    try:
        jars.broker_jars()
    except jars.Missing as lack:
        pytest.skip(f"Apache Kafka {lack}")


def test_compose_kubernetes_and_the_manual_name_the_version_that_is_tested():
    for file in ("docker-compose.yml", "k8s/overlays/demo/kafka.yaml"):
        assert re.findall(r"apache/kafka:(\S+)", (ROOT / file).read_text()) == [jars.VERSION]
    manual = "".join(page.read_text() for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])
    assert set(re.findall(r"Apache Kafka (\d+\.\d+\.\d+)", manual)) == {jars.VERSION}


def test_the_local_broker_serves_until_it_is_stopped_and_keeps_its_topics(fetched, tmp_path, cli):
    port, created = free_port(), []
    for _ in range(2):
        own = command("--port", port, "--data", tmp_path / "data")
        with subprocess.Popen(own, cwd=ROOT, stdout=subprocess.PIPE, text=True) as broker:
            try:
                assert f"is at 127.0.0.1:{port}" in broker.stdout.readline()
                report = cli("topics", "create", "--kafka", f"127.0.0.1:{port}", "--partitions", 1, "--json")
                created.append(bool(report.json["created"]))
            finally:
                broker.terminate()
            assert broker.wait(PATIENCE_S) == 0
        assert not _listens(port)
    assert created == [True, False]
    assert "auto.create.topics.enable=false" in (tmp_path / "data" / "node-1.properties").read_text()


def test_a_port_that_is_taken_is_named(fetched):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        done = subprocess.run(command("--port", port), cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr.split(";")[0]) == (1, f"port {port} is taken")


def test_without_java_it_says_what_to_install(tmp_path):
    bare = os.environ | {"PATH": str(tmp_path), "JAVA_HOME": ""}
    done = subprocess.run(command(), cwd=ROOT, env=bare, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("Apache Kafka needs Java 17 or later")
