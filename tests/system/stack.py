"""Runs a deployment's containers as processes.

Each has a loopback address of its own, so every port stays as the files give it. Only host names, paths
and the topic prefix are changed. The tests' broker stands in for Kafka, and Grafana is not started.
"""

import asyncio
import getpass
import json
import os
import random
import re
import shutil
import socket
import subprocess
import sys
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import pytest

from gridloop.contracts import topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.kafka.publisher import Publisher
from tests.deploy import settings
from tests.system.brokers import PATIENCE_S, ROOT, Process, free_port, wait_until
from tests.tools import find, program

_HOME = "/var/lib/gridloop"
_opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url):
    with _opener.open(url, timeout=60) as answer:
        return answer.read().decode()


def _listens(host, port):
    with socket.socket() as client:
        return client.connect_ex((host, port)) == 0


async def play_the_clock(system, done, most_intervals):
    """Each tick waits for settlement, so the outcome does not depend on the machine's speed."""
    broker = system.broker()
    async with Follower(broker, [topics.TICKS]) as clock:
        start = max([record.message().interval_start async for record in clock.history()])
    async with Follower(broker, [topics.LEDGER], "end") as ledger, Publisher(broker) as publisher:
        for moment in range(start + INTERVAL_S, start + most_intervals * INTERVAL_S, INTERVAL_S):
            await publisher.publish([Tick(writer="clock", known_at=moment, interval_start=moment)])
            async with asyncio.timeout(PATIENCE_S):
                async for record in ledger:
                    if done(message := record.message()):
                        return
                    if isinstance(message, Mark) and message.interval_start >= moment:
                        break
    raise AssertionError("what was awaited did not come")


