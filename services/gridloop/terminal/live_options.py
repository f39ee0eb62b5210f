"""What the commands that talk to Kafka share."""

from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from gridloop.contracts.errors import InputError

if TYPE_CHECKING:
    from gridloop.runtime.kafka.broker import Broker
    from gridloop.runtime.live.settings import Sources

T = TypeVar("T")

Kafka = Annotated[
    str | None, typer.Option("--kafka", metavar="HOST:PORT", help="Brokers, with commas between them.")
]
TopicPrefix = Annotated[
    str | None, typer.Option("--topic-prefix", metavar="TEXT", help="Starts each topic's name (gridloop.).")
]
Config = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="Settings in TOML.")]


def _moment(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1970 < moment.year < 2200:
        raise typer.BadParameter(f"{text!r} is not a time with its zone, such as 2027-06-01T05:00Z")
    return int(moment.timestamp())


EffectiveFrom = Annotated[
    int | None,
    typer.Option(
        parser=_moment, metavar="TIME", help="Such as 2027-06-01T05:00Z. Default: the next decision."
    ),
]

_SERVER_PACKAGES = {
    "aiokafka",
    "aiomqtt",
    "faust",
    "jwt",
    "litestar",
    "prometheus_client",
    "redis",
    "uvicorn",
}


@contextmanager
def server_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _SERVER_PACKAGES:
            raise
        raise InputError(
            "this needs the server extra: install it with pip install 'gridloop[server]'"
        ) from None


def sources_of(kafka: str | None, topic_prefix: str | None, config: Path | None) -> "Sources":
    from gridloop.runtime.live.settings import Sources

    return Sources({"kafka": kafka, "topic_prefix": topic_prefix}, config)


def broker_of(kafka: str | None, topic_prefix: str | None, config: Path | None) -> "Broker":
    with server_extra():
        from gridloop.runtime.kafka.broker import Broker
    from gridloop.runtime.live.settings import Settings

    return Broker(sources_of(kafka, topic_prefix, config).load(Settings))


def complete(work: Coroutine[Any, Any, T]) -> T:
    import asyncio

    return asyncio.run(work)
