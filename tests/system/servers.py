"""Redis and Mosquitto as real processes, on loopback."""

import os
import queue
import signal
import subprocess
from contextlib import contextmanager

import paho.mqtt.client as paho
import redis

from tests.system.brokers import PATIENCE_S, ROOT, _listens, free_port, wait_until
from tests.tools import program


class Daemon:
    def __init__(self, name, arguments, port, log_file):
        self._command, self.port, self._log_file = [program(name), *map(str, arguments)], port, log_file
        self.start()

    def start(self):
        with self._log_file.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)
        wait_until(
            lambda: _listens(self.port) or self.process.poll() is not None, self._command[0], every_s=0.02
        )
        assert self.process.poll() is None, self._log_file.read_text()

    def stop(self):
        self.process.kill()
        self.process.wait()

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def redis_server(folder):
    port = free_port()
    arguments = ["--port", port, "--bind", "127.0.0.1", "--save", "", "--dir", folder]
    server = Daemon("redis-server", arguments, port, folder / "redis.log")
    server.url = f"redis://127.0.0.1:{port}/0"
    server.client = redis.Redis.from_url(server.url, decode_responses=True)
    return server


def mosquitto(folder, passwords):
    """With the shipped settings and access rules. Only the port and the paths differ."""
    port, shipped = free_port(), ROOT / "deploy" / "mosquitto"
    settings = (
        (shipped / "mosquitto.conf").read_text().replace("\nlistener 1883", f"\nlistener {port} 127.0.0.1")
    )
    settings = settings.replace("/mosquitto/secrets/passwords", str(passwords)).replace(
        "/mosquitto/config", str(shipped)
    )
    # Started as root, it would become a user who cannot read the test's folder.
    (folder / "mosquitto.conf").write_text(settings + "user root\n" * (os.geteuid() == 0))
    return Daemon("mosquitto", ["-c", folder / "mosquitto.conf"], port, folder / "mosquitto.log")


@contextmanager
def mqtt_client(port, name, password, *topics):
    """``client.heard`` is a queue of topics and payloads."""
    client, answers = paho.Client(paho.CallbackAPIVersion.VERSION2), queue.Queue()
    client.username_pw_set(name, password)
    client.heard = queue.Queue()
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.put(reason)
    client.on_subscribe = lambda *_: answers.put(None)
    client.on_message = lambda _client, _data, message: client.heard.put((message.topic, message.payload))
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        if (reason := answers.get(timeout=PATIENCE_S)).is_failure:
            raise PermissionError(str(reason))
        for topic in topics:
            client.subscribe(topic, 1)
            answers.get(timeout=PATIENCE_S)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()
