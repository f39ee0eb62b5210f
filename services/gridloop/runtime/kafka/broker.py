"""The way to a cluster: its address and security, its topics' names, and waiting until it answers."""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import lru_cache
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.partitioner import murmur2
from aiokafka.protocol.metadata import MetadataRequest

from gridloop.contracts.errors import InputError
from gridloop.contracts.topics import SERVICE_ORDER, TICKS, TOPICS, Topic
from gridloop.runtime.kafka.clients import FORBIDDEN, LOST, Consumer, cause_of
from gridloop.runtime.live.health import Probe
from gridloop.runtime.live.settings import Settings

MOST_RECORD_BYTES = 1_000_000
REQUEST_TIMEOUT_S = 40

STATE_TOPICS = {
    service: Topic(f"state.{service}", f"The state of {service}.", compacted=True, retention_days=None)
    for service in SERVICE_ORDER
}
ALL_TOPICS = (*TOPICS.values(), *STATE_TOPICS.values())

_BAD_CREDENTIALS = (
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
    ssl.SSLCertVerificationError,
)

log = logging.getLogger(__name__)


class Unreachable(InputError):
    """No broker answers at the address: it is wrong, or the broker is down."""


@lru_cache(maxsize=65_536)
def partition_of(feeder_id: bytes, partitions: int) -> int:
    """Where Kafka's own partitioner would put the feeder's id."""
    return int(murmur2(feeder_id) & 0x7FFFFFFF) % partitions


class Broker:
    def __init__(self, settings: Settings) -> None:
        if not settings.kafka:
            raise InputError("no broker is named: give --kafka HOST:PORT, or set GRIDLOOP_KAFKA")
        logger = logging.getLogger("aiokafka")
        logger.setLevel(logger.level or logging.CRITICAL)
        self.settings = settings
        self.partitions = 0
        """How many each topic has. Known after ``check`` or ``wait``."""
        self.addresses = [address.strip() for address in settings.kafka.split(",")]
        self.security = _security(settings)
        self._common = {
            "bootstrap_servers": self.addresses,
            "client_id": "gridloop",
            "request_timeout_ms": REQUEST_TIMEOUT_S * 1000,
            **self.security,
        }
        self._said_down = False

    def name(self, topic: Topic) -> str:
        return self.settings.topic_prefix + topic.name

    def place(self, topic: Topic, partition: int) -> TopicPartition:
        return TopicPartition(self.name(topic), partition)

    def consumer(self, **options: Any) -> AIOKafkaConsumer:
        """Reads committed records only, and commits no offsets by itself."""
        return Consumer(
            **self._common,
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            **options,
        )

    def producer(self, **options: Any) -> AIOKafkaProducer:
        return AIOKafkaProducer(
            **self._common,
            enable_idempotence=True,
            max_batch_size=MOST_RECORD_BYTES // 2,
            max_request_size=MOST_RECORD_BYTES,
            **options,
        )

    @asynccontextmanager
    async def admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        await self._greet()
        client = AIOKafkaAdminClient(**self._common)
        try:
            await client.start()
            yield client
        except LOST as error:
            raise self.failure(error) from None
        finally:
            await client.close()

    def failure(self, error: BaseException) -> InputError:
        if isinstance(error, FORBIDDEN):
            return InputError(f"the broker at {self.settings.kafka} refused a request: {cause_of(error)}")
        return Unreachable(f"lost the broker at {self.settings.kafka}: {cause_of(error)}")

    async def check(self) -> None:
        """Raises ``InputError`` unless a broker answers and has every topic, all with as many partitions."""
        async with self.admin() as admin:
            # Asking for all topics, not for these by name, keeps a broker from creating them.
            found = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}
        wanted = [self.name(topic) for topic in ALL_TOPICS]
        if missing := [name for name in wanted if name not in found]:
            which = f"the topic {missing[0]}" + (f" and {len(missing) - 1} more" if missing[1:] else "")
            raise InputError(
                f"the broker at {self.settings.kafka} lacks {which}; run: gridloop topics create"
            )
        partitions = found[self.name(TICKS)]
        for name in wanted:
            if not found[name]:
                raise Unreachable(f"the broker at {self.settings.kafka} has not yet loaded {name}")
            if found[name] != partitions:
                raise InputError(
                    f"{name} has {found[name]} partitions and {self.name(TICKS)} has {partitions}; "
                    "all must have the same number, so that a feeder's data meets on one"
                )
        self.partitions = partitions

    async def wait(self, probe: Probe | None = None, at_most_s: float | None = None) -> None:
        """As ``check``, but wait for a broker that does not answer, and say so once."""
        began, pause_s = time.monotonic(), 0.2
        while True:
            try:
                await self.check()
                break
            except Unreachable as error:
                if at_most_s is not None and time.monotonic() - began >= at_most_s:
                    raise
                if not self._said_down:
                    self._said_down = True
                    log.warning("%s; waiting for it", error)
            if probe:
                probe.waiting(f"the broker at {self.settings.kafka}")
            await asyncio.sleep(pause_s)
            pause_s = min(pause_s * 1.5, 3)
        if self._said_down:
            self._said_down = False
            log.info("the broker answers")

    async def _greet(self) -> None:
        """The client's own start does not tell why it failed."""
        cause = ""
        for host, port, _ in collect_hosts(self.addresses, randomize=False):
            try:
                with closing(
                    await create_conn(host, port, request_timeout_ms=10_000, **self.security)
                ) as line:
                    await line.send(MetadataRequest([]))
                return
            except _BAD_CREDENTIALS as error:
                raise InputError(
                    f"cannot sign in to the broker at {host}:{port}: {cause_of(error)}"
                ) from None
            except LOST as error:
                cause = cause_of(error)
                if isinstance(error, errors.KafkaError | ssl.SSLError | ConnectionResetError):
                    cause += "; check the port and the TLS and SASL settings"
        raise Unreachable(f"no Kafka broker answers at {self.settings.kafka} ({cause})")


def _security(settings: Settings) -> dict[str, Any]:
    tls = settings.kafka_tls or settings.kafka_ca_file or settings.kafka_cert_file
    options: dict[str, Any] = {"security_protocol": "SSL" if tls else "PLAINTEXT"}
    if tls:
        options["ssl_context"] = _tls_context(settings)
    if settings.kafka_password:
        options |= {
            "security_protocol": f"SASL_{options['security_protocol']}",
            "sasl_mechanism": settings.kafka_sasl_mechanism,
            "sasl_plain_username": settings.kafka_username,
            "sasl_plain_password": settings.kafka_password.reveal(),
        }
    return options


def _tls_context(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.kafka_ca_file)
    except OSError as error:
        raise InputError(
            f"is no usable CA certificate: {error.strerror}", file=settings.kafka_ca_file
        ) from None
    if settings.kafka_cert_file:
        password = settings.kafka_key_password.reveal() if settings.kafka_key_password else ""
        try:
            context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file, password)
        except OSError as error:
            cause = f"this certificate, its key or the key's password cannot be used: {error.strerror}"
            raise InputError(cause, file=settings.kafka_cert_file) from None
    return context
