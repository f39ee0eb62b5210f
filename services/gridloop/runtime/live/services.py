"""Runs live services in one process. Each is an ``async def run(context)``, and is cancelled to stop it."""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from msgspec import Struct
from prometheus_client import CollectorRegistry, ProcessCollector

from gridloop.contracts.errors import InputError
from gridloop.runtime.kafka.broker import Broker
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

    def own_settings(self, kind: type[S]) -> S:
        """The section that is named after the service."""
        return self.sources.load(kind, self.name)


LiveService = Callable[[Context], Awaitable[None]]


def run_services(services: Mapping[str, LiveService], sources: Sources) -> int:
    """Run until SIGTERM or SIGINT, until one service fails, or until all have ended. Gives the exit code."""
    with json_logs("warning"):
        settings = sources.load(Settings)
    broker = Broker(settings)
    health, registry = Health(settings.stall_s), CollectorRegistry()
    ProcessCollector(registry=registry)
    metrics = Metrics(registry)

    async def serve(name: str, service: LiveService) -> None:
        service_name.set(name)
        with health.probe(name) as probe:
            await broker.wait(probe, settings.broker_wait_s)
            probe.waiting("its start")
            await service(Context(name, settings, sources, broker, probe, health, registry, metrics))

    with json_logs(settings.log_level), serving(health, registry, settings.host, settings.port) as port:
        log.info("starting", extra={"services": list(services), "port": port})
        if settings.stop_with_stdin:
            threading.Thread(target=_stop_at_end_of_input, name="stdin", daemon=True).start()
        try:
            asyncio.run(_supervise([serve(name, service) for name, service in services.items()]))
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


async def _supervise(services: list[Awaitable[None]]) -> None:
    tasks = [asyncio.ensure_future(service) for service in services]
    ended = asyncio.ensure_future(asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, ended.cancel)
    await asyncio.wait([ended])
    for task in tasks:
        task.cancel()
    for result in await asyncio.gather(*tasks, return_exceptions=True):
        if isinstance(result, Exception):
            raise result
