"""What every way into the gateway shares: its state, its bus, and the two kinds of write."""

import asyncio
from collections.abc import Sequence
from typing import Any

import prometheus_client as prometheus

from gridloop.contracts import codec
from gridloop.contracts.audit import change_of
from gridloop.contracts.credentials import Credential
from gridloop.contracts.enrolment import Home
from gridloop.contracts.message import Header, Message
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.topics import GATEWAY, METER_READINGS
from gridloop.gateway.access import Access
from gridloop.gateway.bodies import Intake
from gridloop.gateway.bus import Bus, Refusal
from gridloop.gateway.capacity import claim_capacity
from gridloop.gateway.intake import Receipt, one_row, take_in
from gridloop.gateway.overrides import reported_overrides
from gridloop.gateway.own_setpoints import changed_setpoints
from gridloop.gateway.parts import GatewayParts
from gridloop.gateway.settings import GatewaySettings
from gridloop.gateway.state import GatewayState
from gridloop.gateway.streams import Streams
from gridloop.gateway.tour import Tour
from gridloop.runtime.live.health import Health
from gridloop.runtime.views.layout import Views, ViewsUnavailable


class GatewayMetrics:
    def __init__(self, registry: prometheus.CollectorRegistry) -> None:
        own: dict[str, Any] = {"namespace": "gridloop", "subsystem": "gateway", "registry": registry}
        self.registry = registry
        self.requests = prometheus.Counter("requests", "HTTP requests, by status.", ["status"], **own)
        self.rows = prometheus.Counter("rows", "Rows of readings and bids.", ["result"], **own)
        self.publish = prometheus.Histogram("publish_seconds", "Time until the broker confirms.", **own)
        self.streams = prometheus.Gauge("streams", "Open streams of signals.", **own)
        self.connections = prometheus.Gauge("connections", "Open connections, streams among them.", **own)
        self.most_streams = prometheus.Gauge("most_streams", "The limit on streams.", **own)
        self.most_connections = prometheus.Gauge("most_connections", "The limit on connections.", **own)
        self.mqtt_up = prometheus.Gauge("mqtt_up", "1 while connected to the MQTT broker.", **own)
        self.redis_up = prometheus.Gauge("redis_up", "1 while the views can be read.", **own)
        # A counter that first appears at 1 shows no increase.
        for status in (200, 401, 429, 500, 503):
            self.requests.labels(status)
        self.accepted, self.refused = self.rows.labels("accepted"), self.rows.labels("refused")


class Gateway:
    def __init__(
        self,
        settings: GatewaySettings,
        parts: GatewayParts,
        state: GatewayState,
        bus: Bus,
        views: Views | None,
        health: Health,
        registry: prometheus.CollectorRegistry,
    ) -> None:
        self.settings, self.state, self.bus, self.health = settings, state, bus, health
        self.parts = parts
        self.access = Access(state, settings)
        self.metrics = GatewayMetrics(registry)
        self.capacity = claim_capacity(settings)
        self.metrics.most_streams.set(self.capacity.streams)
        self.metrics.most_connections.set(self.capacity.connections)
        self.streams = Streams(state, self.access, self.capacity.streams, self.metrics.streams)
        self.exporting = asyncio.Lock()
        self.scheduling = asyncio.Lock()
        self.tour: Tour | None = None
        self._views = views

    def header(self, feeder_id: str) -> Header:
        return Header(writer=GATEWAY, known_at=self.state.time.now(), feeder_id=feeder_id)

    async def change(self, client: Credential, messages: Sequence[Message]) -> None:
        """Write enrolments, controls or credentials, with the record of who did."""
        checked = [codec.checked(message) for message in messages]
        await self._publish([*(change_of(message, client.client_id) for message in checked), *checked])

    async def record(self, client: Credential, messages: Sequence[Message]) -> None:
        """Write only the record, of controls that would change nothing."""
        await self._publish([change_of(message, client.client_id) for message in messages])

    def homes_of(self, client: Credential, feeder_id: str) -> list[Home]:
        """A client's homes on a feeder that are in effect and have not left."""
        homes = self.state.signals(feeder_id).roster.homes
        return [
            home for home in homes if home.active and self.access.permits(client, feeder_id, home.home_id)
        ]

    async def take(
        self, client: Credential, intake: Intake, feeder_id: str, fields: dict[str, Any]
    ) -> Receipt:
        if client.maker is not None and intake.kind.topic is METER_READINGS:
            raise Refusal(403, "a maker's cloud sends what devices report, not meters or a feeder's sensors")
        messages, receipt = take_in(self.state, intake, feeder_id, fields, client.maker)
        roster = self.state.signals(feeder_id).roster
        overrides = list(reported_overrides(messages, roster, self.header(feeder_id), client.client_id))
        await self.change(client, overrides)
        messages += list(changed_setpoints(messages, roster))
        await self._publish(messages)
        self.metrics.accepted.inc(receipt.accepted)
        self.metrics.refused.inc(len(receipt.refused))
        return receipt

    async def take_one(
        self, client: Credential, intake: Intake, feeder_id: str, home_id: str, body: Any
    ) -> Receipt:
        self.state.home(feeder_id, home_id)
        if intake.kind is MeterReadings and client.home_id is not None and not client.meter:
            raise Refusal(403, "bills follow from meter readings, so they need a client enrolled as a meter")
        receipt = await self.take(client, intake, feeder_id, one_row(intake, home_id, body))
        if receipt.refused:
            raise Refusal(400, receipt.refused[0].reason)
        return receipt

    async def read(self, *views: str) -> list[dict[str, str]]:
        if self._views is None:
            raise Refusal(503, "this gateway has no views: gateway.redis_url is not set")
        try:
            found = await self._views.read(*views)
        except ViewsUnavailable:
            self.metrics.redis_up.set(0)
            raise Refusal(503, "history and bills cannot be read just now", retry_after_s=5) from None
        self.metrics.redis_up.set(1)
        return found

    async def _publish(self, messages: Sequence[Message]) -> None:
        if messages:
            with self.metrics.publish.time():
                await self.bus.publish(messages)
