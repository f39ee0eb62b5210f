"""What a program provides. The shared services are handed these parts, and know no program by name.

Each method imports its part when it is asked for. So a service loads only what it runs, and
``gridloop --help`` loads none of them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    import typer

    from gridloop.contracts.enrolment import Home, ProgramName
    from gridloop.gateway.events import EventSource
    from gridloop.gateway.parts import GatewayPart
    from gridloop.monitor.parts import MonitorPart
    from gridloop.replay.program import ReplayProgram
    from gridloop.replay.result import Result
    from gridloop.reports.page import Section
    from gridloop.runtime.processor import MakeProcessor
    from gridloop.settlement.tariff import Charges
    from gridloop.signals.feeder import SignalRule
    from gridloop.simulator.feeder import Respond


class Program(ABC):
    """One way to call on homes and to bill them. Only the tariff has no default."""

    name: ClassVar[ProgramName]
    in_words: ClassVar[str]
    """What it does to homes, to follow "With" in a report."""
    services: ClassVar[tuple[str, ...]] = ()
    """Those that must run for a feeder with such homes, beside settlement."""
    plans_day_ahead: ClassVar[bool] = False
    """Whether it needs each home's forecast for the next day."""
    command_summary: ClassVar[str | None] = None
    """The line in ``gridloop --help``, if it has commands under its name."""

    def processors(self, service: str) -> Sequence[MakeProcessor]:
        """What it adds to a service: all of one that is its own, or a part of a shared one."""
        return ()

    def signal(self) -> SignalRule | None:
        """How its decisions reach homes. None if it tells them nothing."""
        return None

    @abstractmethod
    def tariff(self) -> Charges:
        """What its homes pay for a day."""

    def response(self) -> Respond | None:
        """How simulated homes answer a price or a limit. They obey setbacks and commands without one."""
        return None

    def replay(self) -> type[ReplayProgram]:
        """How it joins a replay, and what it adds to the summary."""
        from gridloop.replay.program import ReplayProgram

        return ReplayProgram

    def report(self, result: Result) -> Sequence[Section]:
        """Its part of a replay's report."""
        return ()

    def network_remarks(self, result: Result) -> Sequence[str]:
        """Its paragraphs in the network's part of the report, if the replay has a network."""
        return ()

    def home_fault(self, home: Home) -> str | None:
        """Why a home cannot be enrolled on it."""
        return None

    def home_warning(self, home: Home, given: Collection[str]) -> str | None:
        """What whoever enrols a home on it should know. ``given`` names the fields that they chose."""
        return None

    def services_for(self, home: Home) -> tuple[str, ...]:
        """Those of its ``services`` that this home needs."""
        return self.services

    def gateway(self) -> GatewayPart:
        """Its routes, its fields in a feeder's status, and what devices may send it."""
        from gridloop.gateway.parts import GatewayPart

        return GatewayPart()

    def events(self) -> EventSource | None:
        """Its signals as events, for OpenADR. None if it is not offered there."""
        return None

    def monitor(self) -> MonitorPart | None:
        """A new instance of what the monitor shows of it. Its latest messages are shown without one."""
        return None

    def add_commands(self, app: typer.Typer) -> None:  # noqa: B027 - having no commands is the default
        """Called only if it has a ``command_summary``."""
