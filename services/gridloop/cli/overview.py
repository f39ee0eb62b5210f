"""How help is laid out, and the list that ``gridloop --help`` shows without loading any command."""

import inspect
import re
from typing import Any, NamedTuple

from typer.core import TyperGroup


class Entry(NamedTuple):
    summary: str
    module: str | None = None
    """If it is not named after the command."""


_SECTIONS = {
    "Start here": {
        "replay": Entry("Compare the programs on simulated homes, and write a report."),
        "serve": Entry("With --demo: the live system and its pages, in one process."),
    },
    "Data": {
        "read": Entry("Turn prices, weather or meter readings into a tidy table."),
        "feeds": Entry("Download prices and weather, or publish meter readings."),
    },
    "One method at a time": {
        "market": Entry("Clear bids, fit their demand curve, or value a feeder's limit."),
        "hedge": Entry("Backtest thermostat events against price spikes."),
        "dapp": Entry("Plan each home's own low-tariff power limits."),
        "priority": Entry("Price, choose and design strips of reliability."),
        "forecast": Entry("Forecast each meter's next day, and score the forecasts."),
        "network": Entry("Find a feeder's voltages, limits and residual demand."),
    },
    "Live, on Kafka": {
        "topics": Entry("Create the topics, and look into them."),
        "run": Entry("Run services."),
        "enrol": Entry("Enrol feeders and homes, or change them."),
        "limit": Entry("Change a feeder's limit.", module="enrol"),
        "clients": Entry("Make, list and revoke the gateway's clients."),
        "export": Entry("Write the ledger or the bills to a file."),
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
