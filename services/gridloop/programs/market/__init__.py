"""The feeder market: devices bid, and an auction sets a local price every five minutes."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from gridloop.programs.spec import Program

if TYPE_CHECKING:
    import typer

    from gridloop.contracts.devices import Device
    from gridloop.contracts.enrolment import Home, Hvac
    from gridloop.gateway.events import EventSource
    from gridloop.gateway.parts import GatewayPart
    from gridloop.monitor.parts import MonitorPart
    from gridloop.replay.program import ReplayProgram
    from gridloop.replay.result import Result
    from gridloop.reports.page import Section
    from gridloop.runtime.processor import MakeProcessor
    from gridloop.settlement.tariff import Charges
    from gridloop.signals.feeder import SignalRule


class MarketProgram(Program):
    name = "market"
    in_words = "the feeder market's local prices"
    services = ("forecast", "bidding", "market")
    command_summary = "Clear bids, fit their demand curve, or value a feeder's limit."

    def processors(self, service: str) -> Sequence[MakeProcessor]:
        if service == "forecast":
            from gridloop.programs.market.forecast.processor import LoadForecaster

            return [LoadForecaster]
        if service == "bidding":
            from gridloop.programs.market.bidding.processor import Bidder

            return [Bidder]
        if service == "market":
            from gridloop.programs.market.processor import Market

            return [Market]
        return []

    def signal(self) -> SignalRule:
        from gridloop.programs.market.signal import RULE

        return RULE

    def tariff(self) -> Charges:
        from gridloop.programs.market.tariff import charges

        return charges

    def replay(self) -> type[ReplayProgram]:
        from gridloop.programs.market.replay import MarketReplay

        return MarketReplay

    def report(self, result: Result) -> Sequence[Section]:
        from gridloop.programs.market.report import sections

        return sections(result)

    def home_fault(self, home: Home) -> str | None:
        from gridloop.programs.market.bidding.devices import unknown_device

        return unknown_device(home)

    def home_warning(self, home: Home, given: Collection[str]) -> str | None:
        if "billing" in given or home.billing != "local_price":
            return None
        return (
            "no billing is given, so it is local_price, which is for trusted device meters and for sellers "
            "who may pass wholesale prices through; give flat_with_credit or the recommended preset, or "
            "give local_price to confirm it"
        )

    def services_for(self, home: Home) -> tuple[str, ...]:
        devices: list[Device | Hvac] = [*home.devices.values(), *([home.hvac] if home.hvac else [])]
        all_bid_themselves = all(device.bids_itself for device in devices)
        return ("forecast", "market") if all_bid_themselves else self.services

    def gateway(self) -> GatewayPart:
        from gridloop.programs.market.gateway import PART

        return PART

    def events(self) -> EventSource:
        from gridloop.programs.market.events import MarketEvents

        return MarketEvents()

    def monitor(self) -> MonitorPart:
        from gridloop.programs.market.monitor import MarketMonitor

        return MarketMonitor()

    def add_commands(self, app: typer.Typer) -> None:
        from gridloop.programs.market.cli import register

        register(app)
