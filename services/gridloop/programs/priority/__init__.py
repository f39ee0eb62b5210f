"""Priority service and multilevel demand subscription, after Gérard's thesis, chapters 2 to 4."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from gridloop.programs.spec import Program

if TYPE_CHECKING:
    import typer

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


class PriorityProgram(Program):
    name = "priority"
    in_words = "priority service's strips"
    services = ("priority",)
    command_summary = "Price, choose and design strips of reliability."

    def processors(self, service: str) -> Sequence[MakeProcessor]:
        if service == "priority":
            from gridloop.programs.priority.processor import Priority

            return [Priority]
        return []

    def signal(self) -> SignalRule:
        from gridloop.programs.priority.signal import RULE

        return RULE

    def tariff(self) -> Charges:
        from gridloop.programs.priority.tariff import charges

        return charges

    def response(self) -> Respond:
        from gridloop.programs.priority.response import respond

        return respond

    def replay(self) -> type[ReplayProgram]:
        from gridloop.programs.priority.replay import PriorityReplay

        return PriorityReplay

    def report(self, result: Result) -> Sequence[Section]:
        from gridloop.programs.priority.report import sections

        return sections(result)

    def gateway(self) -> GatewayPart:
        from gridloop.gateway.parts import GatewayPart
        from gridloop.programs.priority.offer import OFFER

        return GatewayPart(offer=OFFER)

    def events(self) -> EventSource:
        from gridloop.programs.priority.events import PriorityEvents

        return PriorityEvents()

    def monitor(self) -> MonitorPart:
        from gridloop.programs.priority.monitor import PriorityMonitor

        return PriorityMonitor()

    def add_commands(self, app: typer.Typer) -> None:
        from gridloop.programs.priority.cli import register

        register(app)
