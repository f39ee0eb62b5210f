"""``gridloop run``: live services."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.contracts.errors import InputError
from gridloop.contracts.topics import SERVICE_ORDER
from gridloop.programs import PROGRAMS
from gridloop.terminal.live_options import Config, Kafka, TopicPrefix, server_extra
from gridloop.terminal.options import Json
from gridloop.terminal.output import print_json

if TYPE_CHECKING:
    from gridloop.runtime.live.services import LiveService

_LIVE_SERVICES = ("clock", "demo", "feeds", "gateway", "monitor")
"""Those that are no stream processors."""


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(
    services: Annotated[
        list[str], typer.Argument(metavar="SERVICE...", help="Such as clock, forecast, bidding or market.")
    ],
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    worker_name: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A lasting name, under which a restart keeps its partitions."),
    ] = None,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="For /healthz, /readyz and /metrics (127.0.0.1).")
    ] = None,
    port: Annotated[int | None, typer.Option(metavar="N", help="Their port (9464, or any if taken).")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Any setting, such as clock.speed=60. Repeatable."),
    ] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Run services on Kafka until SIGTERM. In production, run one service in each process.

    Logs go to standard error as JSON. The exit code is 3 if another worker has taken this one's place.

    Example: gridloop run market --kafka 127.0.0.1:9092 --worker-name market-0
    """
    with server_extra():
        from gridloop.runtime.live.services import run_services
        from gridloop.runtime.live.settings import Sources

        found = {name: _service(name) for name in services}
    options: dict[str, object] = {}
    for assignment in assignments or ():
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError("--set takes NAME=VALUE, such as clock.speed=60")
        if (section := name.rpartition(".")[0]) and section not in found:
            raise InputError(f"--set {name} is for {section}, which this process does not run")
        options[name] = value
    named = {
        "kafka": kafka,
        "topic_prefix": topic_prefix,
        "worker_name": worker_name,
        "host": host,
        "port": port,
    }
    options |= {name: value for name, value in named.items() if value is not None}
    code = run_services(found, Sources(options, config))
    if as_json:
        print_json({"services": list(found), "exit_code": code})
    raise typer.Exit(code)


def _service(name: str) -> "LiveService":
    if name in SERVICE_ORDER:
        from gridloop.runtime.kafka import host

        return partial(host.run, PROGRAMS.service(name))
    match name:
        case "clock":
            from gridloop.runtime.kafka import clock

            return clock.run
        case "demo":
            from gridloop.demo import live

            return live.run
        case "feeds":
            from gridloop.feeds.kafka import service as feeds

            return partial(feeds.run, PROGRAMS.event_rules())
        case "gateway":
            from gridloop.gateway import service as gateway

            return partial(gateway.run, PROGRAMS)
        case "monitor":
            from gridloop.monitor import service as monitor

            return partial(monitor.run, PROGRAMS.monitor_parts(), PROGRAMS.signal_rules())
    raise InputError(f"there is no service {name!r}; there are {', '.join(SERVICE_ORDER + _LIVE_SERVICES)}")
