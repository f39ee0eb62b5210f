"""Readings in and signals out over MQTT.

The MQTT broker keeps each user to the topics that bear its name. That name is a client's id, so the topic
says who is speaking. The gateway's own record of that client says for which home, unless it is revoked.
"""

import asyncio
import logging
import ssl
from typing import Any

import aiomqtt
import msgspec
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gridloop.contracts.credentials import Credential
from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DAY_S
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
from gridloop.gateway.discovery import (
    BIRTH_TOPIC,
    ROOT,
    discovery,
    discovery_topic,
    receipt_topic,
    signal_topic,
)
from gridloop.signals.home import FeederSignals, HomeSignal

MOST_PAYLOAD_BYTES = 4096
_AT_ONCE = 500
_MOST_QUEUED = 100_000
_REDISCOVER_EVERY_S = 60
_PATIENCE_S = 30
_FOR_A_DAY = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
_FOR_A_DAY.MessageExpiryInterval = DAY_S

log = logging.getLogger(__name__)


class MqttBridge:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._state, settings = gateway, gateway.state, gateway.settings
        self._tls = None
        if settings.mqtt_tls or settings.mqtt_ca_file:
            try:
                self._tls = ssl.create_default_context(cafile=settings.mqtt_ca_file)
            except OSError as error:
                raise InputError(
                    f"is no usable CA certificate: {error.strerror}", file=settings.mqtt_ca_file
                ) from None
        self._retained: dict[str, Any] = {}
        """What each topic was last sent. It outlives a connection, to clear a client erased meanwhile."""
        self._born = asyncio.Event()

    async def run(self) -> None:
        said = ""
        while True:
            try:
                async with self._connect() as client, asyncio.TaskGroup() as tasks:
                    client.pending_calls_threshold = _MOST_QUEUED
                    # The subscriptions are shared, so of several gateways only one takes each reading.
                    inputs = [f"$share/{ROOT}/{ROOT}/+/{path}" for path in ("readings/+", "bids")]
                    await client.subscribe([(topic, 1) for topic in (*inputs, BIRTH_TOPIC)])
                    log.info("connected to the MQTT broker")
                    said = ""
                    self._gateway.metrics.mqtt_up.set(1)
                    tasks.create_task(self._send_signals(client))
                    tasks.create_task(self._rediscover(client))
                    await self._receive(client, tasks)
            except* aiomqtt.MqttError as errors:
                if (cause := str(errors.exceptions[0])) != said:
                    log.warning("the MQTT broker failed, and will be tried again: %s", said := cause)
            self._gateway.metrics.mqtt_up.set(0)
            await asyncio.sleep(1)

    def _connect(self) -> aiomqtt.Client:
        settings = self._gateway.settings
        return aiomqtt.Client(
            settings.mqtt_host or "",
            settings.mqtt_port,
            username=settings.mqtt_username,
            password=settings.mqtt_password.reveal() if settings.mqtt_password else None,
            protocol=aiomqtt.ProtocolVersion.V5,
            tls_context=self._tls,
            timeout=_PATIENCE_S,
            max_queued_incoming_messages=_MOST_QUEUED,
            max_inflight_messages=_AT_ONCE,
        )

    async def _receive(self, client: aiomqtt.Client, tasks: asyncio.TaskGroup) -> None:
        room = asyncio.Semaphore(_AT_ONCE)
        async for message in client.messages:
            if message.topic.value == BIRTH_TOPIC:
                if message.payload == b"online":
                    self._born.set()
                continue
            _, client_id, path = message.topic.value.split("/", 2)
            device = self._state.credentials.get(client_id)
            if device and device.mqtt and not device.revoked:
                await room.acquire()
                answer = tasks.create_task(self._answer(client, device, path, bytes(message.payload)))
                answer.add_done_callback(lambda _: room.release())

    async def _answer(self, client: aiomqtt.Client, device: Credential, path: str, payload: bytes) -> None:
        """The MQTT broker's own acknowledgment says nothing of Kafka, so the receipt does."""
        try:
            self._gateway.access.spend(device)
            if len(payload) > MOST_PAYLOAD_BYTES:
                raise Refusal(413, f"the payload is over {MOST_PAYLOAD_BYTES} bytes")
            intakes = self._gateway.parts.intakes
            if (intake := intakes.get(path)) is None or intake.one is None:
                raise Refusal(404, f"send one of: {', '.join(p for p, i in intakes.items() if i.one)}")
            body = msgspec.json.decode(payload, type=intake.one, strict=False)
            receipt = await self._gateway.take_one(
                device, intake, device.on_feeder or "", device.home_id or "", body
            )
            outcome: dict[str, Any] = {"status": 200, "interval_start": receipt.interval_start}
        except Refusal as refusal:
            outcome = {"status": refusal.status, "detail": refusal.detail}
        except (msgspec.DecodeError, InputError, UnicodeError, RecursionError) as error:
            outcome = {"status": 400, "detail": str(error)}
        await client.publish(
            receipt_topic(device.client_id), msgspec.json.encode({"of": path[:100], **outcome})
        )

    async def _send_signals(self, client: aiomqtt.Client) -> None:
        self._retained = dict.fromkeys(self._retained, ...)  # The broker may have lost it all.
        seen: dict[str, tuple[Credential, FeederSignals | None]] = {}
        while not self._state.closed:
            news, sends = self._state.news(), []
            devices = {name: device for name, device in self._state.credentials.items() if device.mqtt}
            for name, device in devices.items():
                signals, (old_device, old_signals) = (
                    self._state.in_effect().get(device.on_feeder or ""),
                    seen.get(name, (None, None)),
                )
                if device is not old_device or signals is not old_signals:
                    seen[name] = device, signals
                    sends += self._updates(name, device)
            for name in {topic.split("/")[-2] for topic in self._retained} - devices.keys():
                sends += self._updates(name, None)
                seen.pop(name, None)
                del self._retained[signal_topic(name)], self._retained[discovery_topic(name)]
            await _retain(client, sends)
            await news.wait()

    def _updates(self, name: str, device: Credential | None) -> list[tuple[str, Any]]:
        signal = config = None
        if device and not device.revoked:
            try:
                home = self._state.home(device.on_feeder or "", device.home_id or "")
                signal = self._state.signal(home.feeder_id, home.home_id)
                config = discovery(name, self._gateway.parts.by_program[home.program].price_expires_after_s)
            except Refusal:
                pass  # Its home is erased, or not yet in effect.
        sends: list[tuple[str, Any]] = []
        if self._retained.get(topic := discovery_topic(name), ...) != config:
            self._retained[topic] = config
            sends.append((topic, config))
        timeless = signal and msgspec.structs.replace(signal, issued_at=0)
        if self._retained.get(topic := signal_topic(name), ...) != timeless:
            self._retained[topic] = timeless
            sends.append((topic, signal))
        return sends

    async def _rediscover(self, client: aiomqtt.Client) -> None:
        """Any home can say that its Home Assistant has started, so it is heeded only now and then."""
        while True:
            await self._born.wait()
            self._born.clear()
            configs = [(t, config) for t, config in self._retained.items() if isinstance(config, dict)]
            await _retain(client, configs)
            await asyncio.sleep(_REDISCOVER_EVERY_S)


async def _retain(client: aiomqtt.Client, sends: list[tuple[str, Any]]) -> None:
    """None clears what a topic retains. A signal names its home, so the broker drops it after a day."""
    for first in range(0, len(sends), _AT_ONCE):
        await asyncio.gather(
            *(
                client.publish(
                    topic,
                    b"" if content is None else msgspec.json.encode(content),
                    qos=1,
                    retain=True,
                    properties=_FOR_A_DAY if isinstance(content, HomeSignal) else None,
                )
                for topic, content in sends[first : first + _AT_ONCE]
            )
        )
