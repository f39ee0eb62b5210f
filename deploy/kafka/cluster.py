"""Apache Kafka as processes on 127.0.0.1. Each node is both a broker and a controller."""

import base64
import signal
import socket
import subprocess
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from deploy.kafka import jars

FULL_SPEED = ("-Xmx1g",)
QUICK_START = ("-Xmx400m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
"""Java's options for a broker that lives for minutes, where compiling would be most of its work."""

_STARTED = "Kafka Server started"
_PATIENCE_S = 240


class Failed(Exception):
    """A broker did not start."""


def free_port() -> int:
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return int(listener.getsockname()[1])


class Node:
    def __init__(self, number: int, port: int, folder: Path, java: Sequence[str]) -> None:
        self.number, self.address = number, f"127.0.0.1:{port}"
        self.data, self.log_file = folder / f"node-{number}", folder / f"node-{number}.log"
        self.settings_file = folder / f"node-{number}.properties"
        self.process: subprocess.Popen[bytes] | None = None
        self._java = java
        self._log_start = 0

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def format(self, cluster_id: str) -> "subprocess.Popen[bytes]":
        options = ["--cluster-id", cluster_id, "--config", str(self.settings_file)]
        return self._run("kafka.tools.StorageTool", "format", *options)

    def launch(self) -> None:
        """Does not wait, for a node cannot finish starting before most of the others have begun."""
        self.process = self._run("kafka.Kafka", str(self.settings_file))

    def wait_started(self) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while _STARTED not in self.output():
            if not self.running or time.monotonic() > deadline:
                raise Failed(f"Kafka did not start at {self.address}:\n{self.output()[-3000:]}")
            time.sleep(0.1)

    def start(self) -> None:
        self.launch()
        self.wait_started()

    def output(self) -> str:
        """Its log since its last start."""
        with self.log_file.open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")

    def send_signal(self, number: int) -> None:
        if self.process:
            self.process.send_signal(number)

    def wait(self) -> None:
        if self.process:
            self.process.wait(_PATIENCE_S)

    def stop(self) -> None:
        self.send_signal(signal.SIGTERM)
        self.wait()

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)
        self.wait()

    def _run(self, *arguments: str) -> "subprocess.Popen[bytes]":
        with self.log_file.open("ab") as log:
            self._log_start = log.tell()
            command = [*self._java, *arguments]
            return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


class Cluster:
    """One node for each port, with data and logs in ``folder``. Data that is there already is kept."""

    name = f"Apache Kafka {jars.VERSION}"

    def __init__(
        self,
        folder: Path,
        ports: Sequence[int],
        settings: Mapping[str, object] | None = None,
        java_options: Sequence[str] = FULL_SPEED,
    ) -> None:
        java = [jars.java(), *java_options, "-Djava.net.preferIPv4Stack=true"]
        java += ["-Dorg.slf4j.simpleLogger.showDateTime=true", "-cp", f"{jars.broker_jars()}/*"]
        folder.mkdir(parents=True, exist_ok=True)
        self.nodes = [Node(number, port, folder, java) for number, port in enumerate(ports, 1)]
        self.address = ",".join(node.address for node in self.nodes)
        controllers = {node.number: f"127.0.0.1:{free_port()}" for node in self.nodes}
        for node in self.nodes:
            lines = _settings_of(node, controllers) | dict(settings or {})
            node.settings_file.write_text("".join(f"{name}={value}\n" for name, value in lines.items()))

    def start(self) -> None:
        self._format()
        for node in self.nodes:
            node.launch()
        for node in self.nodes:
            node.wait_started()

    def stop(self) -> None:
        for node in self.nodes:
            node.stop()

    def close(self) -> None:
        for node in self.nodes:
            node.kill()

    def _format(self) -> None:
        # An id that starts with a dash would pass for an option.
        cluster_id = base64.urlsafe_b64encode(b"\x10" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        new = [node for node in self.nodes if not (node.data / "meta.properties").exists()]
        for node, formatting in [(node, node.format(cluster_id)) for node in new]:
            if formatting.wait(_PATIENCE_S):
                raise Failed(f"Kafka could not format {node.data}:\n{node.output()[-3000:]}")


def _settings_of(node: Node, controllers: Mapping[int, str]) -> dict[str, object]:
    """Timeouts stay as Apache ships them, so that failures take as long as on a real cluster."""
    copies = min(len(controllers), 3)
    return {
        "node.id": node.number,
        "process.roles": "broker,controller",
        "listeners": f"PLAINTEXT://{node.address},CONTROLLER://{controllers[node.number]}",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": ",".join(f"{number}@{at}" for number, at in controllers.items()),
        "log.dirs": node.data,
        "offsets.topic.replication.factor": copies,
        "transaction.state.log.replication.factor": copies,
        "transaction.state.log.min.isr": copies // 2 + 1,
        "offsets.topic.num.partitions": 3,
        "transaction.state.log.num.partitions": 3,
        # A lone broker has nobody to hand over to, and can lose commit markers by trying (KAFKA-20734).
        "controlled.shutdown.enable": str(len(controllers) > 1).lower(),
        "group.initial.rebalance.delay.ms": 0,
        "log.cleaner.backoff.ms": 500,
        "log.cleaner.dedupe.buffer.size": 16 * 2**20,
    }
