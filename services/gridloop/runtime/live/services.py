"""Runs live services in one process. Each is an ``async def run(context)``, and is cancelled to stop it."""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from msgspec import Struct
from prometheus_client import CollectorRegistry, ProcessCollector

from gridloop.contracts.errors import InputError
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.rewinds import Rewound
from gridloop.runtime.live.health import Health, Probe, serving
from gridloop.runtime.live.logs import json_logs, service_name
from gridloop.runtime.live.metrics import Metrics
from gridloop.runtime.live.settings import Settings, Sources

S = TypeVar("S", bound=Struct)

EXIT_FAILED = 1
EXIT_REPLACED = 3

log = logging.getLogger(__name__)


class Replaced(Exception):
    """Another process has taken this one's place, so it must not go on."""


@dataclass(frozen=True)
class Context:
    name: str
    settings: Settings
    sources: Sources
    broker: Broker
    """It has answered, and its topics are there."""
    probe: Probe
    """Call ``ready`` once, then ``beat`` more often than ``settings.stall_s``."""
    health: Health
    registry: CollectorRegistry
    metrics: Metrics
    after_rewind: bool = False
    """It starts again because the topics have gone backwards, so what it keeps elsewhere is out of date."""

    def own_settings(self, kind: type[S]) -> S:
        """The section that is named after the service."""
        return self.sources.load(kind, self.name)


LiveService = Callable[[Context], Awaitable[None]]


def run_services(services: Mapping[str, LiveService], sources: Sources) -> int:
    """Run until SIGTERM or SIGINT, until one service fails, or until all have ended. Gives the exit code."""
    with json_logs("warning"):
        settings = sources.load(Settings)
    Broker(settings)  # Bad settings for the broker are refused before anything is served.
    health, registry = Health(settings.stall_s), CollectorRegistry()
    with json_logs(settings.log_level), serving(health, registry, settings.host, settings.port) as port:
        log.info("starting", extra={"services": list(services), "port": port})
        if settings.stop_with_stdin:
            threading.Thread(target=_stop_at_end_of_input, name="stdin", daemon=True).start()
        try:
            asyncio.run(_run_until_stopped(services, settings, sources, health, registry))
        except InputError:
            raise
        except Replaced as reason:
            log.error("%s", reason)
            return EXIT_REPLACED
        except Exception:
            log.exception("a service failed")
            return EXIT_FAILED
        log.info("stopped")
    return 0


def _stop_at_end_of_input() -> None:
    """A pipe closes however its holder ends, so a parent that is killed still takes its workers along."""
    with suppress(OSError):
        while os.read(0, 4096):
            pass
    os.kill(os.getpid(), signal.SIGTERM)


async def _run_until_stopped(
    services: Mapping[str, LiveService],
    settings: Settings,
    sources: Sources,
    health: Health,
    served: CollectorRegistry,
) -> None:
    """When the topics go backwards, all services start afresh, as they would in a new process."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)

    async def run_once(after_rewind: bool) -> None:
        broker, registry = Broker(settings), CollectorRegistry()
        ProcessCollector(registry=registry)
        metrics = Metrics(registry)

        async def serve(name: str, service: LiveService) -> None:
            service_name.set(name)
            with health.probe(name) as probe:
                await broker.wait(probe, None if after_rewind else settings.broker_wait_s)
                probe.waiting("its start")
                await service(
                    Context(name, settings, sources, broker, probe, health, registry, metrics, after_rewind)
                )

        served.register(registry)
        try:
            work = [serve(name, service) for name, service in services.items()]
            await _supervise(work, until=[stop.wait(), broker.watch_for_rewinds()])
        finally:
            served.unregister(registry)

    after_rewind = False
    while not stop.is_set():
        try:
            await run_once(after_rewind)
            return
        except Rewound as reason:
            log.error("%s, as after a restore from a snapshot; starting afresh from the topics", reason)
            after_rewind = True


async def _supervise(services: Sequence[Awaitable[None]], until: list[Awaitable[object]]) -> None:
    """Until a service fails, all have ended, or one of ``until`` ends."""
    tasks = [asyncio.ensure_future(service) for service in services]
    ends = [asyncio.ensure_future(end) for end in until]
    ends.append(asyncio.ensure_future(asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)))
    await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
    for task in (*ends, *tasks):
        task.cancel()
    for result in await asyncio.gather(*ends, *tasks, return_exceptions=True):
        if isinstance(result, Exception):
            raise result
