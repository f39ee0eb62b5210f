"""A household's consent and temperatures, and which of its controls do something."""

import math
from typing import Annotated, Any, Literal

import msgspec
from litestar.params import JSONBody
from msgspec import Meta, Struct

from gridloop.contracts.household import Temperatures
from gridloop.gateway.bodies import Warnings, control_body
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
from gridloop.gateway.household import consent
from gridloop.gateway.household.consent import ConsentStatus
from gridloop.gateway.http import HOME, HOUSEHOLD, Call, Id, client_of, gateway_of, route, typed
from gridloop.signals.setpoints import reported_setpoints_c

_TAGS = ["household"]

Choice = Literal["opt_out", "comfort", "limits", "setpoints"]
TemperaturesBody = control_body(Temperatures)


class HomeTemperatures(Struct):
    """Those that hold. A thermostat that takes setpoints reports its own, which are null until it has."""

    min_temperature_c: float
    max_temperature_c: float
    heating_setpoint_c: float | None
    cooling_setpoint_c: float | None


class Choices(Struct):
    program: Annotated[str, Meta(description="Its name for households.")]
    calls_events: bool
    controls: Annotated[list[Choice], Meta(description="Those that change what happens in this home.")]
    temperatures: HomeTemperatures | None
    warnings: Warnings = msgspec.UNSET


class ConsentBody(Struct, forbid_unknown_fields=True):
    terms_id: Annotated[str, Meta(description="Of the terms that were shown.")]


@route("GET", f"{HOME}/choices", HOUSEHOLD, tags=_TAGS)
async def get_choices(request: Call, feeder_id: Id, home_id: Id) -> Choices:
    """The controls that do something in the home's program and for its thermostat, and its temperatures."""
    return _choices(gateway_of(request), feeder_id, home_id)


def _choices(gateway: Gateway, feeder_id: str, home_id: str) -> Choices:
    gateway.state.signal(feeder_id, home_id)
    roster = gateway.state.signals(feeder_id).roster
    row = roster.row_of[home_id]
    home, hvac = roster.homes[row], roster.units[row]
    offer = gateway.parts.by_program[home.program].offer
    controls: list[Choice] = []
    if home.active and not home.left_alone and gateway.parts.signal_rules[home.program] is not None:
        works: dict[Choice, bool] = {
            "opt_out": True,
            "comfort": offer.heeds_comfort(home),
            "limits": hvac is not None,
            "setpoints": hvac is not None and hvac.thermostat == "relay",
        }
        controls = [choice for choice, does in works.items() if does]
    if hvac is None:
        return Choices(offer.title, offer.calls_events, controls, None)
    setpoints_c: list[float | None] = [hvac.heating_setpoint_c, hvac.cooling_setpoint_c]
    if hvac.thermostat == "setpoint":
        reported_c = roster.derived(reported_setpoints_c)[:, row].tolist()
        setpoints_c = [None if math.isnan(value_c) else value_c for value_c in reported_c]
    temperatures = HomeTemperatures(hvac.min_temperature_c, hvac.max_temperature_c, *setpoints_c)
    return Choices(offer.title, offer.calls_events, controls, temperatures)


@route("PUT", f"{HOME}/temperatures", HOUSEHOLD, tags=_TAGS)
@typed(data=TemperaturesBody)
async def put_temperatures(request: Call, feeder_id: Id, home_id: Id, data: Any) -> Choices:
    """Set the household's own limits, and a relay's setpoints. No later enrolment undoes them."""
    gateway, client = gateway_of(request), client_of(request)
    signal = gateway.state.signal(feeder_id, home_id)
    if signal.thermostat is None:
        raise Refusal(409, "the home has no heating or cooling enrolled")
    fields = msgspec.structs.asdict(data)
    chosen = Temperatures(**gateway.header(feeder_id), home_id=home_id, changed_by=client.client_id, **fields)
    if fault := chosen.fault():
        raise Refusal(400, fault)
    if signal.thermostat == "setpoint" and chosen.heating_setpoint_c is not None:
        raise Refusal(409, "this thermostat keeps its own setpoints; change them there, and give only limits")
    await gateway.change(client, [chosen])
    choices = _choices(gateway, feeder_id, home_id)
    if "limits" not in choices.controls:
        choices.warnings = ["the setting is kept, but no program acts on this home now"]
    return choices


@route("GET", f"{HOME}/consent", HOUSEHOLD, tags=_TAGS)
async def get_consent(request: Call, feeder_id: Id, home_id: Id) -> ConsentStatus:
    """The household's last answer, and the present terms."""
    gateway = gateway_of(request)
    return consent.consent_status(gateway, gateway.state.home(feeder_id, home_id))


@route("PUT", f"{HOME}/consent", ("household",), tags=_TAGS)
async def give_consent(
    request: Call, feeder_id: Id, home_id: Id, data: JSONBody[ConsentBody]
) -> ConsentStatus:
    """Agree to the present terms. Only the household can. A home that has left is not enrolled by it."""
    gateway = gateway_of(request)
    home = gateway.state.home(feeder_id, home_id)
    await gateway.bus.publish(consent.agreement(gateway, home, data.terms_id, client_of(request).client_id))
    return consent.consent_status(gateway, home)


@route("DELETE", f"{HOME}/consent", HOUSEHOLD, tags=_TAGS)
async def withdraw_consent(request: Call, feeder_id: Id, home_id: Id) -> ConsentStatus:
    """Control ends at once. The home leaves, and cannot be enrolled until its household agrees again."""
    gateway, client = gateway_of(request), client_of(request)
    home = gateway.state.home(feeder_id, home_id)
    await gateway.change(client, consent.withdrawal(gateway, home, client.client_id))
    return consent.consent_status(gateway, home)


ROUTES = [get_choices, put_temperatures, get_consent, give_consent, withdraw_consent]
