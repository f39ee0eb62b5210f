"""The brokers that system tests and benchmarks run on, and Gridloop's services as real processes."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path

from deploy.kafka import jars
from deploy.kafka.cluster import FULL_SPEED, QUICK_START, Cluster, free_port
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.kafka.publisher import Publisher
from gridloop.runtime.kafka.topics import create_topics, delete_topics
from gridloop.runtime.live.settings import Settings

ROOT = Path(__file__).parent.parent.parent
PATIENCE_S = float(os.environ.get("GRIDLOOP_TEST_PATIENCE_S", 240))

_opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_until(condition, what="a condition", timeout_s=PATIENCE_S, every_s=0.1):
    """Gives the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(every_s)
    return value


def _listens(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


class GivenKafka:
    """A cluster that someone else runs, which tests cannot stop."""

    name = "the cluster in GRIDLOOP_TEST_KAFKA"

    def __init__(self, address):
        self.address = address


class ContainerKafka:
    name = f"Apache Kafka {jars.VERSION} in Docker"

    def __init__(self):
        from testcontainers.core.container import DockerContainer

        # The port is fixed, so that the address outlives a restart.
        port = free_port()
        self.address = f"127.0.0.1:{port}"
        self._container = DockerContainer(f"apache/kafka:{jars.VERSION}")
        self._container.ports["9092/tcp"] = ("127.0.0.1", port)
        for name, value in {
            "NODE_ID": "1",
            "PROCESS_ROLES": "broker,controller",
            "LISTENERS": "OUTSIDE://:9092,CONTROLLER://:9093,INSIDE://:9094",
            "ADVERTISED_LISTENERS": f"OUTSIDE://{self.address},INSIDE://localhost:9094",
            "LISTENER_SECURITY_PROTOCOL_MAP": "OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,INSIDE:PLAINTEXT",
            "INTER_BROKER_LISTENER_NAME": "INSIDE",
            "CONTROLLER_LISTENER_NAMES": "CONTROLLER",
            "CONTROLLER_QUORUM_VOTERS": "1@localhost:9093",
            "OFFSETS_TOPIC_REPLICATION_FACTOR": "1",
            "TRANSACTION_STATE_LOG_REPLICATION_FACTOR": "1",
            "TRANSACTION_STATE_LOG_MIN_ISR": "1",
            "GROUP_INITIAL_REBALANCE_DELAY_MS": "0",
            "LOG_CLEANER_BACKOFF_MS": "500",
        }.items():
            self._container.with_env(f"KAFKA_{name}", value)
        self._container.start()
        wait_until(self._answers, "Apache Kafka", every_s=1)

    def _answers(self):
        async def ask():
            async with Broker(Settings(kafka=self.address)).admin() as admin:
                return (await admin.describe_cluster())["brokers"]

        with suppress(ValueError):
            return asyncio.run(ask())

    def start(self):
        self._container.get_wrapped_container().start()
        wait_until(self._answers, "Apache Kafka", every_s=1)

    def stop(self):
        self._container.get_wrapped_container().stop()

    def close(self):
        self._container.stop()


def docker_answers():
    """Docker is asked only where an engine is set up, and never with ``GRIDLOOP_TEST_DOCKER=no``."""
    if os.environ.get("GRIDLOOP_TEST_DOCKER") == "no":
        return False
    if not os.environ.get("DOCKER_HOST") and not Path("/var/run/docker.sock").exists():
        return False
    try:
        return subprocess.run(["docker", "info"], capture_output=True, timeout=20).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


@contextmanager
def local_cluster(folder, brokers=1, settings=None, java_options=QUICK_START):
    """Processes that can be killed and frozen one by one. Raises ``jars.Missing`` where they cannot run."""
    cluster = Cluster(Path(folder) / "kafka", [free_port() for _ in range(brokers)], settings, java_options)
    with closing(cluster):
        cluster.start()
        yield cluster


def own_server(folder, java_options=QUICK_START):
    """A broker that can be stopped and started."""
    return closing(ContainerKafka()) if docker_answers() else local_cluster(folder, java_options=java_options)


def any_server(folder, java_options=FULL_SPEED):
    address = os.environ.get("GRIDLOOP_TEST_KAFKA")
    return nullcontext(GivenKafka(address)) if address else own_server(folder, java_options)


class Process:
    """``gridloop ARGUMENTS``, with its output in a file."""

    def __init__(self, python, arguments, environment, log_file):
        self._python = python
        self.arguments, self._environment, self._log_file = arguments, environment, log_file
        self.start()

    def start(self):
        command = [sys.executable, *self._python, *map(str, self.arguments)]
        with self._log_file.open("ab") as log:
            self._log_start = log.tell()
            self.popen = subprocess.Popen(command, env=self._environment, stdout=log, stderr=log)

    @property
    def running(self):
        return self.popen.poll() is None

    def output(self):
        """Since its last start."""
        return self._log_file.read_bytes()[self._log_start :].decode(errors="replace")

    def logs(self):
        lines = self.output().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith('{"time"')]

    def stray_logs(self):
        """Lines from asyncio or another library, which tell an operator nothing."""
        return [line for line in self.logs() if not line["logger"].startswith("gridloop")]

    def wait_for_log(self, message):
        def found():
            running = self.running
            line = next((line for line in self.logs() if message in line["message"]), None)
            assert line or running, self.output()
            return line

        return wait_until(found, f"{message!r} from {self.arguments}")

    def get(self, path):
        """The status and the text of one of its health routes."""
        port = self.wait_for_log("starting")["port"]
        try:
            with _opener.open(f"http://127.0.0.1:{port}{path}", timeout=60) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as answer:
            return answer.code, answer.read().decode()

    def wait_ready(self):
        wait_until(lambda: self.get("/readyz")[0] == 200, f"{self.arguments} to be ready")
        return self

    def signal(self, number):
        self.popen.send_signal(number)

    def wait(self):
        return self.popen.wait(PATIENCE_S)

    def stop(self):
        """SIGTERM. Gives the exit code."""
        self.signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        self.signal(signal.SIGKILL)
        self.wait()


