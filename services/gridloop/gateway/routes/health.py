"""Device health, from the monitor's views."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Annotated

from litestar.params import QueryParameter
from msgspec import Meta, Struct

from gridloop.contracts.enrolment import Home
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
from gridloop.gateway.http import ANYONE, COLLECTORS, FEEDER, HOME, Call, Id, client_of, gateway_of, route
from gridloop.gateway.paging import MOST_ON_A_PAGE
from gridloop.runtime.views import devices as view
from gridloop.runtime.views.devices import CHECKS_KEPT, DeviceState, State
from gridloop.runtime.views.homes import read_devices
from gridloop.runtime.views.layout import content

_TAGS = ["health"]


class DeviceHealth(Struct, kw_only=True):
    home_id: str
    device: Annotated[str, Meta(description="Its kind, or `meter`.")]
    state: Annotated[State, Meta(description="`awaited`: newly enrolled, and not yet heard from.")]
    reported_until: Annotated[int | None, Meta(description="The end of the last interval that it reported.")]
    lapses: Annotated[int, Meta(description=f"How many of its last {CHECKS_KEPT} checks it failed.")]


class HealthReport(Struct):
    checked_at: Annotated[int, Meta(description="The monitor's time. It falls behind if the monitor stops.")]
    counts: Annotated[dict[str, dict[State, int]], Meta(description="By kind and state, before any filter.")]
    devices: list[DeviceHealth]
    total: Annotated[int, Meta(description="How many devices match, on all pages.")] = 0


@route("GET", f"{FEEDER}/health", COLLECTORS, tags=_TAGS)
async def get_feeder_health(
    request: Call,
    feeder_id: Id,
    states: Annotated[list[State] | None, QueryParameter(name="state")] = None,
    skip: Annotated[int, QueryParameter(ge=0)] = 0,
    limit: Annotated[int, QueryParameter(ge=0, le=MOST_ON_A_PAGE)] = MOST_ON_A_PAGE,
) -> HealthReport:
    """Which devices of the caller's homes report, are silent, or do not follow their signals."""
    gateway = gateway_of(request)
    homes = sorted(gateway.homes_of(client_of(request), feeder_id), key=attrgetter("home_id"))
    report = await _report(gateway, feeder_id, homes)
    found = [each for each in report.devices if not states or each.state in states]
    report.devices, report.total = found[skip : skip + limit], len(found)
    return report


@route("GET", f"{HOME}/health", ANYONE, tags=_TAGS)
async def get_home_health(request: Call, feeder_id: Id, home_id: Id) -> HealthReport:
    """The same for one home. One that has left has no devices."""
    gateway = gateway_of(request)
    gateway.state.signal(feeder_id, home_id)
    roster = gateway.state.signals(feeder_id).roster
    home = roster.homes[roster.row_of[home_id]]
    return await _report(gateway, feeder_id, [home] if home.active else [])


async def _report(gateway: Gateway, feeder_id: str, homes: Sequence[Home]) -> HealthReport:
    (checked,) = await gateway.read(view.CHECKED)
    if "at" not in checked:
        raise Refusal(503, "the monitor has not yet checked any device", retry_after_s=5)
    now = content(checked["at"])
    records = await read_devices(gateway.read, feeder_id, (home.account for home in homes))
    feeder, rules = gateway.state.signals(feeder_id).roster.feeder, gateway.parts.signal_rules
    found = [
        (home, state)
        for home in homes
        for state in view.states_of(home, feeder, records, signalled=rules[home.program] is not None, now=now)
    ]
    counts = view.count_states(state for _, state in found)
    return HealthReport(now, counts, [_shown(home, state) for home, state in found], len(found))


def _shown(home: Home, found: DeviceState) -> DeviceHealth:
    record = found.record
    return DeviceHealth(
        home_id=home.home_id,
        device=found.device,
        state=found.state,
        reported_until=record.reported_until if record else None,
        lapses=record.lapses.bit_count() if record else 0,
    )


ROUTES = [get_feeder_health, get_home_health]
