"""Creates the topics, and says where those that exist differ from what they should be."""

import asyncio
from collections import Counter
from collections.abc import Iterable
from typing import Any

from aiokafka import errors
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from msgspec import Struct

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DAY_S
from gridloop.contracts.topics import Topic
from gridloop.runtime.kafka.broker import ALL_TOPICS, STATE_TOPICS, Broker

DEFAULT_PARTITIONS = 6
_DAY_MS = DAY_S * 1000
_SEGMENT_MS = 7 * _DAY_MS
_FULL_REPLICATION = 3


class Mismatch(Struct, frozen=True):
    topic: str
    setting: str
    found: str
    wanted: str


class TopicsReport(Struct, frozen=True):
    partitions: int
    replication: int
    created: list[str]
    existing: list[str]
    mismatches: list[Mismatch]


def configs_of(topic: Topic, replication: int, retention_days: int | None = None) -> dict[str, str]:
    """``retention_days`` takes the place of a topic's own, unless that is for ever."""
    configs = {"min.insync.replicas": str(replication // 2 + 1 if replication > 2 else 1)}
    if not topic.compacted:
        kept_ms = -1 if topic.retention_days is None else (retention_days or topic.retention_days) * _DAY_MS
        return configs | {"cleanup.policy": "delete", "retention.ms": str(kept_ms), "retention.bytes": "-1"}
    # Without a deadline, what an erasure has replaced could stay for ever on a quiet topic.
    configs["max.compaction.lag.ms"] = str(21 * _DAY_MS)
    configs["segment.ms"] = str(_SEGMENT_MS)
    if topic in STATE_TOPICS.values():
        # Only closed segments are compacted, and a new owner reads all that is not.
        return configs | {"cleanup.policy": "compact", "segment.bytes": str(64 * 2**20)}
    # A service that is behind must still see an enrolment that a later one has replaced.
    return configs | {"cleanup.policy": "compact", "min.compaction.lag.ms": str(14 * _DAY_MS)}


async def create_topics(
    broker: Broker,
    partitions: int | None = None,
    replication: int | None = None,
    retention_days: int | None = None,
) -> TopicsReport:
    """Nothing that exists is changed. Numbers that are not given follow the topics that exist."""
    topics = {broker.name(topic): topic for topic in ALL_TOPICS}
    async with broker.admin() as admin:
        shapes = await _shapes(admin, topics)
        usual = Counter(shapes.values()).most_common(1)
        partitions = partitions or (usual[0][0][0] if usual else DEFAULT_PARTITIONS)
        replication = replication or (usual[0][0][1] if usual else await _usual_replication(admin, broker))
        wanted = {name: configs_of(topic, replication, retention_days) for name, topic in topics.items()}
        found = await _configs(admin, list(shapes))
        mismatches = []
        for name, shape in shapes.items():
            have = {"partitions": str(shape[0]), "replication": str(shape[1]), **found[name]}
            want = {"partitions": str(partitions), "replication": str(replication), **wanted[name]}
            if retention_days is None and topics[name].retention_days is not None:
                del want["retention.ms"]
            if int(have.get("segment.ms", 0)) <= _SEGMENT_MS:
                want.pop("segment.ms", None)  # A broker's shorter default only compacts sooner.
            mismatches += [Mismatch(name, s, have[s], v) for s, v in want.items() if have.get(s, v) != v]
        new = [name for name in topics if name not in shapes]
        if new:
            await _create(admin, [NewTopic(n, partitions, replication, topic_configs=wanted[n]) for n in new])
    return TopicsReport(partitions, replication, new, list(shapes), mismatches)


async def delete_topics(broker: Broker) -> None:
    async with broker.admin() as admin:
        await admin.delete_topics([broker.name(topic) for topic in ALL_TOPICS])


async def _create(admin: Any, plans: list[Any]) -> None:
    answers = (await admin.create_topics(plans)).topic_errors
    if any(errors.for_code(code) is errors.InvalidReplicationFactorError for _, code, *_ in answers):
        wanted, listed = plans[0].replication_factor, len((await admin.describe_cluster())["brokers"])
        raise InputError(f"a replication of {wanted} needs as many brokers, and there are {listed}")
    _raise_refusal(answers)
    # A cluster's brokers learn of new topics a moment after its controller.
    names = [plan.name for plan in plans]
    async with asyncio.timeout(60):
        while len(await _shapes(admin, names)) < len(names):
            await asyncio.sleep(0.2)


async def _usual_replication(admin: Any, broker: Broker) -> int:
    """Three, or one for each broker. A broker that is down is not listed, but the controller counts it."""
    listed = len((await admin.describe_cluster())["brokers"])
    for replication in range(_FULL_REPLICATION, listed, -1):
        trial = NewTopic(broker.name(ALL_TOPICS[0]), 1, replication)
        ((_, code, *_),) = (await admin.create_topics([trial], validate_only=True)).topic_errors
        if errors.for_code(code) is not errors.InvalidReplicationFactorError:
            return replication
    return min(listed, _FULL_REPLICATION)


async def _shapes(admin: Any, topics: Iterable[str]) -> dict[str, tuple[int, int]]:
    """The partitions and the replication of those that exist."""
    found = {t["topic"]: t["partitions"] for t in await admin.describe_topics() if t["partitions"]}
    return {name: (len(found[name]), len(found[name][0]["replicas"])) for name in topics if name in found}


async def _configs(admin: Any, names: list[str]) -> dict[str, dict[str, str]]:
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    configs = {}
    for response in await admin.describe_configs(resources):
        for code, text, _, name, entries in response.resources:
            _raise_refusal([(name, code, text)])
            configs[name] = {entry[0]: entry[1] for entry in entries}
    return configs


def _raise_refusal(answers: list[Any]) -> None:
    for name, code, *text in answers:
        if code and (kind := errors.for_code(code)) is not errors.TopicAlreadyExistsError:
            raise InputError(f"the broker refused the topic {name}: {(text and text[0]) or kind.message}")