class System:
    """Topics under a prefix of their own, and the processes that work on them."""

    def __init__(self, server, folder):
        self.server, self.address, self._folder = server, server.address, Path(folder)
        self.prefix = f"test-{uuid.uuid4().hex[:8]}."
        self.options = ["--kafka", self.address, "--topic-prefix", self.prefix]
        self.python_path = str(ROOT / "services")
        self.processes = []

    def broker(self):
        return Broker(Settings(kafka=self.address, topic_prefix=self.prefix))

    def create_topics(self, partitions=2):
        asyncio.run(create_topics(self.broker(), partitions))
        return self

    def topic_names(self):
        async def ask():
            async with self.broker().admin() as admin:
                return set(await admin.list_topics())

        return asyncio.run(ask())

    def start(self, *arguments, python=("-m", "gridloop"), **variables):
        """Start any command. ``stall_s=2`` sets ``GRIDLOOP_STALL_S``."""
        variables = {"kafka": self.address, "topic_prefix": self.prefix, "port": 0} | variables
        environment = {name: value for name, value in os.environ.items() if not name.startswith("GRIDLOOP_")}
        environment |= {f"GRIDLOOP_{name.upper()}": str(value) for name, value in variables.items()}
        environment |= {"PYTHONPATH": self.python_path, "OPENBLAS_NUM_THREADS": "1"}
        # Most of a start is compiling, wherever packages were installed without their bytecode.
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        environment["PYTHONPYCACHEPREFIX"] = str(ROOT / ".pytest_cache" / "bytecode")
        log_file = self._folder / f"{self.prefix}{len(self.processes)}.log"
        self.processes.append(Process(python, arguments, environment, log_file))
        return self.processes[-1]

    def run(self, *services, **variables):
        """Start ``gridloop run``, with the shortest session that Apache Kafka allows by default."""
        return self.start("run", *services, **{"session_timeout_s": 6} | variables)

    def publish(self, messages):
        async def publish():
            async with Publisher(self.broker()) as publisher:
                await publisher.publish(messages)

        asyncio.run(publish())

    def send(self, records):
        """Unchecked (topic, partition, key, value) records."""

        async def send():
            async with Publisher(self.broker()) as publisher:
                await publisher.send(records)

        asyncio.run(send())

    def records(self, *topics):
        """All that is committed on some topics."""

        async def read():
            async with Follower(self.broker(), topics) as follower:
                return [record async for record in follower.history()]

        return asyncio.run(read())

    def messages(self, kind):
        """All committed messages of one class. A zone-wide one comes once for each partition."""
        return [m for record in self.records(kind.topic) if isinstance(m := record.message(), kind)]

    def close(self, show_logs=True):
        for process in self.processes:
            process.kill()
            if show_logs:  # pytest shows them for a test that failed.
                print(f"--- {process.arguments}\n{process.output()[-3000:]}")
        with suppress(ValueError):
            asyncio.run(delete_topics(self.broker()))
