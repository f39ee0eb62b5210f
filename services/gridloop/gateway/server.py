"""The HTTP server: uvicorn, with a limit on connections that keeps the process within its open files."""

import asyncio
import logging
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
from litestar import Litestar
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from gridloop.contracts.errors import InputError
from gridloop.gateway.capacity import BEYOND_LIMIT
from gridloop.gateway.core import Gateway
from gridloop.gateway.http import PROBLEM, problem_body
from gridloop.gateway.streams import retry_after_s

_HEALTH_PATHS = ("/healthz", "/readyz")
_BEYOND_LIMIT_S = 2
"""How long a connection beyond the limit has to send its one request."""

log = logging.getLogger(__name__)


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=4096)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}:{port}: {cause}") from None
    # Connections inherit this. Without it, a body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setblocking(False)
    return listener


async def serve(app: Litestar, listener: socket.socket) -> None:
    """Until it is cancelled. Requests that have begun are then answered, and streams are ended."""
    logging.getLogger("uvicorn").setLevel(logging.ERROR)
    settings = app.state.gateway.settings
    config = uvicorn.Config(
        app,
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        forwarded_allow_ips=list(settings.trusted_proxies) or None,
        timeout_keep_alive=settings.idle_timeout_s,
        timeout_graceful_shutdown=5,
    )
    server = _Server(config)
    serving = asyncio.ensure_future(server.serve(sockets=[]))
    try:
        await _Acceptor(server, app.state.gateway).accept_from(listener)
    finally:
        listener.close()
        server.should_exit = True
        app.state.gateway.state.close()
        await asyncio.wait([serving])


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Whoever runs the gateway handles signals, and cancels it."""
        yield


class _Connection(HttpToolsProtocol):
    def __init__(self, server: uvicorn.Server, on_close: Callable[[], None]) -> None:
        super().__init__(server.config, server.server_state, app_state={})
        self._on_close = on_close
        self._cut_off: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        # uvicorn counts a connection as idle only after its first request.
        self.timeout_keep_alive_task = self.loop.call_later(
            self.timeout_keep_alive, self.timeout_keep_alive_handler
        )

    def cut_off_after(self, seconds: float) -> None:
        self._cut_off = self.loop.call_later(seconds, self.transport.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        for timer in (self._cut_off, self.timeout_keep_alive_task):
            if timer:
                timer.cancel()
        self._on_close()


class _Acceptor:
    """Takes a connection only when there is a file for it. Until then it waits in the kernel's queue.

    asyncio's own loop takes connections until no file is left, also for the broker and the health port.
    """

    def __init__(self, server: uvicorn.Server, gateway: Gateway) -> None:
        self._server, self._gateway = server, gateway
        self._free = asyncio.Semaphore(gateway.capacity.connections + BEYOND_LIMIT)
        self._within_limit = 0
        self._starting: set[asyncio.Task[None]] = set()

    async def accept_from(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        while True:
            await self._free.acquire()
            try:
                accepted, _ = await loop.sock_accept(listener)
            except ConnectionError:  # The client did not wait.
                self._free.release()
            except OSError as error:
                self._free.release()
                log.warning("cannot accept a connection: %s", error.strerror)
                await asyncio.sleep(1)
            else:
                task = asyncio.create_task(self._start(accepted))
                self._starting.add(task)
                task.add_done_callback(self._starting.discard)

    async def _start(self, accepted: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        if self._within_limit < self._gateway.capacity.connections:
            self._count(+1)
            await loop.connect_accepted_socket(lambda: _Connection(self._server, self._closed), accepted)
        else:
            connection = _Connection(self._server, self._free.release)
            connection.app = _answer_for_health_only(connection.app, self._gateway)
            await loop.connect_accepted_socket(lambda: connection, accepted)
            connection.cut_off_after(_BEYOND_LIMIT_S)

    def _closed(self) -> None:
        self._count(-1)
        self._free.release()

    def _count(self, change: int) -> None:
        self._within_limit += change
        self._gateway.metrics.connections.set(self._within_limit)


def _answer_for_health_only(app: Any, gateway: Gateway) -> Any:
    """An ASGI application for one request, which gets 503 unless it asks for the gateway's health."""

    async def answer(scope: Any, receive: Any, send: Any) -> None:
        async def send_and_close(message: Any) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], (b"connection", b"close")]
            await send(message)

        if scope["path"] in _HEALTH_PATHS:
            await app(scope, receive, send_and_close)
            return
        gateway.metrics.requests.labels(503).inc()
        body = problem_body(503, f"this gateway has its {gateway.capacity.connections:,} connections open")
        headers = {"content-type": PROBLEM, "content-length": len(body), "retry-after": retry_after_s()}
        encoded = [(name.encode(), str(value).encode()) for name, value in headers.items()]
        await send_and_close({"type": "http.response.start", "status": 503, "headers": encoded})
        await send({"type": "http.response.body", "body": body})

    return answer
