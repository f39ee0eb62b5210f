"""``gridloop clients``: who may call the gateway. The first operator is made here."""

from pathlib import Path
from typing import Annotated

import typer

from gridloop.contracts.errors import InputError
from gridloop.terminal.live_options import (
    Config,
    Kafka,
    TopicPrefix,
    broker_of,
    complete,
    sources_of,
)
from gridloop.terminal.options import Json
from gridloop.terminal.output import print_json, print_table, remark

ClientId = Annotated[str, typer.Argument(metavar="ID", help="Letters, digits, - and _.")]
By = Annotated[str, typer.Option("--by", metavar="NAME", help="Who does it, for the record of changes.")]
_SHOWN = ("client_id", "role", "on_feeder", "home_id", "meter", "mqtt", "revoked", "maker")


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Make, list and revoke the gateway's clients.\n\n"
        "Example: gridloop clients add control-room --role operator --kafka 127.0.0.1:9092",
        no_args_is_help=True,
    )
    group.command()(add)
    group.command("list")(show)
    group.command()(revoke)
    group.command()(mqtt_passwords)
    app.add_typer(group, name="clients")


def add(
    client_id: ClientId,
    role: Annotated[
        str,
        typer.Option(
            "--role",
            metavar="ROLE",
            help="device, household, collector, operator, or viewer, who only looks.",
        ),
    ],
    feeder: Annotated[str | None, typer.Option(metavar="ID", help="Its feeder.")] = None,
    home: Annotated[str | None, typer.Option(metavar="ID", help="A device's or a household's home.")] = None,
    meter: Annotated[bool, typer.Option("--meter", help="Trust its meter readings for bills.")] = False,
    mqtt: Annotated[bool, typer.Option("--mqtt", help="The device speaks MQTT.")] = False,
    maker: Annotated[
        str | None, typer.Option(metavar="NAME", help="Keep a collector to the homes with this maker.")
    ] = None,
    changed_by: By = "gridloop clients",
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Make a client, or give it a new secret. The secret is shown this once.

    Example: gridloop clients add hall-12 --role device --feeder oak-street --home 12 --kafka 127.0.0.1:9092
    """
    import re
    from typing import get_args

    from gridloop.contracts import codec
    from gridloop.contracts.credentials import ALL_FEEDERS, Credential, Role, hash_secret, new_secret

    if role not in get_args(Role):
        raise InputError(f"--role {role!r} is not one of {', '.join(get_args(Role))}")
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", client_id):
        raise InputError(f"{client_id!r} is not an id of 1 to 64 letters, digits, - and _")
    secret = new_secret()
    client = codec.checked(
        Credential(
            writer="operator",
            known_at=0,
            feeder_id=ALL_FEEDERS,
            client_id=client_id,
            role=role,  # type: ignore[arg-type]
            on_feeder=feeder,
            home_id=home,
            meter=meter,
            mqtt=mqtt,
            maker=maker,
            secret_hash=hash_secret(secret),
        )
    )
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.gateway.kafka_clients import add_client

    complete(add_client(broker, client, changed_by))
    if as_json:
        print_json({"client_id": client_id, "client_secret": secret})
    else:
        remark(f"The secret of {client_id}, which cannot be shown again:")
        print(secret)


def show(
    kafka: Kafka = None, topic_prefix: TopicPrefix = None, config: Config = None, as_json: Json = False
) -> None:
    """List the clients.

    Example: gridloop clients list --kafka 127.0.0.1:9092
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.gateway.kafka_clients import read_clients

    clients = complete(read_clients(broker))
    rows = [[getattr(client, name) for name in _SHOWN] for _, client in sorted(clients.items())]
    if as_json:
        print_json({"clients": [dict(zip(_SHOWN, row, strict=True)) for row in rows]})
    else:
        print_table(_SHOWN, [["yes" if cell is True else cell or "" for cell in row] for row in rows])


def revoke(
    client_id: ClientId,
    changed_by: By = "gridloop clients",
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """End a client's secret, tokens and streams on every gateway.

    Example: gridloop clients revoke hall-12 --kafka 127.0.0.1:9092
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.gateway.kafka_clients import revoke_client

    complete(revoke_client(broker, client_id, changed_by))
    print_json({"client_id": client_id, "revoked": True}) if as_json else print(f"{client_id} is revoked.")


def mqtt_passwords(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Mosquitto's password_file.")],
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Write Mosquitto's password file: the MQTT devices, and the gateway itself. Then send Mosquitto SIGHUP.

    The gateway's password comes from its settings, such as GRIDLOOP_GATEWAY_MQTT_PASSWORD.

    Example: gridloop clients mqtt-passwords /mosquitto/secrets/passwords --kafka 127.0.0.1:9092
    """

    from gridloop.gateway.settings import GatewaySettings

    settings = sources_of(kafka, topic_prefix, config).load(GatewaySettings, "gateway")
    if settings.mqtt_password is None:
        raise InputError("the gateway needs a line too: set GRIDLOOP_GATEWAY_MQTT_PASSWORD")
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.gateway.kafka_clients import read_clients, write_mqtt_passwords

    clients = complete(read_clients(broker))
    devices = write_mqtt_passwords(file, clients, settings.mqtt_username, settings.mqtt_password)
    if as_json:
        print_json({"file": str(file), "devices": devices})
    else:
        print(f"Wrote the gateway and {devices:,} devices to {file}.")