class Stack:
    def __init__(self, deployment, system, folder):
        if sys.platform != "linux":
            pytest.skip("needs Linux, where all of 127.0.0.0/8 is loopback")
        self.deployment, self.system, self._folder = deployment, system, Path(folder)
        self.containers = deployment.containers
        self._network = f"127.{random.SystemRandom().randrange(1, 255)}.{os.getpid() % 256}"
        self._prefix = self.containers["topics"].environment["GRIDLOOP_TOPIC_PREFIX"]
        self.processes, self.servers = {}, {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for server in self.servers.values():
            server.kill()
            server.wait()

    def host(self, name):
        return f"{self._network}.{list(self.containers).index(name) + 1}"

    def address(self, written):
        name, port = self.deployment.route(written)
        if name != "kafka":
            return f"{self.host(name)}:{port}"
        kafka = self.containers[name].environment
        listeners = re.findall(rf"(\w+)://:{port}\b", kafka["KAFKA_LISTENERS"])
        advertised = kafka["KAFKA_ADVERTISED_LISTENERS"].split(",")
        assert any(f"{each}://{written}" in advertised for each in listeners), f"Kafka is not at {written}"
        return self.system.address

    def path(self, name, inside):
        """Where a path in a container is on this machine."""
        mounts = {_HOME: f"{name}-home"} | self.containers[name].mounts
        for target, source in mounts.items():
            if Path(inside).is_relative_to(target):
                if not isinstance(source, Path):
                    files, volume = (
                        (source, f"{name}-{Path(target).name}") if isinstance(source, dict) else ({}, source)
                    )
                    source = self._folder / "volumes" / volume
                    source.mkdir(parents=True, exist_ok=True)
                    for file, text in files.items():
                        (source / file).write_text(text)
                return source / Path(inside).relative_to(target)
        raise AssertionError(f"{name} has nothing mounted at {inside}")

    def _local(self, name, text):
        """A word of a command, or the value of a variable."""
        option, path = re.fullmatch(r"(--[\w.-]+=)?(.*)", text, re.DOTALL).groups("")
        if path.startswith("/"):
            return option + str(self.path(name, path))
        if text in (self._prefix, "0.0.0.0"):
            return self.system.prefix if text == self._prefix else self.host(name)
        return re.sub(r"\b[a-z][\w.-]*:\d+\b", lambda match: self.address(match[0]), text)

    def _environment(self, name):
        given = self.containers[name].environment
        own = {variable: self._local(name, value) for variable, value in given.items()}
        if host := given.get("GRIDLOOP_GATEWAY_MQTT_HOST"):
            address = self.address(f"{host}:{given['GRIDLOOP_GATEWAY_MQTT_PORT']}")
            own["GRIDLOOP_GATEWAY_MQTT_HOST"], own["GRIDLOOP_GATEWAY_MQTT_PORT"] = address.split(":")
        return own | {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "HOME": str(self.path(name, _HOME)),
            "PYTHONPATH": self.system.python_path,
            "PYTHONPYCACHEPREFIX": str(ROOT / ".pytest_cache" / "bytecode"),
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
            **{variable: value for variable, value in os.environ.items() if value == "unset-in-tests"},
        }

    def start(self, name, **more_variables):
        settings.check(self.containers[name])
        arguments = [self._local(name, word) for word in self.containers[name].arguments]
        environment = self._environment(name) | more_variables
        process = Process(("-m", "gridloop"), arguments, environment, self._folder / f"{name}.log")
        self.system.processes.append(process)
        self.processes[name] = process
        return process

    def complete(self, name):
        process = self.start(name)
        assert process.wait() == 0, process.output()
        return process

    def wait_ready(self, name):
        """It is asked on the port that it logs, so that a wrong port in a probe fails at once."""
        process = self.processes[name]
        port = process.wait_for_log("starting")["port"]
        assert _listens(self.host(name), port), f"{name} cannot be reached from outside its container"

        def ready():
            assert process.running, process.output()
            try:
                return get(f"http://{self.host(name)}:{port}/readyz")
            except OSError:
                return False

        wait_until(ready, f"{name} to be ready", every_s=0.5)
        assert self.containers[name].checks or self.containers[name].probes
        self.probe(name)

    def probe(self, name):
        container, host = self.containers[name], self.host(name)
        for port, path in container.probes:
            assert _listens(host, port), f"{name} does not listen on {port}"
            if path:
                get(f"http://{host}:{port}{path}")
        for check in container.checks:
            command = [word.replace("127.0.0.1", host) for word in check]
            # Mosquitto's clients are a package of their own.
            if "mosquitto_sub" not in command[-1] or find("mosquitto_sub"):
                done = subprocess.run(
                    command, env=self._environment(name), capture_output=True, timeout=PATIENCE_S
                )
                assert done.returncode == 0, f"the health check of {name} fails: {done.stderr}"

    def up(self):
        """All but what is run by hand. The clock is last, so that a slow start costs none of its time."""
        self.complete("topics")
        self.complete("mqtt-passwords")
        self.start_redis()
        self._start_mosquitto()
        services = [name for name, each in self.containers.items() if each.is_ours and not each.ends]
        last = [name for name in ("clock", "demo") if name in services]
        for group in ([name for name in services if name not in last], last):
            for name in group:
                self.start(name)
            for name in group:
                self.wait_ready(name)
        self.start_prometheus()
        return services

    def _serve(self, name, command, host, port):
        found = program(command[0])
        log = self._folder / f"{name}.log"
        with log.open("ab") as output:
            server = subprocess.Popen([found, *command[1:]], stdout=output, stderr=output, cwd=self._folder)
        self.servers[name] = server
        wait_until(lambda: _listens(host, port) or server.poll() is not None, name)
        assert server.poll() is None, log.read_text()

    def start_redis(self):
        arguments, host = self.containers["redis"].arguments, self.host("redis")
        # Its image turns protected mode off, too.
        command = [*arguments, "--bind", host, "--protected-mode", "no"]
        self._serve("redis", command, host, int(arguments[arguments.index("--port") + 1]))
        self.probe("redis")

    def _start_mosquitto(self):
        *command, file = self.containers["mosquitto"].arguments
        text, host = self.path("mosquitto", file).read_text(), self.host("mosquitto")
        text = re.sub(r"(?m)^(\w+_file) (\S+)", lambda m: f"{m[1]} {self.path('mosquitto', m[2])}", text)
        (port,) = re.findall(r"(?m)^listener (\d+)$", text)
        local = self._folder / "mosquitto.conf"
        local.write_text(
            re.sub(r"(?m)^listener \d+$", rf"\g<0> {host}", text) + f"user {getpass.getuser()}\n"
        )
        command = [program(word) if word == "mosquitto" else word for word in command]
        self._serve("mosquitto", [*command, str(local)], host, int(port))
        self.probe("mosquitto")

    def start_prometheus(self):
        """With the shipped settings and rules. Its own port is a free one: Debian's package may hold 9090."""
        folder, arguments = self._folder / "prometheus", self.containers["prometheus"].arguments
        folder.mkdir()
        inside = Path(arguments[0].removeprefix("--config.file="))
        for file in (inside.name, "rules.yml"):
            shutil.copy(self.path("prometheus", inside.with_name(file)), folder)
        self.scrape(self.path("prometheus", inside.with_name("targets.yml")).read_text())
        port = free_port()
        self._prometheus = f"127.0.0.1:{port}"
        command = [
            "prometheus",
            f"--config.file={folder / inside.name}",
            f"--web.listen-address={self._prometheus}",
        ]
        self._serve(
            "prometheus", command + [self._local("prometheus", a) for a in arguments[1:]], "127.0.0.1", port
        )

    def scrape(self, targets):
        draft = self._folder / "targets"
        draft.write_text(self._local("prometheus", targets))
        draft.replace(self._folder / "prometheus" / "targets.yml")

    def ask(self, query):
        """Prometheus's answer as (labels, value) pairs. Nothing while it starts."""
        try:
            answer = get(f"http://{self._prometheus}/api/v1/query?{urllib.parse.urlencode({'query': query})}")
        except urllib.error.HTTPError as error:
            if error.code != 503:
                raise AssertionError(f"{query}: {error.read()}") from None
            return []
        return [(row["metric"], float(row["value"][1])) for row in json.loads(answer)["data"]["result"]]
