"""OpenADR's programs and events, made from the same signals that devices get.

Versions 3.0.1 and 3.1 differ here only in how they write an event's targets.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from gridloop.contracts.credentials import Credential
from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.timegrid import iso
from gridloop.gateway.core import Gateway
from gridloop.gateway.events import SETPOINTS, Event, Quantity, setpoint_events
from gridloop.gateway.scheduled import SCHEDULED, scheduled_in_home, scheduled_on_feeder

Object = dict[str, Any]

_PAYLOAD_TYPES: dict[Quantity, Object] = {
    "price_usd_mwh": {"payloadType": "PRICE", "units": "KWH", "currency": "USD"},
    "level": {"payloadType": "SIMPLE"},
    "limit_kw": {"payloadType": "IMPORT_CAPACITY_LIMIT", "units": "KW"},
    "setback_c": {"payloadType": "GRIDLOOP_SETBACK", "units": "CELSIUS"},
    "precool_c": {"payloadType": "GRIDLOOP_PRECOOL", "units": "CELSIUS"},
    "heating_setpoint_c": {"payloadType": "GRIDLOOP_HEATING_SETPOINT", "units": "CELSIUS"},
    "cooling_setpoint_c": {"payloadType": "GRIDLOOP_COOLING_SETPOINT", "units": "CELSIUS"},
}
_BUILT_IN = iso(0)
"""When a program was made and changed. Programs come with the code, and all gateways must agree."""


class TargetedEvent(NamedTuple):
    program: str
    event: Event
    feeder_id: str
    home_id: str | None = None

    @property
    def place(self) -> str:
        return self.feeder_id if self.home_id is None else f"{self.feeder_id}/{self.home_id}"

    @property
    def id(self) -> str:
        """It follows from the event alone, so all gateways and both versions agree on it."""
        name = f"{self.program}/{self.place}/{self.event.name}/{self.event.start}"
        return hashlib.sha256(name.encode()).hexdigest()[:32]

    def in_3_0(self) -> Object:
        targets = [{"type": "GROUP", "values": [self.feeder_id]}]
        if self.home_id is not None:
            targets.append({"type": "RESOURCE_NAME", "values": [self.place]})
        return self._object(targets)

    def in_3_1(self) -> Object:
        """Targets have no type. A client takes an event if any is its own, so a home's names no feeder."""
        return self._object([self.place])

    def _object(self, targets: Sequence[Any]) -> Object:
        event = self.event
        return {
            "id": self.id,
            "objectType": "EVENT",
            "createdDateTime": iso(event.created_at),
            "modificationDateTime": iso(event.modified_at),
            "programID": self.program,
            "eventName": event.name,
            "targets": targets,
            "payloadDescriptors": _descriptors(event.intervals[0]),
            "intervalPeriod": _period(event.start, event.step_s),
            "intervals": [
                {
                    "id": number,
                    "intervalPeriod": _period(event.start + number * event.step_s, event.step_s),
                    "payloads": [_payload(quantity, value) for quantity, value in values.items()],
                }
                for number, values in enumerate(event.intervals)
            ],
        }


def programs(gateway: Gateway) -> list[Object]:
    """In 3.1, whose programs have fewer fields than those of 3.0.1."""
    return [
        {
            "id": name,
            "objectType": "PROGRAM",
            "createdDateTime": _BUILT_IN,
            "modificationDateTime": _BUILT_IN,
            "programName": name,
            "payloadDescriptors": _descriptors(_quantities(gateway, name)),
        }
        for name in gateway.parts.event_sources
    ]


def _quantities(gateway: Gateway, program: ProgramName) -> Iterable[Quantity]:
    scheduled = SCHEDULED if program in gateway.parts.event_rules else ()
    return dict.fromkeys((*gateway.parts.event_sources[program].quantities, *SETPOINTS, *scheduled))


def programs_in_3_0(gateway: Gateway) -> list[Object]:
    return [
        program | {"programLongName": source.title, "bindingEvents": False, "localPrice": False}
        for program, source in zip(programs(gateway), gateway.parts.event_sources.values(), strict=True)
    ]


def events(gateway: Gateway, client: Credential, places: Sequence[str] | None) -> Iterator[TargetedEvent]:
    """Those of some places, each FEEDER or FEEDER/HOME, as far as the client may see them.

    A home's client gets only its home's, which its feeder names too. With no places, others get feeders'.
    """
    if client.on_feeder and client.home_id:
        if places is None or {client.on_feeder, f"{client.on_feeder}/{client.home_id}"} & set(places):
            yield from _home_events(gateway, client.on_feeder, client.home_id)
        return
    in_effect = gateway.state.in_effect()
    for place in sorted(in_effect) if places is None else dict.fromkeys(places):
        feeder_id, names_a_home, home_id = place.partition("/")
        signals = in_effect.get(feeder_id)
        if signals is None or not gateway.access.permits(client, feeder_id, home_id or None):
            continue
        if not names_a_home:
            yield from _feeder_events(gateway, feeder_id)
        elif home_id in signals.roster.row_of and gateway.state.directory.home(feeder_id, home_id):
            yield from _home_events(gateway, feeder_id, home_id)


def _feeder_events(gateway: Gateway, feeder_id: str) -> Iterator[TargetedEvent]:
    signals = gateway.state.signals(feeder_id)
    if signals.roster.mode == "active":
        for program, source in gateway.parts.event_sources.items():
            for event in source.feeder_events(signals):
                yield TargetedEvent(program, event, feeder_id)
        now = gateway.state.time.now()
        for program, event in scheduled_on_feeder(gateway.parts.event_rules, signals.roster, now):
            yield TargetedEvent(program, event, feeder_id)


def _home_events(gateway: Gateway, feeder_id: str, home_id: str) -> Iterator[TargetedEvent]:
    signal = gateway.state.signal(feeder_id, home_id)
    if source := gateway.parts.event_sources.get(signal.program):
        signals = gateway.state.signals(feeder_id)
        own = source.home_events(signals, home_id, signal)
        scheduled = scheduled_in_home(gateway.parts.event_rules, signals.roster, signal)
        for event in (*own, *scheduled, *setpoint_events(signal)):
            yield TargetedEvent(signal.program, event, feeder_id, home_id)


def _descriptors(quantities: Iterable[Quantity]) -> list[Object]:
    return [{"objectType": "EVENT_PAYLOAD_DESCRIPTOR", **_PAYLOAD_TYPES[each]} for each in quantities]


def _payload(quantity: Quantity, value: float) -> Object:
    in_units = value / KWH_PER_MWH if quantity == "price_usd_mwh" else value
    return {"type": _PAYLOAD_TYPES[quantity]["payloadType"], "values": [in_units]}


def _period(start: int, duration_s: int) -> Object:
    return {"start": iso(start), "duration": f"PT{duration_s}S"}
