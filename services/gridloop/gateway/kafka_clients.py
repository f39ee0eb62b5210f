"""The gateway's clients, read and written straight on Kafka. The first operator can be made no other way."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from gridloop.contracts.audit import change_of
from gridloop.contracts.credentials import Credential, hash_secret
from gridloop.contracts.errors import InputError
from gridloop.contracts.topics import CREDENTIALS, FEEDERS, HOMES
from gridloop.runtime.files import replacing
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.clock import system_time
from gridloop.runtime.kafka.enrolled import read_enrolled
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.kafka.publisher import Publisher
from gridloop.runtime.live.settings import COMMAND_WAIT_S, Secret


async def read_clients(broker: Broker) -> dict[str, Credential]:
    clients = {}
    async with Follower(broker, [CREDENTIALS], wait_s=COMMAND_WAIT_S) as follower:
        async for record in follower.history():
            if isinstance(client := record.message(), Credential):
                clients[client.client_id] = client
            elif record.value is None:
                clients.pop((record.key or b"").decode(errors="replace"), None)
    return clients


async def add_client(broker: Broker, client: Credential, changed_by: str) -> None:
    place = "/".join(filter(None, (client.on_feeder, client.home_id)))
    if place and place not in await read_enrolled(broker, FEEDERS, HOMES, wait_s=COMMAND_WAIT_S):
        raise InputError(f"{place} is not enrolled")
    if conflict := client.conflict((await read_clients(broker)).get(client.client_id)):
        raise InputError(conflict)
    await _write(broker, client, changed_by)


async def revoke_client(broker: Broker, client_id: str, changed_by: str) -> None:
    if (client := (await read_clients(broker)).get(client_id)) is None:
        raise InputError(f"there is no client {client_id!r}")
    await _write(broker, replace(client, revoked=True), changed_by)


def write_mqtt_passwords(
    file: Path, clients: Mapping[str, Credential], username: str, password: Secret
) -> int:
    """Write Mosquitto's password file, with the gateway's own login first. Returns the number of devices."""
    hashes = {
        name: client.secret_hash
        for name, client in sorted(clients.items())
        if client.mqtt and not client.revoked
    }
    lines = {username: hash_secret(password.reveal())} | hashes
    with replacing(file) as draft:
        draft.write_text("".join(f"{name}:{hashed}\n" for name, hashed in lines.items()), encoding="utf-8")
        if file.exists():
            shutil.copymode(file, draft)
    return len(hashes)


async def _write(broker: Broker, client: Credential, changed_by: str) -> None:
    client = replace(client, known_at=await system_time(broker, COMMAND_WAIT_S))
    async with Publisher(broker, wait_s=COMMAND_WAIT_S) as publisher:
        await publisher.publish([change_of(client, changed_by), client])
