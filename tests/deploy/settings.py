"""Checks a container's command and variables without starting it: an unknown variable is only warned of."""

from functools import cache

import typer.main

from gridloop.cli import build
from gridloop.contracts.peaks import LivePeakSettings
from gridloop.demo.live import DemoSettings
from gridloop.feeds.settings import FeedsSettings
from gridloop.gateway.settings import GatewaySettings
from gridloop.monitor.service import MonitorSettings
from gridloop.runtime.live.clock import ClockSettings
from gridloop.runtime.live.settings import Settings, Sources
from gridloop.runtime.live.variables import VARIABLES

SECTIONS = {
    "": Settings,
    "clock": ClockSettings,
    "demo": DemoSettings,
    "feeds": FeedsSettings,
    "gateway": GatewaySettings,
    "monitor": MonitorSettings,
    "peaks": LivePeakSettings,
}


@cache
def _gridloop():
    return typer.main.get_command(build())


def check(container):
    """Gives its settings, by section."""
    unknown = {name for name in container.environment if name.startswith("GRIDLOOP_")} - VARIABLES
    assert not unknown, f"{container.name} has variables that nothing reads: {sorted(unknown)}"
    command, arguments = _gridloop(), list(container.arguments)
    while hasattr(command, "commands"):
        command = command.commands[arguments.pop(0)]
    command.make_context(container.name, arguments)
    sources = Sources(environment=container.environment)
    return {section: sources.load(kind, section) for section, kind in SECTIONS.items()}
