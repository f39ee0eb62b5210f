"""The retailer's hedge: thermostats are set back while wholesale prices are above a strike."""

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


class HedgeProgram(Program):
    name = "hedge"
    in_words = "the hedge's setbacks in price spikes"
    services = ("forecast", "hedge")
    command_summary = "Backtest thermostat events against price spikes and ERCOT's peaks."

    def processors(self, service: str) -> Sequence[MakeProcessor]:
        if service == "forecast":
            from gridloop.programs.hedge.forecast.processor import PriceForecaster

            return [PriceForecaster]
        if service == "hedge":
            from gridloop.programs.hedge.processor import Hedge

            return [Hedge]
        if service == "settlement":
            from gridloop.programs.hedge.delivery.processor import Delivery

            return [Delivery]
        return []

    def signal(self) -> SignalRule:
        from gridloop.programs.hedge.signal import RULE

        return RULE

    def tariff(self) -> Charges:
        from gridloop.programs.hedge.tariff import charges

        return charges

    def replay(self) -> type[ReplayProgram]:
        from gridloop.programs.hedge.replay import HedgeReplay

        return HedgeReplay

    def report(self, result: Result) -> Sequence[Section]:
        from gridloop.programs.hedge.report import sections

        return sections(result)

    def gateway(self) -> GatewayPart:
        from gridloop.programs.hedge.gateway import PART

        return PART

    def events(self) -> EventSource:
        from gridloop.programs.hedge.events import HedgeEvents

        return HedgeEvents()

    def monitor(self) -> MonitorPart:
        from gridloop.programs.hedge.monitor import HedgeMonitor

        return HedgeMonitor()

    def add_commands(self, app: typer.Typer) -> None:
        from gridloop.programs.hedge.cli import register

        register(app)
