"""The way to a cluster: its address and security, its topics' names, and waiting until it answers."""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts
from aiokafka.partitioner import murmur2
from aiokafka.protocol.metadata import MetadataRequest

from gridloop.contracts.errors import InputError
from gridloop.contracts.topics import SERVICE_ORDER, TICKS, TOPICS, Topic
from gridloop.runtime.kafka.clients import (
    FORBIDDEN,
    LOST,
    SILENCE,
    Admin,
    Consumer,
    Producer,
    cause_of,
    unwrapped,
)
from gridloop.runtime.kafka.connections import Address, Hooks, NoAnswer, ask, ask_any
from gridloop.runtime.kafka.rewinds import Witness
from gridloop.runtime.live.health import Probe
from gridloop.runtime.live.settings import Settings

MOST_RECORD_BYTES = 1_000_000
REQUEST_TIMEOUT_S = 40
_SILENT_AFTER_S = 3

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
        self.witness = Witness()
        self._hooks = Hooks(self.security, on_loss=self.witness.doubt)
        self._given = [(host, port) for host, port, _ in collect_hosts(self.addresses, randomize=False)]
        self._members: list[Address] = []
        self._said_down = False

    def name(self, topic: Topic) -> str:
        return self.settings.topic_prefix + topic.name

    def place(self, topic: Topic, partition: int) -> TopicPartition:
        return TopicPartition(self.name(topic), partition)

    def consumer(self, **options: Any) -> AIOKafkaConsumer:
        """Reads committed records only, and commits no offsets by itself."""
        return self._consumer(self.witness.doubt, options)

    def _consumer(self, on_reset: Callable[[], None], options: dict[str, Any]) -> AIOKafkaConsumer:
        usual = {
            "isolation_level": "read_committed",
            "enable_auto_commit": False,
            "auto_offset_reset": "earliest",
        }
        return Consumer(self._hooks, self.witness.saw, on_reset, **self._common, **usual | options)

    def producer(self, **options: Any) -> AIOKafkaProducer:
        hooks = self._hooks
        if "transactional_id" not in options:
            # A broker that has gone back in time refuses a transaction from its future, but no other write.
            hooks = replace(hooks, before_connecting=self.witness.certain)
        return Producer(
            hooks,
            **self._common,
            enable_idempotence=True,
            max_batch_size=MOST_RECORD_BYTES // 2,
            max_request_size=MOST_RECORD_BYTES,
            **options,
        )

    @asynccontextmanager
    async def admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        await self._describe([])
        client = Admin(self._hooks, **self._common)
        try:
            await client.start()
            yield client
        except LOST as error:
            raise self.failure(error) from None
        finally:
            await client.close()

    async def watch_for_rewinds(self) -> None:
        """Run until it raises ``Rewound``."""
        options = {"isolation_level": "read_uncommitted", "fetch_max_wait_ms": 50}
        # It may look for a record that has expired. Were that a cause for doubt, the doubt would never end.
        await self.witness.watch(lambda: self._consumer(lambda: None, options))

    def failure(self, error: BaseException) -> InputError:
        if isinstance(unwrapped(error), FORBIDDEN):
            return InputError(f"the broker at {self.settings.kafka} refused a request: {cause_of(error)}")
        return Unreachable(f"lost the broker at {self.settings.kafka}: {cause_of(error)}")

    async def diagnose(self, error: BaseException) -> str:
        """The cause of a client's failure, for a log. Raises ``InputError`` if trying again cannot help."""
        error = unwrapped(error)
        if isinstance(error, FORBIDDEN):
            raise self.failure(error) from None
        if not isinstance(error, SILENCE):
            return cause_of(error)
        self.witness.doubt()
        silences = await asyncio.gather(*map(self._silence_of, self._members or self._given))
        lost = " and ".join(filter(None, silences))
        return f"lost the broker at {lost}" if lost else cause_of(error)

    async def check(self) -> None:
        """Raises ``InputError`` unless a broker answers and has every topic, all with as many partitions."""
        wanted = [self.name(topic) for topic in ALL_TOPICS]
        described = await self._describe(wanted)
        faults = {name: errors.for_code(code) for code, name, *_ in described}
        found = {name: len(partitions) for _, name, _, partitions in described}
        at = f"the broker at {self.settings.kafka}"
        if denied := [name for name in wanted if faults[name] is errors.TopicAuthorizationFailedError]:
            raise InputError(f"{at} denies access to {_listed(denied)}; grant read, write and describe")
        if missing := [name for name in wanted if faults[name] is errors.UnknownTopicOrPartitionError]:
            raise InputError(f"{at} lacks {_listed(missing)}; run: gridloop topics create")
        partitions = found[self.name(TICKS)]
        for name in wanted:
            if not found[name] or not partitions:
                raise Unreachable(f"{at} has not yet loaded {name}")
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
                probe.forget_failures()
                probe.waiting(f"the broker at {self.settings.kafka}")
            await asyncio.sleep(pause_s)
            pause_s = min(pause_s * 1.5, 3)
        if self._said_down:
            self._said_down = False
            log.info("the broker answers")

    async def _describe(self, topics: list[str]) -> list[Any]:
        """Unlike a client's own start, this tells why it failed."""
        request = MetadataRequest(topics, allow_auto_topic_creation=False)
        try:
            cluster = await ask_any(self._given, request, self.security)
        except NoAnswer as silence:
            raise self._no_answer(silence) from None
        self._members = [(host, port) for _, host, port, *_ in cluster.brokers]
        return list(cluster.topics)

    def _no_answer(self, silence: NoAnswer) -> InputError:
        cause = ""
        for (host, port), error in silence.failures.items():
            cause = cause_of(error)
            if isinstance(error, _BAD_CREDENTIALS):
                return InputError(f"cannot sign in to the broker at {host}:{port}: {cause}")
            # Settings that have worked are not in doubt. A broker also hangs up while it stops or starts.
            hung_up = isinstance(error, errors.KafkaError | ssl.SSLError | ConnectionResetError)
            if hung_up and not self._members:
                cause += "; check the port and the TLS and SASL settings"
        return Unreachable(f"no Kafka broker answers at {self.settings.kafka} ({cause})")

    async def _silence_of(self, address: Address) -> str | None:
        try:
            async with asyncio.timeout(_SILENT_AFTER_S):
                await ask(address, MetadataRequest([]), self.security)
        except LOST as error:
            cause = "no answer" if isinstance(error, TimeoutError) else cause_of(error)
            return f"{address[0]}:{address[1]} ({cause})"
        return None


def _listed(topics: list[str]) -> str:
    return f"the topic {topics[0]}" + (f" and {len(topics) - 1} more" if topics[1:] else "")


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
