"""``gridloop run gateway``."""

import asyncio
import logging
from contextlib import suppress
from dataclasses import asdict

from gridloop.gateway.app import make_app
from gridloop.gateway.bus import Refusal
from gridloop.gateway.capacity import files_for
from gridloop.gateway.core import Gateway
from gridloop.gateway.kafka_bus import KafkaBus
from gridloop.gateway.mqtt import MqttBridge
from gridloop.gateway.parts import GatewayParts, Programs
from gridloop.gateway.server import listen, serve
from gridloop.gateway.settings import GatewaySettings
from gridloop.gateway.state import GatewayState
from gridloop.runtime.live.services import Context
from gridloop.runtime.views.redis import RedisViews

_LOOK_AT_VIEWS_S = 10

log = logging.getLogger(__name__)


async def run(programs: Programs, context: Context) -> None:
    parts = GatewayParts(programs)
    settings, state = context.own_settings(GatewaySettings), GatewayState(parts.signal_rules)
    if settings.token_key is None:
        log.warning(
            "gateway.token_key is not set, so tokens work on this gateway only, and until it restarts"
        )
    views = RedisViews(settings.redis_url, context.settings.topic_prefix) if settings.redis_url else None
    bus = KafkaBus(context.broker, state, context.probe, settings.write_timeout_s)
    gateway = Gateway(settings, parts, state, bus, views, context.health, context.registry)
    if gateway.capacity.connections < settings.most_connections:
        log.warning(
            "the hard limit on open files leaves room for %d connections and %d streams; "
            "gateway.most_connections needs %d files",
            gateway.capacity.connections,
            gateway.capacity.streams,
            files_for(settings.most_connections),
        )
    bridge = MqttBridge(gateway) if settings.mqtt_host else None
    with listen(settings.host, settings.port) as listener:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(bus.run())
                await bus.caught_up.wait()
                tasks.create_task(serve(make_app(gateway), listener))
                tasks.create_task(_keep_time(state))
                if bridge:
                    tasks.create_task(bridge.run())
                if views:
                    tasks.create_task(_watch_views(gateway))
                log.info("listening", extra={"port": listener.getsockname()[1], **asdict(gateway.capacity)})
                context.probe.ready()
        except ExceptionGroup as group:
            raise _first(group) from None
        finally:
            if views:
                await views.close()


async def _keep_time(state: GatewayState) -> None:
    """Signals must expire also while the broker is silent."""
    while True:
        await asyncio.sleep(1)
        state.refresh()


async def _watch_views(gateway: Gateway) -> None:
    """Keeps the gauge true while nobody reads."""
    while True:
        with suppress(Refusal):
            await gateway.read()
        await asyncio.sleep(_LOOK_AT_VIEWS_S)


def _first(error: Exception) -> Exception:
    return _first(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error
