"""Puts the programs' parts together with the shared services."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import partial
from typing import TYPE_CHECKING

from gridloop.contracts.errors import InputError
from gridloop.contracts.topics import SERVICE_ORDER
from gridloop.programs.spec import Program

if TYPE_CHECKING:
    from gridloop.contracts.enrolment import Feeder, Home, ProgramName
    from gridloop.events.rules import EventRules
    from gridloop.gateway.events import EventSource
    from gridloop.gateway.parts import GatewayPart
    from gridloop.monitor.parts import MonitorPart
    from gridloop.replay.program import ReplayProgram
    from gridloop.runtime.processor import MakeProcessor, Service
    from gridloop.signals.feeder import SignalRules


class Catalog:
    """The order of the programs is that of their processors within a shared service, and must not change."""

    def __init__(self, *programs: Program) -> None:
        self._programs: dict[str, Program] = {program.name: program for program in programs}
        for program in programs:
            for service in program.services:
                if service not in SERVICE_ORDER:
                    raise InputError(
                        f"the program {program.name} needs the service {service!r}, which writes no topic"
                    )

    def __iter__(self) -> Iterator[Program]:
        return iter(self._programs.values())

    def __getitem__(self, name: str) -> Program:
        if name not in self._programs:
            raise InputError(f"there is no program {name!r}; there are {', '.join(self._programs)}")
        return self._programs[name]

    def service(self, name: str) -> Service:
        """The stream processors that run under one name."""
        from gridloop.runtime.processor import Service

        if name not in SERVICE_ORDER:
            raise InputError(f"there is no stream processor {name!r}; there are {', '.join(SERVICE_ORDER)}")
        self._check_names()
        processors = self._processors(name)
        if not processors:
            raise InputError(f"no program has a processor for the service {name!r}")
        service = Service(name, processors)
        for topic in service.writes:
            if name not in topic.writers:
                raise InputError(
                    f"the service {name} writes {topic.name}, which does not list it as a writer"
                )
        return service

    def signal_rules(self) -> SignalRules:
        return {program.name: program.signal() for program in self}

    def event_rules(self) -> EventRules:
        from gridloop.signals.feeder import event_rules

        return event_rules(self.signal_rules())

    def gateway_parts(self) -> dict[ProgramName, GatewayPart]:
        return {program.name: program.gateway() for program in self}

    def event_sources(self) -> dict[ProgramName, EventSource]:
        return {program.name: source for program in self if (source := program.events())}

    def monitor_parts(self) -> list[MonitorPart]:
        return [part for program in self if (part := program.monitor())]

    def home_fault(self, home: Home) -> str | None:
        return self[home.program].home_fault(home)

    def home_warning(self, home: Home, given: Collection[str]) -> str | None:
        return self[home.program].home_warning(home, given) if home.active else None

    def lacks_service(self, program: str, feeder: Feeder) -> bool:
        return program in self[program].services and program not in feeder.writers

    def services_for(self, home: Home) -> tuple[str, ...]:
        return (*self[home.program].services_for(home), "settlement")

    def replay(self, name: str) -> ReplayProgram:
        self._check_names()
        program = self[name]
        return program.replay()(program.name, program.services)

    def _processors(self, service: str) -> list[MakeProcessor]:
        added = [make for program in self for make in program.processors(service)]
        match service:
            case "forecast":
                from gridloop.forecast.estimate.processor import LoadEstimator
                from gridloop.forecast.processor import DayAheadForecaster

                planners = frozenset(program.name for program in self if program.plans_day_ahead)
                # The estimator is first, for the others use its output in the same step.
                return [LoadEstimator, partial(DayAheadForecaster, planners), *added]
            case "network":
                from gridloop.network.processor import Network

                return [Network, *added]
            case "simulator":
                from gridloop.simulator.meters import Meters
                from gridloop.simulator.processor import Simulator
                from gridloop.simulator.sensor_processor import Sensors

                responses = {program.name: respond for program in self if (respond := program.response())}
                return [partial(Simulator, self.signal_rules(), responses), Sensors, *added, Meters]
            case "settlement":
                from gridloop.settlement.processor import Settlement

                tariffs = {program.name: program.tariff() for program in self}
                return [*added, partial(Settlement, tariffs, self.event_rules())]
        return added

    def _check_names(self) -> None:
        """A home could otherwise be enrolled on a program that nobody bills, or not on one that is listed."""
        from gridloop.contracts.enrolment import PROGRAM_NAMES

        if unmatched := sorted(self._programs.keys() ^ set(PROGRAM_NAMES)):
            raise InputError(
                f"the program {unmatched[0]!r} must be both in the list of programs, and among the names "
                "that a home's enrolment allows"
            )
