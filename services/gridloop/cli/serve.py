"""``gridloop serve --demo``: the whole system in one process."""

import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.contracts.errors import InputError
from gridloop.terminal.live_options import complete, server_extra
from gridloop.terminal.options import Json, program_names
from gridloop.terminal.output import print_json, progress

if TYPE_CHECKING:
    from gridloop.demo.visitors import Opening


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    demo: Annotated[
        bool, typer.Option("--demo", help="Simulated homes, made-up prices, a fast clock.")
    ] = False,
    port: Annotated[int, typer.Option(min=0, max=65_535, metavar="N", help="0 takes any free one.")] = 8000,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where it listens.")] = "127.0.0.1",
    homes: Annotated[int, typer.Option(min=1, max=5000, metavar="N", help="On each program's feeder.")] = 100,
    programs: Annotated[
        str, typer.Option(metavar="LIST", help="Each gets a feeder.")
    ] = "market,hedge,dapp,priority",
    speed: Annotated[float, typer.Option(metavar="N", help="Times real time, from 1 to 3000.")] = 30,
    as_json: Json = False,
) -> None:
    """Run every service, the API and both pages in one process, and print links that sign in.

    It needs no server and keeps nothing. For real homes, use: gridloop run gateway

    Example: gridloop serve --demo --port 8000
    """
    if not demo:
        raise InputError("give --demo; on Kafka, the gateway is started with: gridloop run gateway")
    if not 1 <= speed <= 3000:
        raise InputError(f"--speed {speed:g} is not from 1 to 3000")
    with server_extra():
        from gridloop.demo import served as served_demo
        from gridloop.gateway.settings import GatewaySettings
    from gridloop.replay.scenario import read_scenario

    chosen = read_scenario(options={"programs": program_names([programs])}).programs
    with ExitStack() as warming:
        show = warming.enter_context(progress())

        def opened(opening: "Opening") -> None:
            warming.close()
            print_json(opening) if as_json else _print_links(opening, speed)
            sys.stdout.flush()

        settings = GatewaySettings(host=host, port=port)
        complete(
            served_demo.run(chosen, homes, speed, settings, lambda done: show("Warming up", done), opened)
        )


def _print_links(opening: "Opening", speed: float) -> None:
    print(f"The demo is running, with 5 minutes every {300 / speed:.3g} s. Ctrl+C ends it.\n")
    print(f"Start here, as the operator. The page says what to watch for:\n  {opening.operator.link}")
    print(f"A household's invitation, which works once:\n  {opening.invitation}")
    for program, household in opening.households.items():
        print(f"A household on the {program} program:\n  {household.link}")
    print(f"A thermostat of your own, from a clone:\n  python examples/thermostat.py {opening.url}", end=" ")
    print(opening.device.client_id, opening.device.client_secret)
    print(f"The API:\n  {opening.url}/openapi.json")
