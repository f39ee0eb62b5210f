"""``/healthz``, ``/readyz`` and ``/metrics``, served from a thread so that a stuck service still answers."""

import json
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from gridloop.contracts.errors import InputError

DEFAULT_PORT = 9464
_RETRIES_WITHIN_S = 120
"""No attempt takes this long to fail, so after such a silence the failures have ended."""


@dataclass(frozen=True)
class Failures:
    """A run of them, with no progress between."""

    first_at: float
    last_at: float
    count: int
    cause: str


class Probe:
    """One loop's signs of life. It is alive while it beats, and ready once it says so."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.last_beat = clock()
        self.waits_for: str | None = "its start"
        self._failures: dict[str, Failures] = {}

    def beat(self) -> None:
        """The loop has moved on, or has made sure that there is nothing to do."""
        self.last_beat = self._clock()

    def ready(self) -> None:
        self.waits_for = None
        self.beat()

    def waiting(self, what: str) -> None:
        """Not ready, for a reason that a restart would not cure."""
        self.waits_for = what
        self.beat()

    def failed(self, part: str, cause: str) -> int:
        """A part of its work must start again. Gives how often it has, since that part last made progress."""
        now, earlier = self._clock(), self.failures().get(part)
        first_at, count = (earlier.first_at, earlier.count + 1) if earlier else (now, 1)
        self._failures[part] = Failures(first_at, now, count, cause)
        return count

    def progressed(self, part: str) -> None:
        self._failures.pop(part, None)

    def forget_failures(self) -> None:
        """They had a cause outside the process."""
        self._failures.clear()

    def failures(self) -> dict[str, Failures]:
        recent = self._clock() - _RETRIES_WITHIN_S
        return {part: run for part, run in list(self._failures.items()) if run.last_at > recent}


class Health:
    def __init__(self, stall_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._stall_s, self._clock = stall_s, clock
        self._probes: dict[str, Probe] = {}

    @contextmanager
    def probe(self, name: str) -> Iterator[Probe]:
        self._probes[name] = probe = Probe(self._clock)
        try:
            yield probe
        finally:
            if self._probes.get(name) is probe:
                del self._probes[name]

    def stalled(self) -> list[str]:
        problems = []
        for name, probe in list(self._probes.items()):
            if (age := self._clock() - probe.last_beat) > self._stall_s:
                problems.append(f"{name} has made no progress for {age:.0f} s")
            problems += [
                f"{name} has made no progress on {part} in {run.count} attempts: {run.cause}"
                for part, run in probe.failures().items()
                if run.last_at - run.first_at > self._stall_s
            ]
        return problems

    def unready(self) -> list[str]:
        probes = list(self._probes.items())
        waits = [f"{name} waits for {probe.waits_for}" for name, probe in probes if probe.waits_for]
        return waits + self.stalled() if probes else ["no service is running"]


class _Server(ThreadingHTTPServer):
    def server_bind(self) -> None:
        # HTTPServer would look up its own name, which can take seconds where there is no resolver.
        TCPServer.server_bind(self)


class _Server6(_Server):
    address_family = socket.AF_INET6


@contextmanager
def serving(health: Health, registry: CollectorRegistry, host: str, port: int | None) -> Iterator[int]:
    """Gives the port. With none named it is the default one or, if that is taken, any that is free."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._answer(200, CONTENT_TYPE_LATEST, generate_latest(registry))
            elif check := {"/healthz": health.stalled, "/readyz": health.unready}.get(path):
                problems = check()
                body = json.dumps({"ok": not problems, "problems": problems}).encode()
                self._answer(503 if problems else 200, "application/json", body)
            else:
                self._answer(404, "text/plain", b"There are /healthz, /readyz and /metrics.\n")

        def _answer(self, status: int, content_type: str, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every few seconds, and would drown the log."""

    with _listen(Handler, host, (DEFAULT_PORT, 0) if port is None else (port,)) as server:
        threading.Thread(target=server.serve_forever, args=(0.25,), name="health", daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def _listen(handler: type[BaseHTTPRequestHandler], host: str, ports: tuple[int, ...]) -> _Server:
    try:
        return (_Server6 if ":" in host else _Server)((host, ports[0]), handler)
    except OSError as error:
        if ports[1:]:
            return _listen(handler, host, ports[1:])
        raise InputError(f"cannot listen on {host}:{ports[0]}: {error.strerror}") from None
