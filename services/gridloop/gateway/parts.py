"""What the programs give the gateway, which knows none of them by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from litestar.handlers import HTTPRouteHandler

from gridloop.contracts.enrolment import ProgramName
from gridloop.enrolment.rules import EnrolmentRules
from gridloop.gateway.bodies import READINGS, Intake
from gridloop.gateway.events import EventSource
from gridloop.gateway.household.offer import Offer
from gridloop.gateway.status import Statuses, StatusField
from gridloop.signals.feeder import SignalRules, event_rules


@dataclass(frozen=True, kw_only=True)
class GatewayPart:
    """What one program adds to the API."""

    routes: Sequence[HTTPRouteHandler] = ()
    status_fields: Sequence[StatusField] = ()
    intakes: Sequence[Intake] = ()
    """What devices may send beside readings, over HTTP and MQTT."""
    offer: Offer = field(default_factory=Offer)
    """What households are told of it."""
    price_expires_after_s: int | None = None
    """Only for a price that is renewed so often that silence means it is out of date."""


class Programs(EnrolmentRules, Protocol):
    """What the gateway is handed. ``gridloop.programs`` has the list."""

    def signal_rules(self) -> SignalRules: ...

    def gateway_parts(self) -> Mapping[ProgramName, GatewayPart]: ...

    def event_sources(self) -> Mapping[ProgramName, EventSource]: ...


class GatewayParts:
    """All programs' parts, put together once."""

    def __init__(self, programs: Programs) -> None:
        self.by_program = programs.gateway_parts()
        parts = self.by_program.values()
        self.signal_rules = programs.signal_rules()
        self.event_rules = event_rules(self.signal_rules)
        self.event_sources = programs.event_sources()
        self.enrolment_rules: EnrolmentRules = programs
        self.routes = [handler for part in parts for handler in part.routes]
        self.statuses = Statuses([each for part in parts for each in part.status_fields])
        self.intakes = READINGS | {intake.path: intake for part in parts for intake in part.intakes}
