"""Individual power profiles: each home's own low-tariff limit, slot by slot."""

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


class DappProgram(Program):
    name = "dapp"
    in_words = "DAPP's limits for each home"
    services = ("forecast", "dapp")
    plans_day_ahead = True
    command_summary = "Plan each home's own low-tariff power limits."

    def processors(self, service: str) -> Sequence[MakeProcessor]:
        if service == "dapp":
            from gridloop.programs.dapp.processor import DappPlanner

            return [DappPlanner]
        return []

    def signal(self) -> SignalRule:
        from gridloop.programs.dapp.signal import RULE

        return RULE

    def tariff(self) -> Charges:
        from gridloop.programs.dapp.tariff import charges

        return charges

    def response(self) -> Respond:
        from gridloop.programs.dapp.response import respond

        return respond

    def replay(self) -> type[ReplayProgram]:
        from gridloop.programs.dapp.replay import DappReplay

        return DappReplay

    def report(self, result: Result) -> Sequence[Section]:
        from gridloop.programs.dapp.report import sections

        return sections(result)

    def network_remarks(self, result: Result) -> Sequence[str]:
        from gridloop.programs.dapp.report import network_remarks

        return network_remarks(result)

    def gateway(self) -> GatewayPart:
        from gridloop.gateway.parts import GatewayPart
        from gridloop.programs.dapp.offer import OFFER

        return GatewayPart(offer=OFFER)

    def events(self) -> EventSource:
        from gridloop.programs.dapp.events import DappEvents

        return DappEvents()

    def monitor(self) -> MonitorPart:
        from gridloop.programs.dapp.monitor import DappMonitor

        return DappMonitor()

    def add_commands(self, app: typer.Typer) -> None:
        from gridloop.programs.dapp.cli import register

        register(app)
