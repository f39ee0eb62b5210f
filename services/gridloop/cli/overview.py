"""How help is laid out, and the list that ``gridloop --help`` shows without loading any command."""

import inspect
import re
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import typer
from typer.core import TyperGroup

from gridloop.programs import PROGRAMS


class Command(NamedTuple):
    summary: str
    register: Callable[[typer.Typer], None]
    """Loads the command, and adds it to the app."""


def _in(module: str, summary: str) -> Command:
    return Command(summary, lambda app: import_module(f"gridloop.{module}").register(app))


_SECTIONS = {
    "Start here": {
        "replay": _in("cli.replay", "Compare the programs on simulated homes, and write a report."),
        "homes": _in("homes.cli", "Learn your own customers' heating and cooling from their meters."),
        "serve": _in("cli.serve", "With --demo: the live system and its pages, in one process."),
    },
    "Data": {
        "read": _in("cli.read", "Turn prices, weather or meter readings into a tidy table."),
        "feeds": _in("cli.feeds", "Download prices and weather, or publish meter readings."),
    },
    "One method at a time": {
        **{
            str(program.name): Command(program.command_summary, program.add_commands)
            for program in PROGRAMS
            if program.command_summary
        },
        "forecast": _in("forecast.cli", "Forecast each meter's next day, and score the forecasts."),
        "network": _in("network.cli", "Find a feeder's voltages, limits and residual demand."),
    },
    "Live, on Kafka": {
        "topics": _in("cli.topics", "Create the topics, and look into them."),
        "run": _in("cli.run", "Run services."),
        "enrol": _in("cli.enrol", "Enrol feeders and homes, or change them."),
        "limit": _in("cli.limit", "Change a feeder's limit."),
        "events": _in("cli.events", "Schedule events across feeders, and see what they delivered."),
        "faults": _in("cli.faults", "List the feeders that are set aside, and resume them."),
        "clients": _in("cli.clients", "Make, list and revoke the gateway's clients."),
        "export": _in("cli.export", "Write the ledger or the bills to a file."),
    },
}
COMMANDS = {name: entry for entries in _SECTIONS.values() for name, entry in entries.items()}


class Overview(TyperGroup):
    """Lists the commands by what they are for."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        _lay_out(self)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for title, entries in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), entry.summary) for name, entry in entries.items()])


def _lay_out(command: Any) -> None:
    """Keep each example on one line, so that it can be copied, and each summary whole."""
    text = inspect.cleandoc(command.help or "")
    command.short_help = " ".join(text.partition("\n\n")[0].split())
    command.help = re.sub(r"^Example: ", "\b\nExample:\n  ", text, flags=re.MULTILINE)
    for argument in command.params:
        # The usage line adds the brackets of what is optional.
        argument.metavar = argument.metavar and argument.metavar.strip("[]")
    for part in getattr(command, "commands", {}).values():
        _lay_out(part)
